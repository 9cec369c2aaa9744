/* Takes the faults out of a series' raw values. `edge/repairs.py` does the same where there is no compiler. */
#ifndef SC_REPAIRS_H
#define SC_REPAIRS_H

#include "sc_meter.h"

enum { SC_DISTURBED = 2 }; /* times the usual spread */

/* As `RepairRules`. With `warm_up`, the values before a series began count as holes. */
typedef struct {
    int32_t warm_up, removes_spikes, removes_shifts, declared;
    sc_usual_sentinels usual_sentinels;
    const double *declared_sentinel; /* [series, declared]: numbers that training took as missing, padded with NaN */
    const sc_real *most_variance;    /* [series]: beyond it, a window is searched for spikes and a shift */
    const sc_real *usual_rise;       /* [series]: 0 unless it is a meter. Null if none is. */
    const sc_real *outlier_limits;   /* [series, 4], or null */
} sc_repairs;

/* How many values were `sentinels`, and how many faults were `repaired`. With `is_joined`, a meter's readings were
 * moved. */
typedef struct {
    int32_t sentinels, repaired, is_joined;
} sc_faults;

SC_FOLDED int sc_is_meter(const sc_repairs *repairs, int32_t series) {
    return repairs->usual_rise && repairs->usual_rise[series] > 0;
}

/* NaN in place of a number that training took as missing. */
static inline double sc_unless_declared(const sc_repairs *repairs, int32_t series, double value) {
    for (int32_t at = 0; at < repairs->declared; at++) {
        if (value == repairs->declared_sentinel[sc_row_start(series, repairs->declared) + (size_t)at]) {
            return (double)NAN;
        }
    }
    return value;
}

static inline int sc_may_be_sentinel(const sc_repairs *repairs, const sc_row *row, sc_real extreme, sc_real smallest) {
    const sc_real origin = row->rounded_origin;
    const sc_real slack = SC_ROUNDING * (sc_abs(origin) + sc_abs(extreme));
    return sc_abs(origin + extreme) + slack >= smallest &&
           sc_is_near_sentinel(&repairs->usual_sentinels, origin + extreme, slack);
}

/* Whether a repair could halve the window's spread. A spike would then lie far out, and after a shift the newest season
 * would be far calmer than the whole. */
static inline int sc_is_uneven(const sc_model *model, const sc_row *row) {
    const sc_real furthest = sc_max(row->most - row->mean, row->mean - row->least);
    const int32_t recent = model->season > SC_FEWEST_SINCE ? model->season : (int32_t)SC_FEWEST_SINCE;
    return !(6 * furthest * furthest <= (sc_real)model->lags * row->variance) ||
           (recent < model->lags &&
            row->variance > 2 * sc_moments_of(row->window + model->lags - recent, recent).variance);
}

static inline int sc_rises_as_a_meter_does(const sc_row *row, int32_t lags) {
    int falls = 0;
    for (int32_t at = 1; at < lags; at++) {
        falls |= row->window[at] < row->window[at - 1];
    }
    return !falls && 2 * row->window[0] - row->window[lags - 1] + row->rounded_origin >= 0;
}

/* A quick test that a summarised row has no hole, and need not be searched for faults. */
static inline int sc_is_sound(const sc_repairs *repairs, const sc_model *model, const sc_row *row) {
    const sc_real most_variance = repairs->most_variance[row->series];
    const sc_real smallest = most_variance > 0 ? (sc_real)SC_LARGE_SENTINEL : 0;
    return (most_variance > 0 ? row->variance <= most_variance : !sc_is_uneven(model, row)) &&
           !sc_may_be_sentinel(repairs, row, row->least, smallest) &&
           !sc_may_be_sentinel(repairs, row, row->most, smallest) &&
           (!sc_is_meter(repairs, row->series) || sc_rises_as_a_meter_does(row, model->lags));
}

