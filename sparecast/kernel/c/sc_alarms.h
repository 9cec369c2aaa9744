/* Watches six signs of a series, and raises an alarm when one clearly breaks its own record. It mirrors
 * `edge/alarms/detector.py`, which gives the reasons. */
#ifndef SC_ALARMS_H
#define SC_ALARMS_H

#include "sc_vectors.h"

enum { SC_VALUE_SIGN, SC_LEVEL_SIGN, SC_SHIFT_SIGN, SC_ERROR_SIGN, SC_MISFIT_SIGN, SC_RUN_SIGN, SC_SIGNS };
enum { SC_PROFILE_SLOTS = 24, SC_UNJUDGED_STEPS = 48, SC_REST_STEPS = 48, SC_EARLY_STEPS = 150, SC_SHORTEST_RUN = 8 };

#define SC_SIGN_RATE ((sc_real)(1.0 / 16))
#define SC_SPREAD_RATE ((sc_real)(1.0 / 500))
#define SC_RECORD_FADING ((sc_real)(1.0 / 20000))

/* The true records, the two that a sign is judged by, and how far it usually is beyond those. */
typedef struct {
    sc_real highest, lowest, high, low, usual_excess, mean, spread;
} sc_record;

typedef struct {
    sc_real count, previous, noise, rest, level, shift, misfit, run;
    sc_record records[SC_SIGNS];
    sc_real profile[SC_PROFILE_SLOTS];
} sc_detector;

/* A step's `value`, for which there was a `forecast` or NaN. `phase` is its place in the `cycle`. */
typedef struct {
    sc_real value, forecast;
    int32_t phase, cycle;
} sc_watched;

/* The state must be all 0. */
static inline void sc_start_watching(sc_detector *detector) { sc_set_all(detector->profile, SC_PROFILE_SLOTS, SC_NAN); }

/* The value's distance from the profile, or NaN while that is not known. */
static inline sc_real sc_follow_profile(sc_detector *detector, const sc_watched *step, sc_real value) {
    const int32_t slots = step->cycle < SC_PROFILE_SLOTS ? step->cycle : (int32_t)SC_PROFILE_SLOTS;
    const int32_t slot = step->phase * slots / step->cycle;
    const sc_real steps = (sc_real)step->cycle / (sc_real)slots;
    const sc_real distance = value - detector->profile[slot];
    if (sc_is_nan(distance)) {
        detector->profile[slot] = value;
        return SC_NAN;
    }
    const int32_t cycles = ((int32_t)detector->count - 1) / step->cycle;
    const sc_real seen = (sc_real)(cycles - slot) * steps + (sc_real)step->phase + 1;
    const sc_real rate = sc_max((sc_real)0.2 / steps, 1 / sc_max(seen, 2));
    detector->profile[slot] += distance * rate * (detector->rest != 0 ? (sc_real)0.25 : 1);
    return cycles ? distance : SC_NAN;
}

/* By how many margins `judged` is above the sign's record, or negative, below it. `now` then updates the record. */
static inline sc_real sc_judge(sc_record *record, int sign, sc_real now, sc_real judged, sc_real age, sc_real noise,
                               sc_real limit) {
    static const sc_real of_record[SC_SIGNS] = {(sc_real)0.015, (sc_real)0.02, (sc_real)0.08,
                                                (sc_real)0.15,  (sc_real)0.05, 2};
    static const sc_real catching_up[SC_SIGNS] = {1, (sc_real)0.0125, (sc_real)0.0125,
                                                  1, (sc_real)0.0125, (sc_real)0.005};
    if (age == 1) {
        record->highest = record->lowest = record->high = record->low = record->mean = now;
        return 0;
    }
    const int has_two_sides = sign <= SC_SHIFT_SIGN;
    const int is_old = age > SC_UNJUDGED_STEPS;
    const int has_fallen = has_two_sides && record->low - judged > judged - record->high;
    const sc_real newest_share = 1 / age;
    const sc_real excess = sc_max(has_fallen ? record->low - judged : judged - record->high, 0);
    const sc_real margin = sign == SC_RUN_SIGN ? of_record[sign] * (record->high + SC_SHORTEST_RUN)
                                               : of_record[sign] * (record->high - (has_two_sides ? record->low : 0)) +
                                                     noise + (sc_real)0.3 * record->spread + 16 * record->usual_excess;
    const sc_real margins = is_old ? excess / (margin * (1 + SC_EARLY_STEPS * newest_share) + (sc_real)1e-30) : 0;
    record->usual_excess +=
        ((is_old ? sc_min(excess, margin) : excess) - record->usual_excess) * sc_max(SC_SPREAD_RATE, 2 * newest_share);
    record->spread += (sc_abs(now - record->mean) - record->spread) * sc_max(SC_SPREAD_RATE, newest_share);
    record->mean += (now - record->mean) * sc_max(SC_RECORD_FADING, newest_share);
    record->highest = sc_max(now, record->highest + (record->mean - record->highest) * SC_RECORD_FADING);
    record->lowest = sc_min(now, record->lowest + (record->mean - record->lowest) * SC_RECORD_FADING);
    const sc_real rate = is_old && margins <= limit ? catching_up[sign] : 1;
    record->high += (record->highest - record->high) * rate;
    record->low += (record->lowest - record->low) * rate;
    return has_fallen ? -margins : margins;
}

