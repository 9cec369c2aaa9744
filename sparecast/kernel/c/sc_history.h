/* A series' raw values, oldest first, with NaN for the holes. */
#ifndef SC_HISTORY_H
#define SC_HISTORY_H

#include "sc_vectors.h"

#define SC_LARGEST_VALUE 1e17 /* a window's sum of squares then fits in float32 */

/* float32 holds 1e9 only to the nearest 64, so a series with a high level also keeps what rounding left over.
 * Differences of such pairs are nearly exact, and take none of the double arithmetic that a small core emulates. */
typedef struct {
    sc_real *values, *remainders; /* [length] each. `remainders` may be null. */
    int32_t length;
} sc_history;

static inline double sc_value_at(const sc_history *history, int32_t at) {
    return history->remainders ? (double)history->values[at] + (double)history->remainders[at]
                               : (double)history->values[at];
}

static inline void sc_store(const sc_history *history, int32_t at, double value) {
    history->values[at] = (sc_real)value;
    if (history->remainders) {
        history->remainders[at] = (sc_real)(value - (double)history->values[at]);
    }
}

static inline sc_real sc_rise(const sc_history *history, int32_t from, int32_t to) {
    const sc_real rise = history->values[to] - history->values[from];
    return history->remainders ? rise + (history->remainders[to] - history->remainders[from]) : rise;
}

/* Writes `window` [history.length], measured from the value at `origin`. It is `sc_rise`, in tighter loops. */
static inline void sc_measure_from(const sc_history *history, int32_t origin, sc_real *window) {
    const sc_history kept = *history;
    const sc_real value = kept.values[origin];
    SC_FOR_EACH(kept.length, window[at] = kept.values[at] - value);
    for (int32_t at = 0; kept.remainders && at < kept.length; at++) {
        window[at] += kept.remainders[at] - kept.remainders[origin];
    }
}

/* The first known value after `at`, or the length if there is none. */
static inline int32_t sc_next_known(const sc_history *history, int32_t at) {
    do {
        at++;
    } while (at < history->length && sc_is_nan(history->values[at]));
    return at;
}

static inline int32_t sc_newest_known(const sc_real *window, int32_t length) {
    int32_t at = length - 1;
    while (at > 0 && sc_is_nan(window[at])) {
        at--;
    }
    return at;
}

static inline void sc_slide(sc_real *values, int32_t length, int32_t steps, sc_real newcomer) {
    memmove(values, values + steps, (size_t)(length - steps) * sizeof *values);
    sc_set_all(values + length - steps, steps, newcomer);
}

/* Moves on by `steps`, which then hold `value`. */
static inline void sc_advance(const sc_history *history, int64_t steps, double value) {
    const int32_t kept_steps = steps < history->length ? (int32_t)steps : history->length;
    sc_slide(history->values, history->length, kept_steps, (sc_real)value);
    if (history->remainders) {
        sc_slide(history->remainders, history->length, kept_steps, (sc_real)(value - (double)(sc_real)value));
    }
}

#endif
