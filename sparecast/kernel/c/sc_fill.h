/* Fills the missing values of a window. `edge/repairs.py` does the same where there is no compiler. */
#ifndef SC_FILL_H
#define SC_FILL_H

#include "sc_forecast.h"
#include "sc_history.h"

/* How far a forecast that stands in for a missing value may leave its window, in ranges of that window. */
enum { SC_FURTHEST = 3 };

/* Draws straight lines across the holes of a window whose newest value is known. The values before its first known one
 * are padded: they repeat the first season backward, or are the mean if there is less than a season. Returns their
 * number. */
SC_APART int32_t sc_interpolate_and_pad(const sc_model *model, sc_real *window) {
    const int32_t lags = model->lags;
    int32_t first = 0;
    while (first < lags - 1 && sc_is_nan(window[first])) {
        first++;
    }
    for (int32_t hole = first + 1; hole < lags - 1; hole++) {
        if (sc_is_nan(window[hole])) {
            const int32_t known = hole - 1;
            int32_t next = hole + 1;
            while (next < lags - 1 && sc_is_nan(window[next])) {
                next++;
            }
            const sc_real slope = (window[next] - window[known]) / (sc_real)(next - known);
            for (; hole < next; hole++) {
                window[hole] = slope * (sc_real)(hole - known) + window[known];
            }
        }
    }
    const int has_season = lags - first >= model->season;
    sc_real distances = 0;
    for (int32_t at = first; at < lags && !has_season; at++) {
        distances += window[at] - window[lags - 1];
    }
    for (int32_t at = 0; at < first; at++) {
        window[at] = has_season ? window[first + sc_modulo(at - first, model->season)]
                                : window[lags - 1] + distances / (sc_real)(lags - first);
    }
    return first;
}

/* Padding that only repeated the first season would look like a bend in a trend. */
static inline void sc_pad_with_trend(const sc_model *model, sc_real *window) {
    const int32_t season = model->season;
    const int32_t first = sc_interpolate_and_pad(model, window);
    const int32_t span = (model->lags - 1 - first) / season * season;
    const sc_real rise = window[model->lags - 1] - window[model->lags - 1 - span];
    for (int32_t at = 0; at < first && span; at++) {
        const int32_t seasons_back = (first - at + season - 1) / season;
        window[at] -= rise * sc_min((sc_real)(seasons_back * season) / (sc_real)span, 1);
    }
}

/* The newest `lacking` of the `values` have yet to be forecast, so the linear model does that, with covariates at their
 * means. They end up in their places in `window`, whose other values are then of no use. */
SC_APART void sc_forecast_missing_end(const sc_model *model, sc_row row, const sc_real *values, int32_t lacking,
                                      const sc_work *work, sc_real *window) {
    const int32_t lags = model->lags;
    const sc_real *means = model->width ? model->features.covariate_center + sc_row_start(row.series, model->width) : 0;
    sc_set_all(window, lacking, SC_NAN);
    memcpy(window + lacking, values, (size_t)(lags - lacking) * sizeof *window);
    sc_pad_with_trend(model, window);
    row.window = window;
    sc_summarise(model, &row);
    const sc_real low = row.least - SC_FURTHEST * (row.most - row.least);
    const sc_real high = row.most + SC_FURTHEST * (row.most - row.least);
    while (lacking > 0) {
        const int32_t steps = lacking < model->horizon ? lacking : model->horizon;
        const sc_real floor_of_row = sc_floor(model, &row);
        sc_autoregression(model, &row, window, means, work->linear);
        memmove(window, window + steps, (size_t)(lags - steps) * sizeof *window);
        for (int32_t step = 0; step < steps; step++) {
            window[lags - steps + step] = sc_clip(sc_max(work->linear[step], floor_of_row), low, high);
        }
        sc_summarise(model, &row);
        lacking -= steps;
    }
}

/* Fills the holes of `values` [lags], of which one must be known, and returns how many are padded. It uses `spare`. */
static inline int32_t sc_fill(const sc_model *model, const sc_row *row, const sc_work *work, sc_real *values) {
    const int32_t known = sc_newest_known(values, model->lags) + 1;
    if (known < model->lags) {
        sc_forecast_missing_end(model, *row, values, model->lags - known, work, work->spare);
        memcpy(values + known, work->spare + known, (size_t)(model->lags - known) * sizeof *values);
    }
    return sc_interpolate_and_pad(model, values);
}

/* Writes the row's `window`, with NaN wherever `plain` has one. But a hole at a time that was always 0 is 0. */
static inline void sc_mark_holes(const sc_model *model, const sc_row *row, const sc_real *plain, sc_real *window) {
    if (model->schedule.has_zeros && row->time != 0) {
        const sc_step newest = sc_step_at(model, row->time);
        for (int32_t at = 0; at < model->lags; at++) {
            const int is_zero = sc_is_nan(row->window[at]) && sc_zero_cycle(model, row, newest, at + 1 - model->lags);
            window[at] = is_zero ? sc_zero_of(row) : sc_is_nan(plain[at]) ? SC_NAN : row->window[at];
        }
        return;
    }
    for (int32_t at = 0; at < model->lags; at++) {
        const sc_real value = row->window[at];
        window[at] = sc_is_nan(plain[at]) ? SC_NAN : value;
    }
}

#endif
