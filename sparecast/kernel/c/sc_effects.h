/* What the calendar and the covariates add to each step of a window and of its forecast. It mirrors `core/effects`. */
#ifndef SC_EFFECTS_H
#define SC_EFFECTS_H

#include "sc_calendar.h"

enum { SC_HOURS_OF_DAY = 24, SC_HOUR_SECONDS = 3600 };
#define SC_UNDATED (-6.5e10) /* an earlier time has no date */
#define SC_LEAST_FACTOR ((sc_real)0.5)

/* A row's steps are numbered from its window's oldest. The clocks change by `shift` seconds at step `changed`. */
typedef struct {
    double steady; /* the newest step's time on a clock that is never changed */
    int32_t offset, shift, changed;
} sc_timeline;

/* `count` steps from `first` on, which follow each other evenly within one `day` since 1970, from this `second`. */
typedef struct {
    int32_t first, count, day, second;
} sc_run;

static inline int32_t sc_steps(const sc_model *model) { return model->lags + model->horizon; }

static inline sc_timeline sc_timeline_of(const sc_model *model, const sc_row *row) {
    const sc_effects *effects = &model->effects;
    size_t nearest = 0;
    for (size_t beyond = (size_t)effects->changes - 1; nearest < beyond;) {
        const size_t middle = (nearest + beyond) / 2;
        const int is_later = row->time >= (effects->change[3 * middle] + effects->change[3 * middle + 3]) / 2;
        nearest = is_later ? middle + 1 : nearest;
        beyond = is_later ? beyond : middle;
    }
    const double *change = effects->change + 3 * nearest;
    sc_timeline timeline = {row->time - (row->time >= change[0] + change[1] ? change[2] : change[1]),
                            sc_whole(change[1]), sc_whole(change[2] - change[1]), sc_steps(model)};
    if (timeline.shift) {
        const double steps = ceil((change[0] - timeline.steady) / effects->step) + (model->lags - 1);
        timeline.changed = steps < 0 ? 0 : steps < timeline.changed ? (int32_t)steps : timeline.changed;
    }
    return timeline;
}

/* The time of step `at`, on the local clock or on the steady one. */
static inline double sc_time_at(const sc_model *model, const sc_row *row, const sc_timeline *timeline, int32_t at,
                                int is_local) {
    const int32_t offset = at + 1 - model->lags;
    if (model->effects.skips_closed) {
        const int32_t length = SC_WEEK_SECONDS / model->schedule.slots;
        const sc_step step = sc_step_after(model, row, sc_step_at(model, row->time), offset);
        return (double)SC_FIRST_MONDAY * SC_DAY_SECONDS + (double)step.week * SC_WEEK_SECONDS +
               (double)step.slot * length + (row->time - floor(row->time / length) * length);
    }
    const double steady = timeline->steady + offset * model->effects.step;
    return is_local ? steady + timeline->offset + (at >= timeline->changed ? timeline->shift : 0) : steady;
}

/* The run after this one. Before the first, all of it is 0, and after the last its `count` is. */
static inline sc_run sc_next_run(const sc_model *model, const sc_row *row, const sc_timeline *timeline, sc_run run) {
    const int32_t step = model->effects.calendar_step;
    run.first += run.count;
    run.second += run.count * step;
    run.count = (run.first < timeline->changed ? timeline->changed : sc_steps(model)) - run.first;
    if (!step || !run.count) {
        return run;
    }
    if (!run.first || run.first == timeline->changed || model->effects.skips_closed) {
        const double time = sc_time_at(model, row, timeline, run.first, 1);
        run.day = sc_whole(time / SC_DAY_SECONDS);
        run.second = sc_modulo(sc_whole(time - (double)run.day * SC_DAY_SECONDS), SC_DAY_SECONDS);
    }
    run.day += run.second / SC_DAY_SECONDS;
    run.second %= SC_DAY_SECONDS;
    const int32_t in_day = model->effects.skips_closed ? 1 : (SC_DAY_SECONDS - 1 - run.second) / step + 1;
    run.count = in_day < run.count ? in_day : run.count;
    return run;
}

static inline int32_t sc_weekday(int32_t day) { return sc_modulo(day - SC_FIRST_MONDAY, 7); }

/* Amounts add up. Shares compound, and none takes away more than all. */
static inline sc_real sc_combined_effect(sc_real total, sc_real effect, int is_proportional) {
    return total + (is_proportional ? sc_max(effect, -1) * (1 + total) : effect);
}

