/* What the calendar and the covariates add to each step of a window and of its forecast. It mirrors `core/effects`. */
#ifndef SC_EFFECTS_H
#define SC_EFFECTS_H

#include "sc_timeline.h"

enum { SC_HOURS_OF_DAY = 24, SC_HOUR_SECONDS = 3600 };
#define SC_UNDATED (-6.5e10) /* an earlier time has no date */
#define SC_CLOSED_SHARE ((sc_real)(-1 + 1e-6))
#define SC_LEAST_FACTOR ((sc_real)0.5)

/* Amounts add up. Shares compound, and none takes away more than all. */
typedef struct {
    sc_real least, compounding;
} sc_combining;

static inline sc_combining sc_combining_of(const sc_real *own) {
    const sc_combining way = {own[0] > 0 ? -1 : -SC_INFINITY, own[0] > 0 ? (sc_real)1 : 0};
    return way;
}

static inline sc_real sc_combined_effect(sc_combining way, sc_real total, sc_real effect) {
    return total + sc_max(effect, way.least) * (1 + way.compounding * total);
}

/* Adds the terms that go by the day. `slot` is the run's first in the week. */
static inline void sc_add_days(const sc_effects *effects, const sc_real *own, const sc_run *run, int32_t slot,
                               sc_real *SC_RESTRICT total) {
    const sc_combining way = sc_combining_of(own);
    for (int32_t which = 0; which < effects->day_terms; which++) {
        const sc_day_term *term = effects->day_term + which;
        const int32_t since = sc_day_of(run->start) - term->first_day;
        const int32_t day = term->repeats ? sc_modulo(since, term->days)
                            : since < 0   ? 0
                                          : sc_fewer(since, term->days - 1);
        const sc_real effect = own[term->start + effects->by_day[term->lookup + day]];
        const sc_real *profile = term->profile ? own + term->start + term->points + slot : NULL;
        const int32_t count = effect != 0 ? run->count : 0;
        for (int32_t at = 0; at < count; at++) {
            total[at] = sc_combined_effect(way, total[at], profile ? effect * profile[at] : effect);
        }
    }
}

static inline double sc_period_of(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                  const sc_covariate_term *term, int32_t at) {
    return floor((sc_time_at(model, row, timeline, at, term->on_wall) - term->origin) / term->period);
}

/* As `sc_inputs_of`, for a run with any columns. Steps of the same period share their input. */
SC_APART void sc_inputs_one_by_one(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                   const sc_covariate_term *term, const sc_run *run, sc_real *inputs) {
    const sc_real *values = row->covariates + term->last + 1 - term->columns;
    const int32_t newest = (term->known_ahead ? sc_steps(model) : model->lags) - 1;
    const double newest_period = term->period > 0 ? sc_period_of(model, row, timeline, term, newest) : 0;
    for (int32_t at = 0, before = 0; at < run->count; at++) {
        const int32_t step = run->first + at;
        const int32_t later =
            term->period > 0 ? sc_whole(sc_period_of(model, row, timeline, term, step) - newest_period) : step - newest;
        const int32_t wanted = term->columns - 1 + term->shift + later;
        const int32_t column = wanted < 0 ? 0 : wanted;
        const int32_t span = sc_fewer(term->span, column + 1);
        inputs[at] = at && column == before    ? inputs[at - 1]
                     : column >= term->columns ? SC_NAN
                                               : sc_sum(values + column + 1 - span, span) / (sc_real)span;
        before = column;
    }
}

/* A term's input for each step of a run, and NaN where it is still to come. They may be written to `inputs`. */
static inline const sc_real *sc_inputs_of(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                          const sc_covariate_term *term, const sc_run *run,
                                          sc_real *SC_RESTRICT inputs) {
    const int32_t span = term->span;
    const int32_t column =
        term->columns + term->shift + run->first - (term->known_ahead ? sc_steps(model) : model->lags);
    if (term->period > 0 || column < span - 1 || column + run->count > term->columns) {
        sc_inputs_one_by_one(model, row, timeline, term, run, inputs);
        return inputs;
    }
    const sc_real *values = row->covariates + term->last + 1 - term->columns + column;
    if (span == 1) {
        return values;
    }
    const sc_real share = 1 / (sc_real)span;
    sc_real sum = sc_sum(values + 1 - span, span);
    inputs[0] = sum * share;
    for (int32_t at = 1; at < run->count; at++) {
        sum += values[at] - values[at - span];
        inputs[at] = sum * share;
    }
    return inputs;
}

/* Writes a covariate's `effect` on each step of a run, whose steps are `step` seconds apart. Only the look-ups cannot
 * be done in vectors, so they have a loop of their own. */
static inline void sc_follow_curve(const sc_covariate_term *term, const sc_real *own, const sc_run *run, int32_t step,
                                   const sc_real *SC_RESTRICT inputs, sc_real *SC_RESTRICT effect) {
    const int32_t count = run->count;
    const sc_real *curves =
        own + term->start + (term->parts == 7 ? run->start.second / SC_DAY_SECONDS * term->points : 0);
    const sc_real *ends = own + term->start + sc_row_start(term->parts, term->points);
    const int32_t per_hour = term->parts == SC_HOURS_OF_DAY ? term->points : 0;
    const int32_t second = run->start.second % SC_DAY_SECONDS;
    const sc_real last = (sc_real)(term->points - 1);
    const sc_real first_input = term->has_words ? 0 : ends[0];
    const sc_real density = term->has_words ? 1 : ends[1];
    const sc_real last_start = term->has_words ? last : last - 1;
    int32_t entries[SC_LONGEST_RUN];
    for (int32_t at = 0; at < count; at++) {
        const sc_real position = sc_clip((inputs[at] - first_input) * density, -last / 2, 3 * last / 2);
        const int32_t point = (int32_t)sc_clip(position, 0, last_start);
        entries[at] = point + (int32_t)((uint32_t)(second + at * step) / SC_HOUR_SECONDS) * per_hour;
        effect[at] = position - (sc_real)point;
    }
    if (term->has_words) {
        for (int32_t at = 0; at < count; at++) {
            effect[at] = curves[entries[at]];
        }
        return;
    }
    for (int32_t at = 0; at < count; at++) {
        const sc_real *below = curves + entries[at];
        effect[at] = below[0] + effect[at] * (below[1] - below[0]);
    }
}

