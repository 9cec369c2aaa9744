/* The bounds on a forecast, and its interval. */
#ifndef SC_BOUNDS_H
#define SC_BOUNDS_H

#include "sc_effects.h"

/* A `value` in the user's units, measured from the row's origin. */
static inline sc_real sc_from_origin(const sc_row *row, double value) { return (sc_real)(value - row->origin); }

/* As `sc_from_origin`. Most bounds are infinite, and an export then folds away its arithmetic on doubles. */
SC_FOLDED sc_real sc_bound_from(double origin, double bound) {
    return (sc_real)(fabs(bound) > DBL_MAX ? bound : bound - origin);
}

SC_FOLDED double sc_ceiling_of(const sc_model *model, int32_t series) {
    return model->bounds.ceiling ? model->bounds.ceiling[series] : (double)INFINITY;
}

SC_FOLDED sc_real sc_zero_of(const sc_row *row) { return 0 - row->rounded_origin; }

/* A series that was never negative stays so, and a meter does not fall, unless the window shows otherwise. */
static inline sc_real sc_floor(const sc_model *model, const sc_row *row) {
    const sc_real zero = sc_zero_of(row);
    const sc_real newest = row->window[model->lags - 1];
    const sc_real by_sign = model->bounds.never_negative[row->series] && row->least >= zero ? zero : -SC_INFINITY;
    return model->bounds.never_falls[row->series] && row->most <= newest ? sc_max(by_sign, newest) : by_sign;
}

/* Sets the least and the greatest value of each step, in `work`. */
static inline void sc_find_range(const sc_model *model, const sc_row *row, const sc_work *work) {
    const sc_real users_low = sc_bound_from(row->origin, model->bounds.low);
    const sc_real users_high = sc_bound_from(row->origin, model->bounds.high);
    const sc_real ceiling = sc_bound_from(row->origin, sc_ceiling_of(model, row->series));
    const sc_real slack = SC_ROUNDING > 0 ? SC_ROUNDING * (sc_abs(row->most) + sc_abs(row->rounded_origin)) : 0;
    const sc_real high = sc_clip(row->most > ceiling + slack ? SC_INFINITY : ceiling, users_low, users_high);
    const sc_real low = sc_clip(sc_floor(model, row), users_low, high);
    for (int32_t step = 0; step < model->horizon; step++) {
        const int is_closed = row->is_proportional && model->effects.cleans_ordinary &&
                              work->effect[model->lags + step] <= SC_CLOSED_SHARE;
        work->low[step] = is_closed ? sc_clip(sc_zero_of(row), users_low, users_high) : low;
        work->high[step] = is_closed ? work->low[step] : high;
    }
    if (!model->schedule.has_zeros || row->time == 0) { /* a time of 0 stands for none */
        return;
    }
    const sc_step newest = sc_step_at(model, row->time);
    const sc_real zero = sc_zero_of(row);
    for (int32_t step = 0; step < model->horizon; step++) {
        const int32_t cycle = sc_zero_cycle(model, row, newest, step + 1);
        const int32_t last_time = cycle ? model->lags - 1 - sc_modulo(-1 - step, cycle) : 0;
        if (cycle && (last_time < 0 || row->window[last_time] == zero)) {
            work->low[step] = work->high[step] = sc_clip(zero, users_low, users_high);
        }
    }
}

/* The mean absolute change over `distance` steps, among the values that are not padded. Newer ones count more. */
static inline sc_real sc_mean_change(const sc_model *model, const sc_row *row, int32_t distance) {
    const sc_real *window = model->effects.cleans_ordinary ? row->ordinary : row->window;
    const int32_t changes = model->lags - distance;
    const sc_real *older = window + row->n_padded;
    const sc_real *newer = older + sc_fewer(distance, model->lags - row->n_padded);
    sc_real lanes[SC_LANES] = {0};
    sc_real weight[SC_LANES];
    for (int lane = 0; lane < SC_LANES; lane++) {
        weight[lane] = (sc_real)(row->n_padded + 1 + lane);
    }
    const int32_t count = changes - row->n_padded;
    const int32_t in_lanes = count - count % SC_LANES;
    SC_FOR_EACH(in_lanes, {
        lanes[lane] += weight[lane] * sc_abs(newer[at] - older[at]);
        weight[lane] += SC_LANES;
    });
    sc_real total = sc_total(lanes);
    for (int32_t at = in_lanes; at < count; at++) {
        total += (sc_real)(row->n_padded + 1 + at) * sc_abs(newer[at] - older[at]);
    }
    const int32_t weights = (changes * (changes + 1) - row->n_padded * (row->n_padded + 1)) / 2;
    return weights > 0 ? total / (sc_real)weights : 0;
}

