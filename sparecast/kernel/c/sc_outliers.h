/* Completes a window: finds the outliers that the effects do not explain, and fills them along with the holes. It
 * mirrors `core/outliers.py`, which gives the reasons. */
#ifndef SC_OUTLIERS_H
#define SC_OUTLIERS_H

#include "sc_fill.h"
#include "sc_repairs.h"

enum { SC_FEWEST_IDLE = 6 };

/* Whether the `extent` reaches beyond the `limits`, as seen from some center between `low` and `high`. */
static inline int sc_reaches_limits(const sc_extent *extent, sc_real low, sc_real high, const sc_real *limits) {
    return high - extent->least > limits[0] || extent->most - low > limits[1];
}

/* Whether the values spread so widely around any median in the `bracket` that the limits widen to hold them all. */
static inline int sc_spread_explains(const sc_real *window, int32_t lags, int32_t known, const sc_extent *extent,
                                     const sc_bracket *bracket, const sc_real *limits) {
    const sc_real scale =
        sc_max((bracket->high - extent->least) / limits[0], (extent->most - bracket->low) / limits[1]);
    const sc_real deviation = scale * limits[2] * (sc_real)1.001; /* which leaves room for rounding */
    const int32_t near = sc_count_below(window, lags, bracket->high + deviation) -
                         sc_count_below(window, lags, bracket->low - deviation);
    return near <= (known - 1) / 2;
}

/* Puts NaN in place of the values that lie further from the `median` than `below` or `above`, unless no other has come
 * since. Returns how many runs of them there were. */
static inline int32_t sc_remove_far(sc_real *window, int32_t lags, sc_real median, sc_real below, sc_real above) {
    int32_t end = lags - 1;
    while (end > 0 && !(median - window[end] <= below && window[end] - median <= above)) {
        end--;
    }
    sc_counter runs = 0;
    for (int32_t at = 0; at < end; at++) {
        const int is_far = (median - window[at] > below) | (window[at] - median > above);
        const int goes_on = (median - window[at + 1] > below) | (window[at + 1] - median > above);
        runs += is_far & !goes_on;
    }
    for (int32_t at = 0; at < end; at++) {
        const sc_real value = window[at];
        window[at] = ((median - value > below) | (value - median > above)) ? SC_NAN : value;
    }
    return (int32_t)runs;
}

/* Puts NaN in their places in `window` [lags], whose `known` values have this `extent`, and returns how many runs of
 * them there were. Returns SC_NONE if it could tell that there are none without its `scratch`, which is as long. */
static inline int32_t sc_remove_outliers(sc_real *window, int32_t lags, int32_t known, const sc_extent *extent,
                                         const sc_real *limits, sc_real *scratch) {
    sc_bracket bracket = sc_bracket_median(window, lags, known, *extent, limits[2] / 2);
    if (!known || !sc_reaches_limits(extent, bracket.low, bracket.high, limits) ||
        sc_spread_explains(window, lags, known, extent, &bracket, limits)) {
        return SC_NONE;
    }
    const sc_real median = sc_median_in(window, lags, known, &bracket, scratch);
    for (int32_t at = 0; at < lags; at++) {
        scratch[at] = sc_abs(window[at] - median);
    }
    const sc_extent usual = {limits[2], 0, SC_INFINITY};
    bracket = sc_bracket_median(scratch, lags, known, usual, limits[2] / 2);
    const sc_real scale = sc_max(sc_median_in(scratch, lags, known, &bracket, scratch) / limits[2], 1);
    return sc_remove_far(window, lags, median, scale * limits[0], scale * limits[1]);
}