static inline void sc_add_covariate(const sc_model *model, const sc_row *row, const sc_timeline *timeline,
                                    const sc_covariate_term *term, const sc_real *own, const sc_run *run,
                                    sc_real *SC_RESTRICT total) {
    const sc_combining way = sc_combining_of(own);
    sc_real means[SC_LONGEST_RUN];
    sc_real effect[SC_LONGEST_RUN];
    const sc_real *inputs = sc_inputs_of(model, row, timeline, term, run, means);
    sc_follow_curve(term, own, run, model->effects.calendar_step, inputs, effect);
    for (int32_t at = 0, count = run->count; at < count; at++) {
        total[at] = sc_combined_effect(way, total[at], sc_if_known(inputs[at], effect[at]));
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
    for (sc_run run = {0, 0, {0, 0}}; sc_next_run(model, row, &timeline, &run);) {
        const int32_t slot = effects->calendar_step ? run.start.second / effects->calendar_step : 0;
        sc_real *total = work->effect + run.first;
        if (effects->week_points) {
            memcpy(total, own + effects->week_start + slot, (size_t)run.count * sizeof *total);
        } else {
            sc_set_all(total, run.count, 0);
        }
        for (int32_t at = run.first < model->lags ? model->lags - run.first : 0; at < run.count; at++) {
            work->of_week[run.first + at - model->lags] = total[at];
        }
        if (effects->day_terms && row->time > SC_UNDATED) {
            sc_add_days(effects, own, &run, slot, total);
        }
        for (int32_t which = 0; which < effects->covariate_terms; which++) {
            sc_add_covariate(model, row, &timeline, effects->covariate_term + which, own, &run, total);
        }
    }
}

/* Where a factor is small, this stands in for the share of a value that it hides. The window may hold NaN. */
static inline sc_real sc_ordinary_level(const sc_model *model, const sc_row *row, const sc_real *effect) {
    const sc_real origin = row->rounded_origin;
    sc_real values = (row->mean + origin) * (sc_real)model->lags;
    sc_real factors = sc_sum(effect, model->lags) + (sc_real)model->lags;
    if (sc_is_nan(values)) {
        values = factors = 0;
        for (int32_t at = 0; at < model->lags; at++) {
            values += sc_if_known(row->window[at], row->window[at] + origin);
            factors += sc_if_known(row->window[at], 1 + effect[at]);
        }
    }
    return values / sc_max(factors, SC_LEAST_FACTOR);
}

/* Writes a summarised row's window, less the amounts of its `effect`, to `ordinary`. Returns the extent of that. */
static inline sc_extent sc_without_amounts(const sc_model *model, const sc_row *row, const sc_real *SC_RESTRICT effect,
                                           sc_real *SC_RESTRICT ordinary) {
    const sc_real *SC_RESTRICT window = row->window;
    sc_extent_lanes lanes;
    sc_start_extent(&lanes);
    SC_FOR_EACH(model->lags, {
        const sc_real value = window[at] - effect[at];
        ordinary[at] = value;
        lanes.sums[lane] += value;
        sc_widen_extent(&lanes, lane, value);
    });
    return sc_end_extent(&lanes, model->lags);
}

/* The same for a row whose effects are shares. */
static inline sc_extent sc_without_shares(const sc_model *model, const sc_row *row, const sc_real *SC_RESTRICT effect,
                                          sc_real *SC_RESTRICT ordinary) {
    const sc_real *SC_RESTRICT window = row->window;
    const sc_real level = sc_ordinary_level(model, row, effect);
    const sc_real origin = row->rounded_origin;
    sc_extent_lanes lanes;
    sc_start_extent(&lanes);
    SC_FOR_EACH(model->lags, {
        const sc_real share = sc_max(effect[at], SC_LEAST_FACTOR - 1);
        const sc_real value = (window[at] + (share - effect[at]) * level - share * origin) / (1 + share);
        ordinary[at] = value;
        lanes.sums[lane] += value;
        sc_widen_extent(&lanes, lane, value);
    });
    return sc_end_extent(&lanes, model->lags);
}

/* Sets a summarised row's `ordinary` window, once `work` holds the effects, and returns its extent. */
static inline sc_extent sc_take_out_effects(const sc_model *model, sc_row *row, const sc_work *work) {
    const sc_extent as_it_is = {row->mean, row->least, row->most};
    row->ordinary = model->effects.size ? work->ordinary : row->window;
    if (!model->effects.size) {
        return as_it_is;
    }
    return row->is_proportional ? sc_without_shares(model, row, work->effect, work->ordinary)
                                : sc_without_amounts(model, row, work->effect, work->ordinary);
}

static inline sc_real sc_with_effect(const sc_row *row, sc_real value, sc_real effect) {
    return value + effect * (row->is_proportional ? value + row->rounded_origin : 1);
}

#endif