static inline sc_real sc_mean_size(const sc_model *model, const sc_row *row) {
    const sc_real origin = row->rounded_origin;
    if (row->least + origin >= 0) {
        return row->mean + origin;
    }
    sc_real total = 0;
    for (int32_t at = 0; at < model->lags; at++) {
        total += sc_abs(row->window[at] + origin);
    }
    return total / (sc_real)model->lags;
}

/* The size of the row's errors, before they grow over the steps. */
static inline sc_real sc_error_unit(const sc_model *model, const sc_row *row) {
    const int32_t lags = model->lags;
    const sc_real *units = model->intervals.units + sc_row_start(row->series, 2);
    const int is_pooled = units[0] == 0;
    int32_t n_padded = row->n_padded;
    sc_real change = sc_mean_change(model, row, 1);
    const sc_real season_weight = model->intervals.season_weight ? model->intervals.season_weight[row->series] : 0;
    if (season_weight > 0 && n_padded == 0 && model->season < lags) {
        change = (change + season_weight * sc_mean_change(model, row, model->season)) / 2;
    }
    if (is_pooled && change == 0 && n_padded >= lags - 2 && (n_padded > 0 || lags == 1)) {
        /* One value of a series that training never saw has only its size to go by. So have two equal ones. */
        change = sc_abs(row->window[lags - 1] + row->rounded_origin);
        change = change == 0 && lags > 1 ? 1 : change;
        n_padded = lags - 1;
    }
    return (units[0] + units[1] * change) * model->intervals.widening[is_pooled * lags + n_padded];
}

/* What the spread of a row's errors depends on, at any step. */
typedef struct {
    const sc_real *growth;
    sc_real unit, share, size;
    const sc_real *effect, *of_week; /* [horizon] each */
    sc_real on_effect;
} sc_spread;

static inline sc_spread sc_spread_of(const sc_model *model, const sc_row *row, const sc_work *work) {
    sc_spread spread;
    spread.growth = model->intervals.growth + sc_row_start(row->series, model->horizon);
    spread.unit = sc_error_unit(model, row);
    spread.share = model->intervals.level_share[row->series];
    spread.size = spread.share != 0 || row->is_proportional ? sc_mean_size(model, row) + SC_TINY : 1;
    spread.effect = work->effect + (model->effects.size ? model->lags : 0);
    spread.of_week = work->of_week;
    spread.on_effect = (sc_real)model->intervals.effect_share * (row->is_proportional ? spread.size : 1);
    return spread;
}

static inline sc_real sc_spread_at(const sc_spread *spread, const sc_row *row, int32_t step, sc_real value) {
    const sc_real relative_level = sc_min((sc_abs(value + row->rounded_origin) + SC_TINY) / spread->size, 5);
    const sc_real usual = spread->unit * spread->growth[step] * (1 - spread->share + spread->share * relative_level);
    return spread->on_effect > 0 ? usual + spread->on_effect * sc_abs(spread->effect[step] - spread->of_week[step])
                                 : usual;
}

/* The row's `count` entries of `offsets` [groups, routes, count]. */
static inline const sc_real *sc_offsets_of(const sc_model *model, const sc_row *row, const sc_real *offsets,
                                           int32_t route, int32_t count) {
    return offsets + sc_row_start(model->intervals.group[row->series] * model->intervals.routes + route, count);
}

/* The interval around a `forecast`, within the range in `work`. `offsets` are those of its level's two ends. */
static inline void sc_interval(const sc_model *model, const sc_row *row, const sc_work *work, const sc_real *offsets,
                               int32_t route, const sc_real *forecast, sc_real *lower, sc_real *upper) {
    const sc_real *offset = sc_offsets_of(model, row, offsets, route, 2);
    const sc_spread of_row = sc_spread_of(model, row, work);
    for (int32_t step = 0; step < model->horizon; step++) {
        const sc_real value = forecast[step];
        const sc_real spread = sc_spread_at(&of_row, row, step, value);
        lower[step] = sc_min(sc_clip(value + spread * offset[0], work->low[step], work->high[step]), value);
        upper[step] = sc_max(sc_clip(value + spread * offset[1], work->low[step], work->high[step]), value);
    }
}

/* As `sc_interval`, for `quantiles` [horizon, count]. */
static inline void sc_quantiles(const sc_model *model, const sc_row *row, const sc_work *work, const sc_real *offsets,
                                int32_t count, int32_t route, const sc_real *forecast, sc_real *quantiles) {
    const sc_real *offset = sc_offsets_of(model, row, offsets, route, count);
    const sc_spread of_row = sc_spread_of(model, row, work);
    for (int32_t step = 0; step < model->horizon; step++, quantiles += count) {
        const sc_real spread = sc_spread_at(&of_row, row, step, forecast[step]);
        for (int32_t at = 0; at < count; at++) {
            quantiles[at] = sc_clip(forecast[step] + spread * offset[at], work->low[step], work->high[step]);
        }
    }
}

#endif
