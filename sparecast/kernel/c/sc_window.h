/* Turns the history of a stream on a device into the row to forecast. */
#ifndef SC_WINDOW_H
#define SC_WINDOW_H

#include "sc_outliers.h"

static inline void sc_set_origin(sc_row *row, const sc_history *history, int32_t at) {
    row->origin = sc_value_at(history, at);
    row->rounded_origin = history->values[at];
}

/* Points a `row` that has its series and time at `raw` [lags], which is then as `sc_complete` takes it. Returns 0 if
 * the history has too many holes, which unless it `insists` is over a third. `scratch` is as long, and for a meter
 * twice that. */
static inline int sc_cut_window(const sc_model *model, const sc_repairs *repairs, const sc_history *history,
                                int insists, sc_real *raw, sc_real *scratch, sc_row *row) {
    const int32_t lags = model->lags;
    const int32_t newest = sc_newest_known(history->values, history->length);
#ifdef __clang_analyzer__ /* it cannot see that the history is as long as the window, and not empty */
    if (lags < 1 || history->length < 1) {
        __builtin_unreachable();
    }
    memset(raw, 0, (size_t)lags * sizeof *raw);
#endif
    sc_measure_from(history, newest, raw);
    row->window = raw;
    sc_set_origin(row, history, newest);
    row->n_padded = 0;
    sc_summarise(model, row);
    if (sc_is_sound(repairs, model, row)) {
        return 1;
    }
    if (sc_is_nan(row->variance) && sc_count_holes(repairs, raw, lags) > (insists ? lags - 1 : lags / 3)) {
        return 0;
    }
    sc_remove_faults(repairs, row->series, model->season, history, raw, scratch);
    sc_set_origin(row, history, sc_newest_known(raw, lags));
    sc_summarise(model, row);
    return 1;
}

#endif
