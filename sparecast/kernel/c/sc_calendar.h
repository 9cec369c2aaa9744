/* What depends on the time: the slots of the week, holidays, and the calendar's waves. */
#ifndef SC_CALENDAR_H
#define SC_CALENDAR_H

#include "sc_vectors.h"

enum { SC_DAY_SECONDS = 86400, SC_WEEK_SECONDS = 7 * SC_DAY_SECONDS, SC_FIRST_MONDAY = 4, SC_HOLIDAY_FLAGS = 3 };

/* A slot of the week, and that week's number since 1970's first Monday. */
typedef struct {
    int32_t week, slot;
} sc_step;

/* A `second` of the week, and that week's number since 1970's first Monday. */
typedef struct {
    int32_t week, second;
} sc_moment;

/* Rounds down. A number that is absurd or NaN is first brought into range. */
static inline int32_t sc_whole(double number) { return fabs(number) < 1e8 ? (int32_t)floor(number) : 100000000; }

/* It has no division of doubles, which takes a small core hundreds of instructions. */
static inline sc_moment sc_moment_at(double time) {
    const double since_monday = time - (double)SC_FIRST_MONDAY * SC_DAY_SECONDS;
    const int32_t week = sc_whole(since_monday * (1.0 / SC_WEEK_SECONDS)); /* rounding may leave it off by one */
    const int32_t beyond = sc_whole(since_monday - (double)week * SC_WEEK_SECONDS);
    const int32_t second = sc_modulo(beyond, SC_WEEK_SECONDS);
    const sc_moment moment = {week + (beyond - second) / SC_WEEK_SECONDS, second};
    return moment;
}

/* Since 1970. */
static inline int32_t sc_day_of(sc_moment moment) {
    return SC_FIRST_MONDAY + 7 * moment.week + moment.second / SC_DAY_SECONDS;
}

/* `table` [patterns, slots] at the row's pattern. */
static inline const int16_t *sc_of_pattern(const sc_model *model, const sc_row *row, const int16_t *table) {
    return table + sc_row_start(model->schedule.pattern[row->series], model->schedule.slots);
}

static inline sc_step sc_step_at(const sc_model *model, double time) {
    const sc_moment moment = sc_moment_at(time);
    const sc_step step = {moment.week, moment.second / (SC_WEEK_SECONDS / model->schedule.slots)};
    return step;
}

/* The step that is `offset` open slots on from `newest`. */
static inline sc_step sc_step_after(const sc_model *model, const sc_row *row, sc_step newest, int32_t offset) {
    const int16_t *rank = sc_of_pattern(model, row, model->schedule.rank);
    const int32_t open = rank[model->schedule.slots - 1] + 1;
    const int32_t number = rank[newest.slot] + offset;
    const int32_t within_week = sc_modulo(number, open);
    sc_step step;
    step.week = newest.week + (number - within_week) / open;
    step.slot = sc_of_pattern(model, row, model->schedule.open_slots)[within_week];
    return step;
}

/* 0 for most steps. For one that was always 0, the number of steps in which that comes round again. */
static inline int32_t sc_zero_cycle(const sc_model *model, const sc_row *row, sc_step newest, int32_t offset) {
    return sc_of_pattern(model, row, model->schedule.zero_cycle)[sc_step_after(model, row, newest, offset).slot];
}

/* 0, or which holiday a day since 1970 is. */
static inline int32_t sc_holiday_on(const sc_holidays *holidays, int32_t day) {
    const int32_t at = day - holidays->first_day;
    return at >= 0 && at < holidays->days ? holidays->by_day[at] : 0;
}

/* For half a turn at most, either way. Taylor's series of a quarter of the angle, doubled twice, are right to 1e-14.
 * That is quicker and smaller than the library, and gives the same bits on every platform. */
static inline void sc_sine_and_cosine(sc_real turns, sc_real *sine, sc_real *cosine) {
    static const sc_real factors[][2] = {
        {(sc_real)(1.0 / 210), (sc_real)(1.0 / 182)}, {(sc_real)(1.0 / 156), (sc_real)(1.0 / 132)},
        {(sc_real)(1.0 / 110), (sc_real)(1.0 / 90)},  {(sc_real)(1.0 / 72), (sc_real)(1.0 / 56)},
        {(sc_real)(1.0 / 42), (sc_real)(1.0 / 30)},   {(sc_real)(1.0 / 20), (sc_real)(1.0 / 12)},
        {(sc_real)(1.0 / 6), (sc_real)(1.0 / 2)}};
    const sc_real angle = turns * (sc_real)1.5707963267948966;
    sc_real odd = 1;
    sc_real even = 1;
    for (size_t term = 0; term < sizeof factors / sizeof *factors; term++) {
        odd = 1 - angle * angle * factors[term][0] * odd;
        even = 1 - angle * angle * factors[term][1] * even;
    }
    odd *= angle;
    const sc_real half_sine = 2 * odd * even;
    const sc_real half_cosine = (even - odd) * (even + odd);
    *sine = 2 * half_sine * half_cosine;
    *cosine = (half_cosine - half_sine) * (half_cosine + half_sine);
}

/* Writes a sine and a cosine for each harmonic of each cycle, and then whether yesterday, today and tomorrow are
 * holidays. Only a cycle's first harmonic is worked out; the others follow by adding angles. */
static inline void sc_calendar_features(const sc_model *model, double time, sc_real *features) {
    for (int32_t cycle = 0; cycle < model->features.cycles; cycle++) {
        const double turns = time * model->features.frequency[cycle];
        sc_real first_sine;
        sc_real first_cosine;
        sc_sine_and_cosine((sc_real)(turns - floor(turns + 0.5)), &first_sine, &first_cosine);
        sc_real sine = first_sine;
        sc_real cosine = first_cosine;
        for (int32_t harmonic = 0; harmonic < model->features.harmonics[cycle]; harmonic++, features += 2) {
            features[0] = sine;
            features[1] = cosine;
            sine = features[0] * first_cosine + features[1] * first_sine;
            cosine = features[1] * first_cosine - features[0] * first_sine;
        }
    }
    if (model->holidays.days) {
        const int32_t yesterday = sc_day_of(sc_moment_at(time)) - 1;
        for (int32_t flag = 0; flag < SC_HOLIDAY_FLAGS; flag++) {
            features[flag] = sc_holiday_on(&model->holidays, yesterday + flag) ? 1 : 0;
        }
    }
}

#endif