/* Adds the terms that go by the day. `slot` is the run's first in the week. */
static inline void sc_add_days(const sc_effects *effects, const sc_real *own, sc_run run, int32_t slot,
                               sc_real *total) {
    for (const sc_day_term *term = effects->day_term; term < effects->day_term + effects->day_terms; term++) {
        const int32_t since = run.day - term->first_day;
        const int32_t day = term->repeats        ? sc_modulo(since, term->days)
                            : since < 0          ? 0
                            : since < term->days ? since
                                                 : term->days - 1;
        const sc_real effect = own[term->start + effects->by_day[term->lookup + day]];
        for (int32_t at = 0; effect != 0 && at < run.count; at++) {
            const sc_real scale = term->profile ? own[term->start + term->points + slot + at] : 1;
            total[at] = sc_combined_effect(total[at], effect * scale, own[0] > 0);
        }
    }
}

static inline void sc_find_calendar_effects(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                            const sc_real *own, const sc_work *work) {
    const sc_effects *effects = &model->effects;
    const int32_t step = effects->calendar_step;
    const sc_real least = own[0] > 0 ? -1 : -SC_INFINITY;
    const sc_run before = {0, 0, 0, 0};
    for (sc_run run = sc_next_run(model, row, timeline, before); run.count;
         run = sc_next_run(model, row, timeline, run)) {
        const int32_t slot = step ? (sc_weekday(run.day) * SC_DAY_SECONDS + run.second) / step : 0;
        sc_real *total = work->effect + run.first;
        for (int32_t at = 0; at < run.count; at++) {
            total[at] = effects->week_points ? sc_max(own[effects->week_start + slot + at], least) : 0;
        }
        for (int32_t at = run.first < model->lags ? model->lags - run.first : 0; at < run.count; at++) {
            work->of_week[run.first + at - model->lags] = total[at];
        }
        if (row->time > SC_UNDATED) {
            sc_add_days(effects, own, run, slot, total);
        }
    }
}

/* The sum of a covariate's values from `begin` to before `end`. */
typedef struct {
    int32_t begin, end;
    sc_real sum;
} sc_sliding;

/* The mean of the `span` values up to a `column`. From one step to the next, few of them change. */
static inline sc_real sc_mean_up_to(const sc_real *values, int32_t column, int32_t span, sc_sliding *sliding) {
    const int32_t begin = column < span ? 0 : column + 1 - span;
    if (column + 1 < sliding->end || begin >= sliding->end) {
        sliding->begin = sliding->end = begin;
        sliding->sum = 0;
    }
    for (; sliding->end <= column; sliding->end++) {
        sliding->sum += values[sliding->end];
    }
    for (; sliding->begin < begin; sliding->begin++) {
        sliding->sum -= values[sliding->begin];
    }
    return sliding->sum / (sc_real)(sliding->end - begin);
}

/* `ends` are the first point's value of the covariate, and the points in one unit of it. */
static inline sc_real sc_on_curve(const sc_covariate_term *term, const sc_real *curve, const sc_real *ends,
                                  sc_real input) {
    const sc_real last = (sc_real)(term->points - 1);
    if (term->has_words) {
        return curve[(int32_t)sc_clip(input, 0, last)];
    }
    const sc_real position = sc_clip((input - ends[0]) * ends[1], -last / 2, 3 * last / 2);
    const int32_t point = (int32_t)sc_clip(position, 0, last - 1);
    return curve[point] + (position - (sc_real)point) * (curve[point + 1] - curve[point]);
}

static inline double sc_period_of(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                  const sc_covariate_term *term, int32_t at) {
    return floor((sc_time_at(model, row, timeline, at, term->on_wall) - term->origin) / term->period);
}