/* How many of the row's first values are the zeros before a launch. */
static inline int32_t sc_before_launch(const sc_model *model, const sc_row *row) {
    const sc_real zero = sc_zero_of(row);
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

/* Of the known values, of which there must be one. */
SC_APART sc_extent sc_extent_of_known(const sc_model *model, const sc_real *values) {
    sc_row row;
    row.window = values;
    sc_summarise(model, &row);
    const sc_extent extent = {sc_moments_of(values, model->lags).mean, row.least, row.most};
    return extent;
}

/* Leaves in `work->ordinary` the values to fill from, which have this `extent`, with NaN for the outliers. Returns how
 * many runs of them there were, or SC_NONE if there is nothing to fill and `work` is as it was. */
static inline int32_t sc_screen(const sc_model *model, const sc_repairs *repairs, const sc_row *row, sc_extent extent,
                                const sc_work *work) {
    const sc_real *limits = repairs->outlier_limits ? repairs->outlier_limits + sc_row_start(row->series, 4) : NULL;
    const int32_t idle = limits && limits[3] > 0 ? sc_before_launch(model, row) : 0;
    const int has_holes = idle || sc_is_nan(row->variance);
    if (!has_holes && !(limits && sc_reaches_limits(&extent, extent.mean, extent.mean, limits))) {
        return SC_NONE;
    }
    if (!model->effects.cleans_ordinary) {
        memcpy(work->ordinary, row->window, (size_t)model->lags * sizeof *work->ordinary);
    }
    sc_set_all(work->ordinary, idle, SC_NAN);
    const int32_t known = model->lags - (has_holes ? sc_count_missing(work->ordinary, model->lags) : 0);
    extent = limits && has_holes ? sc_extent_of_known(model, work->ordinary) : extent;
    const int32_t runs = limits && sc_reaches_limits(&extent, extent.mean, extent.mean, limits)
                             ? sc_remove_outliers(work->ordinary, model->lags, known, &extent, limits, work->spare)
                             : (int32_t)SC_NONE;
    return has_holes || !model->effects.cleans_ordinary ? (runs > 0 ? runs : 0) + (idle > 0) : runs;
}

/* Gives the holes of `window` the values in `work->ordinary` with their effects, but none that is under `least`. */
static inline void sc_put_back(const sc_model *model, const sc_row *row, const sc_work *work, sc_real least,
                               sc_real *window) {
    const sc_real *ordinary = work->ordinary;
    const sc_real *effect = work->effect;
    for (int32_t at = 0; at < model->lags; at++) {
        const sc_real value = window[at];
        const sc_real filling = model->effects.cleans_ordinary
                                    ? sc_max(sc_with_effect(row, ordinary[at], effect[at]), least)
                                    : ordinary[at];
        window[at] = sc_is_nan(value) ? filling : value;
    }
}

/* Takes a summarised row whose window may hold NaN, and leaves it ready to forecast. If it has to change the window, it
 * points the row at `filled` [lags], which may be that window. Returns how many runs of outliers it took out. */
static inline int32_t sc_complete(const sc_model *model, const sc_repairs *repairs, sc_row *row, const sc_work *work,
                                  sc_real *filled) {
    const sc_extent as_it_is = {row->mean, row->least, row->most};
    sc_find_effects(model, row, work);
    const sc_extent ordinary = sc_take_out_effects(model, row, work);
    const int32_t runs = sc_screen(model, repairs, row, model->effects.cleans_ordinary ? ordinary : as_it_is, work);
    const int has_holes = runs > 0 || sc_is_nan(row->variance);
    if (runs == SC_NONE) {
        return 0;
    }
    if (has_holes) {
        sc_mark_holes(model, row, work->ordinary, filled);
        row->n_padded = sc_fill(model, row, work, work->ordinary);
    }
    if (SC_SPARES_MEMORY) {
        sc_find_effects(model, row, work);
    }
    if (has_holes) {
        const sc_real zero = sc_zero_of(row);
        sc_put_back(model, row, work, row->least < zero ? -SC_INFINITY : zero, filled);
        row->window = filled;
        sc_summarise(model, row);
    }
    sc_take_out_effects(model, row, work);
    return runs;
}

#endif
