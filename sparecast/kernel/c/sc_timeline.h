/* When each step of a window and of its forecast falls. It mirrors `core/effects/timeline.py`. */
#ifndef SC_TIMELINE_H
#define SC_TIMELINE_H

#include "sc_calendar.h"

enum { SC_LONGEST_RUN = 32 }; /* in a model with covariates, whose inputs lie on the stack */

/* A row's steps are numbered from its window's oldest. The clocks change by `shift` seconds at step `changed`. */
typedef struct {
    double steady; /* the newest step's time on a clock that is never changed */
    int32_t offset, shift, changed;
} sc_timeline;

/* `count` steps from `first` on, which follow each other evenly from the `start`. They lie within one day or, if no
 * effect goes by the day, within one week. */
typedef struct {
    int32_t first, count;
    sc_moment start;
} sc_run;

static inline int32_t sc_steps(const sc_model *model) { return model->lags + model->horizon; }

static inline int32_t sc_fewer(int32_t one, int32_t other) { return one < other ? one : other; }

static inline sc_timeline sc_timeline_of(const sc_model *model, const sc_row *row) {
    const sc_effects *effects = &model->effects;
    sc_timeline timeline = {row->time, 0, 0, sc_steps(model)};
    if (!effects->changes) {
        return timeline;
    }
    size_t nearest = 0;
    for (size_t beyond = (size_t)effects->changes - 1; nearest < beyond;) {
        const size_t middle = (nearest + beyond) / 2;
        const int is_later = row->time >= (effects->change[3 * middle] + effects->change[3 * middle + 3]) / 2;
        nearest = is_later ? middle + 1 : nearest;
        beyond = is_later ? beyond : middle;
    }
    const double *change = effects->change + 3 * nearest;
    timeline.steady -= row->time >= change[0] + change[1] ? change[2] : change[1];
    timeline.offset = sc_whole(change[1]);
    timeline.shift = sc_whole(change[2] - change[1]);
    if (timeline.shift) {
        const double steps = (model->lags - 1) - floor((timeline.steady - change[0]) / effects->step);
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
    return is_local && model->effects.changes
               ? steady + timeline->offset + (at >= timeline->changed ? timeline->shift : 0)
               : steady;
}

/* How many open slots, of at most `most`, follow each other from this open one on. */
static inline int32_t sc_open_stretch(const sc_model *model, const sc_row *row, int32_t slot, int32_t most) {
    const int16_t *rank = sc_of_pattern(model, row, model->schedule.rank) + slot;
    int32_t count = 1;
    while (count < most && rank[count] == rank[0] + count) {
        count++;
    }
    return count;
}

/* Moves on to the next run, and returns whether there is one. Before the first, all of it is 0. */
static inline int sc_next_run(const sc_model *model, const sc_row *row, const sc_timeline *timeline, sc_run *run) {
    const sc_effects *effects = &model->effects;
    const int32_t step = effects->calendar_step;
    const int32_t second = run->start.second + run->count * step;
    run->first += run->count;
    run->count = (run->first < timeline->changed ? timeline->changed : sc_steps(model)) - run->first;
    run->count = effects->covariate_terms ? sc_fewer(run->count, SC_LONGEST_RUN) : run->count;
    if (!step || !run->count) {
        return run->count > 0;
    }
    if (!run->first || run->first == timeline->changed || effects->skips_closed) {
        run->start = sc_moment_at(sc_time_at(model, row, timeline, run->first, 1));
    } else {
        run->start.week += second / SC_WEEK_SECONDS;
        run->start.second = second % SC_WEEK_SECONDS;
    }
    const int32_t passed = effects->day_terms || effects->covariate_terms
                               ? run->start.second % SC_DAY_SECONDS + (SC_WEEK_SECONDS - SC_DAY_SECONDS)
                               : run->start.second;
    run->count = sc_fewer(run->count, (SC_WEEK_SECONDS - 1 - passed) / step + 1);
    if (effects->skips_closed) {
        run->count = sc_open_stretch(model, row, run->start.second / step, run->count);
    }
    return 1;
}

#endif