/* Returns the alarm of the plainest of the `signs` that is beyond the `limit`. */
static inline int sc_judge_signs(sc_detector *detector, const sc_watched *step, const sc_real *signs, sc_real limit,
                                 sc_real *strongest) {
    const sc_real rounding = ((sc_real)1e-13 + 4 * SC_ROUNDING) * sc_abs(signs[SC_VALUE_SIGN]);
    int alarm = 0;
    *strongest = 0;
    for (int sign = 0; sign < SC_SIGNS; sign++) {
        const sc_real age =
            sign == SC_SHIFT_SIGN || sign == SC_MISFIT_SIGN ? detector->count - (sc_real)step->cycle : detector->count;
        const sc_real share = sign == SC_VALUE_SIGN || sign == SC_ERROR_SIGN ? (sc_real)0.7 : (sc_real)0.175;
        const sc_real judged = sign == SC_VALUE_SIGN ? step->value : signs[sign];
        const sc_real noise = share * detector->noise + rounding;
        const sc_real margins =
            age > 0 ? sc_judge(detector->records + sign, sign, signs[sign], judged, age, noise, limit) : 0;
        *strongest = sc_max(*strongest, sc_abs(margins));
        if (sc_abs(margins) > limit && (!alarm || (sign == SC_ERROR_SIGN && alarm * alarm > 1))) {
            alarm = margins > 0 ? sign + 1 : -sign - 1;
        }
    }
    return alarm;
}

/* Returns the alarm, and sets by how many margins the `strongest` sign broke its record. */
static inline int sc_watch(sc_detector *detector, const sc_watched *step, sc_real limit, sc_real *strongest) {
    const sc_real value = step->value;
    const sc_real count = detector->count = sc_min(detector->count + 1, (sc_real)1e7);
    const sc_real previous = count > 1 ? detector->previous : value;
    const sc_real error = sc_abs(value - (sc_is_nan(step->forecast) ? previous : step->forecast));
    const sc_record *values = detector->records + SC_VALUE_SIGN;
    const sc_real range = count > SC_UNJUDGED_STEPS ? values->high - values->low : 0;
    const sc_real held = range > 0 ? sc_clip(value, values->low - range / 5, values->high + range / 5) : value;
    const sc_real distance = sc_follow_profile(detector, step, held);
    const sc_real known_distance = sc_is_nan(distance) ? 0 : distance;
    detector->level += (held - detector->level) * sc_max(SC_SIGN_RATE, 1 / count);
    detector->shift += (known_distance - detector->shift) * SC_SIGN_RATE;
    detector->misfit += (sc_abs(known_distance) - detector->misfit) * SC_SIGN_RATE;
    detector->run = value == previous ? detector->run + 1 : 0;
    detector->previous = value;
    const sc_real surprise = sc_is_nan(distance) ? error : sc_min(error, sc_abs(distance));
    const sc_real signs[SC_SIGNS] = {held, detector->level, detector->shift, surprise, detector->misfit, detector->run};
    const int alarm = sc_judge_signs(detector, step, signs, limit, strongest);
    detector->noise +=
        ((range > 0 ? sc_min(error, range) : error) - detector->noise) * sc_max(SC_SPREAD_RATE, 1 / count);
    const int was_foreseen = sc_abs(value - step->forecast) < sc_abs(value - previous) / 4;
    const int begins = detector->rest == 0 && !was_foreseen;
    detector->rest = *strongest > limit ? (sc_real)SC_REST_STEPS : sc_max(detector->rest - 1, 0);
    return begins ? alarm : 0;
}

#endif
