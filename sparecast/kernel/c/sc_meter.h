/* Repairs a cumulative meter's drop-outs, leaps and resets. It mirrors `core/meters.py`, which gives the reasons. */
#ifndef SC_METER_H
#define SC_METER_H

#include "sc_disturbances.h"

enum { SC_LARGE_FALL = 10, SC_LARGE_LEAP = 50, SC_NOT_DOUBLED = 20, SC_FEWEST_RISES = 5 };

/* What the window holds for a reading while the repair is planned. A wrong reading has NaN. */
enum { SC_SOUND, SC_BEFORE_RESET, SC_END_OF_FIRST_ZEROS };

typedef struct {
    const sc_history *history;
    sc_real large_rise, leap;
} sc_meter;

static inline int sc_meter_looks_broken(const sc_history *history) {
    const int32_t first = sc_next_known(history, -1);
    int32_t at = first;
    for (int32_t next = sc_next_known(history, at); next < history->length; next = sc_next_known(history, at)) {
        if (sc_rise(history, at, next) < 0) {
            return 1;
        }
        at = next;
    }
    return history->values[first] < history->values[at] / 2;
}

static inline sc_real sc_rate(const sc_history *history, int32_t from, int32_t to) {
    return sc_rise(history, from, to) / (sc_real)(to - from);
}

static inline int sc_is_under_half(const sc_history *history, int32_t at, int32_t other) {
    return history->values[at] < history->values[other] / 2;
}

/* Puts NaN in `window` for each sentinel that is far from the reading before, and returns their number. */
SC_APART int32_t sc_remove_meter_sentinels(const sc_history *history, const sc_usual_sentinels *sentinels,
                                           sc_real usual_rise, sc_real *window) {
    int32_t found = 0;
    for (int32_t at = 0, last = -1; at < history->length; at++) {
        if (sc_is_nan(window[at])) {
            continue;
        }
        if (last >= 0 && sc_abs(sc_rate(history, last, at)) > SC_LARGE_LEAP * usual_rise &&
            sc_is_near_sentinel(sentinels, history->values[at], 0)) {
            window[at] = SC_NAN;
            found++;
        } else {
            last = at;
        }
    }
    return found;
}

static inline sc_meter sc_meter_of(const sc_history *history, sc_real usual_rise, sc_real *scratch) {
    int32_t rises = 0;
    int32_t small_falls = 0;
    for (int32_t at = sc_next_known(history, -1), next; (next = sc_next_known(history, at)) < history->length;
         at = next) {
        const sc_real rate = scratch[rises] = sc_rate(history, at, next);
        rises += rate > 0 && !sc_is_under_half(history, at, next);
        small_falls += rate < 0 && !sc_is_under_half(history, next, at);
    }
    const int32_t kept = rises > small_falls ? rises - small_falls : 1;
    sc_meter meter = {history, rises ? sc_ranked(scratch, rises, (sc_real)0.9 * (sc_real)(kept - 1)) : 0, 0};
    meter.leap = SC_LARGE_LEAP * (kept >= SC_FEWEST_RISES ? meter.large_rise : usual_rise);
    return meter;
}

static inline int sc_is_fall(const sc_meter *meter, int32_t at, int32_t next) {
    const sc_real rate = sc_rate(meter->history, at, next);
    return rate < -SC_LARGE_FALL * meter->large_rise || (rate < 0 && sc_is_under_half(meter->history, next, at));
}

static inline int sc_is_break(const sc_meter *meter, int32_t at, int32_t next) {
    const sc_history *history = meter->history;
    const sc_real rate = sc_rate(history, at, next);
    const int32_t after = sc_next_known(history, next);
    const int is_undone = after < history->length && sc_is_fall(meter, next, after) && sc_rise(history, at, after) >= 0;
    const sc_real leap = sc_is_under_half(history, at, next) ? meter->leap : SC_NOT_DOUBLED * meter->leap;
    return sc_is_fall(meter, at, next) || rate > leap || (rate > 0 && is_undone);
}