/* Writes the `window`, with NaN for the sentinels of at least the `smallest` size, and measured from the newest value
 * that is left. Returns their number. `left` becomes the history without them, whose values may lie in `spare`. */
SC_APART int32_t sc_measure_without_sentinels(const sc_repairs *repairs, const sc_history *history, int32_t series,
                                              sc_real smallest, sc_real *window, sc_real *spare, sc_history *left) {
    *left = *history;
    sc_measure_from(history, sc_newest_known(history->values, history->length), window);
    int32_t sentinels = sc_remove_sentinels(history, &repairs->usual_sentinels, smallest, window);
    if (sc_is_meter(repairs, series)) {
        sentinels += sc_remove_meter_sentinels(history, &repairs->usual_sentinels, repairs->usual_rise[series], window);
    }
    if (sentinels) {
        left->values = spare;
        for (int32_t at = 0; at < history->length; at++) {
            spare[at] = sc_is_nan(window[at]) ? SC_NAN : history->values[at];
        }
        sc_measure_from(left, sc_newest_known(spare, history->length), window);
    }
    return sentinels;
}

/* Returns how many it has taken out. */
static inline int32_t sc_remove_disturbances(const sc_repairs *repairs, int32_t season, sc_real *window, int32_t length,
                                             sc_real *scratch) {
    const int32_t spikes = repairs->removes_spikes ? sc_remove_spikes(window, length, season, scratch) : 0;
    const int32_t start = repairs->removes_shifts ? sc_start_of_new_level(window, length, season) : 0;
    sc_set_all(window, start, SC_NAN);
    return spikes + (start > 0);
}

/* `window` holds the `history`, of which one value must be known, measured from the newest known one. It ends up with
 * NaN for the faults, measured from the newest value that is left. `scratch` is as long, and for a meter twice that. */
static inline sc_faults sc_remove_faults(const sc_repairs *repairs, int32_t series, int32_t season,
                                         const sc_history *history, sc_real *window, sc_real *scratch) {
    const int32_t length = history->length;
    const int is_meter = sc_is_meter(repairs, series);
    const sc_real most_variance = repairs->most_variance[series];
    sc_real variance = sc_moments_of(window, length).variance;
    const sc_real smallest = variance > most_variance ? 0 : (sc_real)SC_LARGE_SENTINEL;
    sc_real *spare = is_meter ? scratch + length : scratch;
    sc_history left;
    sc_faults faults = {sc_measure_without_sentinels(repairs, history, series, smallest, window, spare, &left), 0, 0};
    variance = faults.sentinels ? sc_moments_of(window, length).variance : variance;
    if (is_meter && sc_meter_looks_broken(&left)) {
        faults.repaired = sc_repair_meter(&left, 4 + length / 10, repairs->usual_rise[series], window, scratch);
        faults.is_joined = faults.repaired > 0;
    } else if (!is_meter && variance > most_variance) {
        faults.repaired = sc_remove_disturbances(repairs, season, window, length, scratch);
        /* With no usual spread to go by, that of what is left stands in for it. */
        if (faults.repaired && most_variance == 0 &&
            variance <= SC_DISTURBED * SC_DISTURBED * sc_moments_of(window, length).variance) {
            sc_measure_without_sentinels(repairs, history, series, smallest, window, spare, &left);
            faults.repaired = 0;
        }
    }
    return faults;
}

static inline int32_t sc_count_missing(const sc_real *window, int32_t length) {
    sc_counter missing = 0;
    for (int32_t at = 0; at < length; at++) {
        missing += sc_is_nan(window[at]);
    }
    return (int32_t)missing;
}

/* How many of a raw window's values are holes. All are, if none is known. */
static inline int32_t sc_count_holes(const sc_repairs *repairs, const sc_real *window, int32_t length) {
    int32_t first = 0;
    while (!repairs->warm_up && first < length && sc_is_nan(window[first])) {
        first++;
    }
    return first == length ? length : sc_count_missing(window + first, length - first);
}

#endif
