/* Turns the history of a stream on a device into the row to forecast. It mirrors `edge/repairs.py`. */
#ifndef SC_WINDOW_H
#define SC_WINDOW_H

#include "sc_fill.h"
#include "sc_meter.h"

/* With `warm_up`, the values before a series began count as holes. */
typedef struct {
    int32_t warm_up, removes_spikes, removes_shifts;
    sc_usual_sentinels usual_sentinels;
    const sc_real *most_variance; /* [series]: beyond it, a window is searched for sentinels, spikes and a shift */
    const sc_real *usual_rise;    /* [series]: 0 unless it is a meter */
} sc_repairs;

/* Writes `window` [history.length], measured from the value at `origin`. It is `sc_rise`, in tighter loops. */
static inline void sc_measure_from(const sc_history *history, int32_t origin, sc_real *window) {
    const sc_history kept = *history;
    const sc_real value = kept.values[origin];
    for (int32_t at = 0; at < kept.length; at++) {
        window[at] = kept.values[at] - value;
    }
    for (int32_t at = 0; kept.remainders && at < kept.length; at++) {
        window[at] += kept.remainders[at] - kept.remainders[origin];
    }
}

/* Returns the value that `window` is now measured from, since the newest one may have been a sentinel. */
static inline int32_t sc_remove_disturbances(const sc_model *model, const sc_repairs *repairs,
                                             const sc_history *history, sc_real *window, sc_real *scratch) {
    sc_remove_sentinels(history, &repairs->usual_sentinels, window);
    const int32_t origin = sc_newest_known(window, history->length);
    if (origin != sc_newest_known(history->values, history->length)) {
        for (int32_t at = 0; at < history->length; at++) {
            window[at] = sc_is_nan(window[at]) ? SC_NAN : sc_rise(history, origin, at);
        }
    }
    if (repairs->removes_spikes) {
        sc_remove_spikes(window, history->length, scratch);
    }
    const int32_t start = repairs->removes_shifts ? sc_start_of_new_level(window, history->length, model->season) : 0;
    sc_set_all(window, start, SC_NAN);
    return origin;
}

static inline int32_t sc_count_missing(const sc_real *window, int32_t length) {
    int32_t missing = 0;
    for (int32_t at = 0; at < length; at++) {
        missing += sc_is_nan(window[at]);
    }
    return missing;
}

/* Completes a `row` that has its series and time, and returns 0 if the history has too many holes. The history may be
 * shorter than the window. `raw` and `filled` are [lags] each, and the row ends up pointing at one of them. */
static inline int sc_cut_window(const sc_model *model, const sc_repairs *repairs, const sc_history *history,
                                const sc_work *work, sc_real *raw, sc_real *filled, sc_row *row) {
    const int32_t lags = model->lags;
    const int32_t before = lags - history->length;
    sc_real *window = raw + before;
    int32_t origin = sc_newest_known(history->values, history->length);
    sc_set_all(raw, before, SC_NAN);
    sc_measure_from(history, origin, window);
    row->window = raw;
    row->n_padded = 0;
    sc_summarise(model, row);
    int needs_filling = sc_is_nan(row->variance);
    if (needs_filling) {
        const int32_t missing = sc_count_missing(raw, lags);
        const int32_t n_padded = repairs->warm_up ? 0 : before + sc_next_known(history, -1);
        if (missing == lags || missing - n_padded > lags / 3) {
            return 0;
        }
        row->variance = sc_moments_of(window, history->length).variance;
    }
    const sc_real usual_rise = repairs->usual_rise[row->series];
    if (row->variance > repairs->most_variance[row->series]) {
        origin = sc_remove_disturbances(model, repairs, history, window, filled);
        needs_filling = needs_filling || sc_count_missing(raw, lags);
    } else if (usual_rise > 0 && sc_meter_looks_broken(history)) {
        const int32_t newest_sound = sc_repair_meter(history, 4 + lags / 10, usual_rise, window, filled);
        origin = newest_sound == SC_NONE ? origin : newest_sound;
        needs_filling = 1;
    }
    row->origin = sc_value_at(history, origin);
    if (needs_filling) {
        sc_fill(model, row, work, filled);
    }
    return 1;
}

#endif
