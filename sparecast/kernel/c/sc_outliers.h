/* Completes a window: finds the outliers that the effects do not explain, and fills them along with the holes. It
 * mirrors `core/outliers.py`, which gives the reasons. */
#ifndef SC_OUTLIERS_H
#define SC_OUTLIERS_H

#include "sc_fill.h"
#include "sc_repairs.h"

enum { SC_FEWEST_IDLE = 6 };

/* A quick test, by the mean, of whether a summarised row is to be searched. */
static inline int sc_reaches_limits(const sc_model *model, const sc_row *row, const sc_real *limits) {
    if (!sc_is_nan(row->variance)) {
        return row->mean - row->least > limits[0] || row->most - row->mean > limits[1];
    }
    const sc_real mean = sc_moments_of(row->window, model->lags).mean;
    int reaches = 0;
    for (int32_t at = 0; at < model->lags; at++) {
        reaches |= mean - row->window[at] > limits[0] || row->window[at] - mean > limits[1];
    }
    return reaches;
}

/* Puts NaN in their places in `window` [lags], and returns how many runs of them there were. `scratch` is as long. */
static inline int32_t sc_remove_outliers(sc_real *window, int32_t lags, const sc_real *limits, sc_real *scratch) {
    int32_t known = 0;
    for (int32_t at = 0; at < lags; at++) {
        scratch[known] = window[at];
        known += !sc_is_nan(window[at]);
    }
    const sc_real median = sc_ranked(scratch, known, (sc_real)(known - 1) / 2);
    sc_real least;
    sc_real most;
    sc_find_extremes(scratch, known, &least, &most);
    if (!(median - least > limits[0] || most - median > limits[1])) { /* the scale only widens the limits */
        return 0;
    }
    for (int32_t at = 0; at < known; at++) {
        scratch[at] = sc_abs(scratch[at] - median);
    }
    const sc_real scale = sc_max(sc_ranked(scratch, known, (sc_real)(known - 1) / 2) / limits[2], 1);
    int32_t runs = 0;
    int has_ended = 0;
    int was_removed = 0;
    for (int32_t at = lags - 1; at >= 0; at--) {
        const int is_far = median - window[at] > scale * limits[0] || window[at] - median > scale * limits[1];
        has_ended |= !is_far && !sc_is_nan(window[at]);
        runs += is_far && has_ended && !was_removed;
        was_removed = is_far && has_ended;
        window[at] = was_removed ? SC_NAN : window[at];
    }
    return runs;
}

/* How many of the row's first values are the zeros before a launch. */
static inline int32_t sc_before_launch(const sc_model *model, const sc_row *row) {
    const sc_real zero = sc_from_origin(row, 0);
    int32_t idle = 0;
    while (idle < model->lags && row->window[idle] == zero) {
        idle++;
    }
    if (idle < SC_FEWEST_IDLE || !(sc_abs(row->window[model->lags - 1] - zero) > 0)) {
        return 0;
    }
    const int32_t since = model->lags - idle - sc_count_missing(row->window + idle, model->lags - idle);
    return 3 * sc_occurrences(row->window + idle, model->lags - idle, zero) < since ? idle : 0;
}

/* Takes a summarised row whose window may hold NaN, and leaves it ready to forecast. If it has to change the window, it
 * points the row at `filled` [lags]. Returns how many runs of outliers it took out. */
static inline int32_t sc_complete(const sc_model *model, const sc_repairs *repairs, sc_row *row, const sc_work *work,
                                  sc_real *filled) {
    sc_find_effects(model, row, work);
    sc_take_out_effects(model, row, work);
    const int is_ordinary = model->effects.cleans_ordinary;
    sc_row plain = *row;
    if (is_ordinary) {
        plain.window = row->ordinary;
        sc_summarise(model, &plain);
    }
    const sc_real *limits = repairs->outlier_limits ? repairs->outlier_limits + sc_row_start(row->series, 4) : NULL;
    const int32_t idle = limits && limits[3] > 0 ? sc_before_launch(model, row) : 0;
    int32_t runs = idle > 0;
    if (idle || (limits && sc_reaches_limits(model, &plain, limits))) {
        memmove(work->ordinary, plain.window, (size_t)model->lags * sizeof *filled);
        sc_set_all(work->ordinary, idle, SC_NAN);
        plain.window = work->ordinary;
        sc_summarise(model, &plain);
        runs += sc_reaches_limits(model, &plain, limits)
                    ? sc_remove_outliers(work->ordinary, model->lags, limits, filled)
                    : 0;
    }
    if (!runs && !sc_is_nan(row->variance)) {
        return 0;
    }
    row->n_padded = sc_fill(model, &plain, work, filled);
    sc_real least = sc_from_origin(row, 0);
    for (int32_t at = 0; is_ordinary && at < model->lags; at++) {
        least = row->window[at] < least ? -SC_INFINITY : least;
    }
    for (int32_t at = 0; is_ordinary && at < model->lags; at++) {
        filled[at] = sc_is_nan(plain.window[at]) ? sc_max(sc_with_effect(row, filled[at], work->effect[at]), least)
                                                 : row->window[at];
    }
    sc_fill_zeros(model, row, filled);
    row->window = filled;
    sc_summarise(model, row);
    sc_take_out_effects(model, row, work);
    return runs;
}

#endif