/* The first sound reading after the break from `last` to `next`, if those before it were wrong, and else 0. */
static inline int32_t sc_resumption(const sc_history *history, int32_t last, int32_t next) {
    const int fell = sc_rise(history, last, next) < 0;
    const sc_real size = sc_abs(sc_rise(history, last, next));
    sc_real nearest = sc_rise(history, last, next);
    int is_unsettled = !fell || history->values[next] <= 0;
    for (int32_t at = next; (next = sc_next_known(history, at)) < history->length; at = next) {
        const sc_real rise = sc_rise(history, last, next);
        const sc_real step = sc_rise(history, at, next);
        if (rise >= 0 && (fell ? step > size / 2 && nearest < 0 : step < -size / 2 && nearest > rise)) {
            return next;
        }
        nearest = fell ? sc_max(nearest, rise) : sc_min(nearest, rise);
        is_unsettled &= fell && history->values[next] <= 0;
    }
    return is_unsettled ? history->length : 0;
}

/* Notes in `plan` what each reading is. */
static inline void sc_plan_repair(const sc_meter *meter, sc_real *plan) {
    const sc_history *history = meter->history;
    int32_t resumed = 0;
    int all_zero = 1;
    for (int32_t at = 0; at < history->length; at++) {
        const int32_t next = sc_next_known(history, at);
        plan[at] = at < resumed || sc_is_nan(history->values[at]) ? SC_NAN : (sc_real)SC_SOUND;
        all_zero &= !(sc_abs(history->values[at]) > 0);
        if (!sc_is_nan(plan[at]) && next < history->length && sc_is_break(meter, at, next)) {
            resumed = sc_resumption(history, at, next);
            plan[at] = (sc_real)(resumed ? SC_SOUND : all_zero ? SC_END_OF_FIRST_ZEROS : SC_BEFORE_RESET);
        }
    }
}

/* Turns the plan in `window` into values, measured from the newest sound reading. Returns how many drop-outs and resets
 * there were. */
static inline int32_t sc_join_up(const sc_history *history, sc_real usual_rate, sc_real *window) {
    const int32_t newest = sc_newest_known(window, history->length);
    int32_t repaired = 0;
    sc_real at_anchor = 0;
    int among_zeros = 0;
    for (int32_t at = history->length - 1, anchor = newest, next = newest; at >= 0; at--) {
        if (sc_is_nan(window[at])) {
            repaired += !sc_is_nan(history->values[at]);
            continue;
        }
        among_zeros |= window[at] == (sc_real)SC_END_OF_FIRST_ZEROS;
        if (among_zeros || window[at] == (sc_real)SC_BEFORE_RESET) {
            repaired++;
            anchor = at;
            at_anchor = window[next] - usual_rate * (sc_real)(next - at);
        }
        window[at] = at_anchor + sc_rise(history, anchor, at);
        next = at;
    }
    return repaired;
}

/* As `sc_join_up`. If that would be 0, `window` is left as it is. */
SC_APART int32_t sc_repair_meter(const sc_history *history, int32_t most_falls, sc_real usual_rise, sc_real *window,
                                 sc_real *scratch) {
    const sc_meter meter = sc_meter_of(history, usual_rise, scratch);
    int32_t breaks = 0;
    int32_t falls = 0;
    int32_t rates = 0;
    for (int32_t at = sc_next_known(history, -1), next; (next = sc_next_known(history, at)) < history->length;
         at = next) {
        const int is_break = sc_is_break(&meter, at, next);
        scratch[rates] = sc_rate(history, at, next);
        breaks += is_break;
        falls += is_break && scratch[rates] < 0;
        rates += !is_break;
    }
    if (!breaks || falls > most_falls) {
        return 0;
    }
    sc_plan_repair(&meter, window);
    return sc_join_up(history, rates ? sc_max(sc_ranked(scratch, rates, (sc_real)(rates - 1) / 2), 0) : 0, window);
}

#endif