static inline void sc_add_covariate(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                    const sc_covariate_term *term, const sc_real *own, sc_real *total) {
    const sc_real *values = row->covariates + term->last + 1 - term->columns;
    const sc_real *ends = own + term->start + sc_row_start(term->parts, term->points);
    const int32_t newest = (term->known_ahead ? sc_steps(model) : model->lags) - 1;
    const double newest_period = term->period > 0 ? sc_period_of(model, row, timeline, term, newest) : 0;
    const sc_run before = {0, 0, 0, 0};
    sc_sliding sliding = {0, 0, 0};
    for (sc_run run = sc_next_run(model, row, timeline, before); run.count;
         run = sc_next_run(model, row, timeline, run)) {
        const int32_t weekday = term->parts == 7 ? sc_weekday(run.day) : 0;
        for (int32_t at = run.first, second = run.second; at < run.first + run.count;
             at++, second += model->effects.calendar_step) {
            const int32_t later =
                term->period > 0 ? sc_whole(sc_period_of(model, row, timeline, term, at) - newest_period) : at - newest;
            const int32_t wanted = term->columns - 1 + term->shift + later;
            if (wanted < term->columns) {
                const int32_t column = wanted < 0 ? 0 : wanted;
                const sc_real input =
                    term->span > 1 ? sc_mean_up_to(values, column, term->span, &sliding) : values[column];
                const int32_t part = term->parts == SC_HOURS_OF_DAY ? second / SC_HOUR_SECONDS : weekday;
                const sc_real effect =
                    sc_on_curve(term, own + term->start + sc_row_start(part, term->points), ends, input);
                total[at] = sc_combined_effect(total[at], effect, own[0] > 0);
            }
        }
    }
}

/* Sets the effect on each step in `work`, and the row's `is_proportional`. */
static inline void sc_find_effects(const sc_model *model, sc_row *row, const sc_work *work) {
    const sc_effects *effects = &model->effects;
    row->is_proportional = 0;
    if (!effects->size) {
        return;
    }
    const int has_peers = effects->peers != SC_NONE && row->series == effects->unseen;
    const int32_t group =
        has_peers ? (int32_t)sc_clip(row->covariates[effects->peers], 0, (sc_real)effects->groups) : 0;
    const sc_real *own = effects->table + sc_row_start(row->series + group, effects->size);
    const sc_timeline timeline = sc_timeline_of(model, row);
    row->is_proportional = own[0] > 0;
    sc_find_calendar_effects(model, row, &timeline, own, work);
    for (int32_t term = 0; term < effects->covariate_terms; term++) {
        sc_add_covariate(model, row, &timeline, effects->covariate_term + term, own, work->effect);
    }
}

/* Where a factor is small, this stands in for the share of a value that it hides. The window may hold NaN. */
static inline sc_real sc_ordinary_level(const sc_model *model, const sc_row *row, const sc_real *effect) {
    sc_real totals[2][SC_LANES] = {{0}, {0}};
    int32_t at = 0;
    for (; at + SC_LANES <= model->lags; at += SC_LANES) {
        SC_FOR_EACH_LANE {
            const sc_real value = row->window[at + lane] + (sc_real)row->origin;
            const sc_real factor = 1 + effect[at + lane];
            totals[0][lane] += sc_is_nan(value) ? 0 : value;
            totals[1][lane] += sc_is_nan(value) ? 0 : factor;
        }
    }
    for (; at < model->lags; at++) {
        totals[0][0] += sc_is_nan(row->window[at]) ? 0 : row->window[at] + (sc_real)row->origin;
        totals[1][0] += sc_is_nan(row->window[at]) ? 0 : 1 + effect[at];
    }
    return sc_total(totals[0]) / sc_max(sc_total(totals[1]), SC_LEAST_FACTOR);
}

/* Sets the row's `ordinary` window, once `work` holds the effects. */
static inline void sc_take_out_effects(const sc_model *model, sc_row *row, const sc_work *work) {
    const sc_real *SC_RESTRICT window = row->window;
    const sc_real *SC_RESTRICT effect = work->effect;
    sc_real *SC_RESTRICT ordinary = work->ordinary;
    const int32_t lags = model->lags;
    row->ordinary = model->effects.size ? ordinary : window;
    if (row->is_proportional) {
        const sc_real level = sc_ordinary_level(model, row, effect);
        const sc_real origin = (sc_real)row->origin;
        for (int32_t at = 0; at < lags; at++) {
            const sc_real share = sc_max(effect[at], SC_LEAST_FACTOR - 1);
            ordinary[at] = (window[at] + (share - effect[at]) * level - share * origin) / (1 + share);
        }
    } else if (model->effects.size) {
        for (int32_t at = 0; at < lags; at++) {
            ordinary[at] = window[at] - effect[at];
        }
    }
}

static inline sc_real sc_with_effect(const sc_row *row, sc_real value, sc_real effect) {
    return value + effect * (row->is_proportional ? value + (sc_real)row->origin : 1);
}

#endif
