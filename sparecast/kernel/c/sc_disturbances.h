/* Makes sentinels, lone spikes, and the values before a shift of level missing. It mirrors `core/sentinels.py` and
 * `core/disturbances.py`, which give the reasons. Every `window` here is as long as its history, and may hold NaN. */
#ifndef SC_DISTURBANCES_H
#define SC_DISTURBANCES_H

#include "sc_history.h"
#include "sc_ranks.h"

enum { SC_SPIKE = 10, SC_MOST_SPIKES = 3, SC_SHIFT = 4, SC_FEWEST_VALUES = 12, SC_FEWEST_SINCE = 6, SC_VARIED = 10 };
enum { SC_LARGE_SENTINEL = 999 };

/* Numbers such as -999 that loggers write where a value is missing. */
typedef struct {
    int32_t count;
    const sc_real *sentinel; /* [count], in rising order */
} sc_usual_sentinels;

/* Whether a sentinel lies within `slack` of `value`. */
static inline int sc_is_near_sentinel(const sc_usual_sentinels *sentinels, sc_real value, sc_real slack) {
    int32_t first = 0;
    for (int32_t last = sentinels->count; first < last;) {
        const int32_t middle = (first + last) / 2;
        const int is_below = sentinels->sentinel[middle] < value - slack;
        first = is_below ? middle + 1 : first;
        last = is_below ? last : middle;
    }
    return first < sentinels->count && sentinels->sentinel[first] <= value + slack;
}

typedef struct {
    int32_t count;
    sc_real mean, variance;
} sc_moments;

/* Of the known values, of which there must be one. */
SC_APART sc_moments sc_moments_of(const sc_real *window, int32_t length) {
    const sc_real newest = window[sc_newest_known(window, length)];
    sc_real counts[SC_LANES] = {0};
    sc_real sums[SC_LANES] = {0};
    sc_real squares[SC_LANES] = {0};
    SC_FOR_EACH(length, {
        const sc_real distance = sc_if_known(window[at], window[at] - newest);
        counts[lane] += sc_if_known(window[at], 1);
        sums[lane] += distance;
        squares[lane] += distance * distance;
    });
    sc_moments moments = {(int32_t)sc_total(counts), sc_total(sums), sc_total(squares)};
    const sc_real offset = moments.mean / (sc_real)moments.count;
    moments.mean = newest + offset;
    moments.variance = sc_max(moments.variance / (sc_real)moments.count - offset * offset, 0);
    return moments;
}

static inline int32_t sc_occurrences(const sc_real *values, int32_t count, sc_real wanted) {
    int32_t found = 0;
    for (int32_t at = 0; at < count; at++) {
        found += values[at] == wanted;
    }
    return found;
}

/* The values that look like no sentinel. They are counted only up to SC_VARIED distinct ones. */
typedef struct {
    int32_t distinct;
    sc_real least, most;
} sc_others;

static inline sc_others sc_others_of(const sc_history *history, const sc_usual_sentinels *sentinels) {
    sc_others others = {0, SC_INFINITY, -SC_INFINITY};
    for (int32_t at = sc_next_known(history, -1); at < history->length; at = sc_next_known(history, at)) {
        const sc_real value = history->values[at];
        if (!sc_is_near_sentinel(sentinels, value, 0)) {
            others.distinct += others.distinct < SC_VARIED && !sc_occurrences(history->values, at, value);
            others.least = sc_min(others.least, value);
            others.most = sc_max(others.most, value);
        }
    }
    return others;
}

static inline int sc_is_sentinel(sc_real sentinel, int32_t count, sc_others others) {
    if (!others.distinct) {
        return sentinel <= -99 || sentinel > 999;
    }
    if (sentinel > 0) {
        const int is_no_price =
            sentinel > 999 || (others.distinct >= SC_VARIED && (sentinel == 999 || others.most < sentinel / 5));
        return others.most / sentinel < (sc_real)0.4 && is_no_price;
    }
    if (sentinel > -99) {
        return count > 1 && others.least >= 0 && others.most < -sentinel;
    }
    const int is_far = others.least - sentinel > (others.most - others.least) / 2;
    return others.least > sentinel / 2 && (sentinel <= -999 || count > 1 || is_far);
}

/* Looks only if the least or the greatest value is a sentinel of at least the `smallest` size. Returns how many values
 * it has made missing. */
SC_APART int32_t sc_remove_sentinels(const sc_history *history, const sc_usual_sentinels *sentinels, sc_real smallest,
                                     sc_real *window) {
    const sc_real *values = history->values;
    sc_real least = SC_INFINITY;
    sc_real most = -SC_INFINITY;
    int32_t known = 0;
    int32_t removed = 0;
    for (int32_t at = 0; at < history->length; at++) {
        known += !sc_is_nan(values[at]);
        least = sc_min(values[at], least);
        most = sc_max(values[at], most);
    }
    if (!(sc_abs(least) >= smallest && sc_is_near_sentinel(sentinels, least, 0)) &&
        !(sc_abs(most) >= smallest && sc_is_near_sentinel(sentinels, most, 0))) {
        return 0;
    }
    const sc_others others = sc_others_of(history, sentinels);
    for (int32_t which = 0; which < sentinels->count; which++) {
        const sc_real sentinel = sentinels->sentinel[which];
        const int is_outside = sentinel < others.least || sentinel > others.most;
        const int32_t count =
            is_outside && least <= sentinel && sentinel <= most ? sc_occurrences(values, history->length, sentinel) : 0;
        if (count && sc_is_sentinel(sentinel, count, others)) {
            removed += count;
            for (int32_t at = 0; at < history->length; at++) {
                window[at] = values[at] == sentinel ? SC_NAN : window[at];
            }
        }
    }
    if (removed == known) { /* nothing would be left to forecast from */
        sc_measure_from(history, sc_newest_known(values, history->length), window);
        return 0;
    }
    return removed;
}

/* Whether two values further than `distance` from the `median` lie a whole number of seasons apart. */
static inline int sc_recurs(const sc_real *window, int32_t length, int32_t season, sc_real median, sc_real distance) {
    int recurs = 0;
    for (int32_t at = 0; at < length && season > 1; at++) {
        for (int32_t later = at + season; later < length && sc_abs(window[at] - median) > distance; later += season) {
            recurs |= sc_abs(window[later] - median) > distance;
        }
    }
    return recurs;
}

/* Returns how many it has made missing. `scratch` is as long as the window. */
SC_APART int32_t sc_remove_spikes(sc_real *window, int32_t length, int32_t season, sc_real *scratch) {
    int32_t known = 0;
    for (int32_t at = 0; at < length; at++) {
        scratch[known] = window[at];
        known += !sc_is_nan(window[at]);
    }
    if (known < SC_FEWEST_VALUES) {
        return 0;
    }
    const sc_real median = sc_ranked(scratch, known, (sc_real)(known - 1) / 2);
    sc_real furthest[SC_MOST_SPIKES + 1] = {0};
    for (int32_t at = 0; at < length; at++) {
        sc_real distance = sc_abs(window[at] - median);
        for (int place = 0; place <= SC_MOST_SPIKES && distance > furthest[SC_MOST_SPIKES]; place++) {
            const sc_real nearer = sc_min(distance, furthest[place]);
            furthest[place] = sc_max(distance, furthest[place]);
            distance = nearer;
        }
    }
    int spikes = SC_MOST_SPIKES;
    while (spikes && !(furthest[spikes] > 0 && furthest[spikes - 1] > SC_SPIKE * furthest[spikes])) {
        spikes--;
    }
    if (!spikes || sc_abs(window[sc_newest_known(window, length)] - median) > furthest[spikes] ||
        sc_recurs(window, length, season, median, furthest[spikes])) {
        return 0;
    }
    for (int32_t at = 0; at < length; at++) {
        window[at] = sc_abs(window[at] - median) > furthest[spikes] ? SC_NAN : window[at];
    }
    return spikes;
}

/* Where the window stepped to a level that it has kept for at least a `season`, or 0 if it did not. */
SC_APART int32_t sc_start_of_new_level(const sc_real *window, int32_t length, int32_t season) {
    const sc_moments all = sc_moments_of(window, length);
    sc_real sum = 0;
    sc_real best = -1;
    int32_t split = 0;
    for (int32_t at = 0, before = 0; at < length; at++) {
        if (!sc_is_nan(window[at])) {
            const sc_real explained = before ? sum / (sc_real)before * (sum / (sc_real)(all.count - before)) : -1;
            split = explained > best ? at : split;
            best = sc_max(explained, best);
            sum += window[at] - all.mean;
            before++;
        }
    }
    if (all.count < SC_FEWEST_VALUES || !split) {
        return 0;
    }
    const sc_moments old = sc_moments_of(window, split);
    const sc_moments since = sc_moments_of(window + split, length - split);
    const sc_real step = sc_abs(old.mean - since.mean);
    const int is_abrupt = sc_abs(window[split] - window[sc_newest_known(window, split)]) > step / 2;
    const int has_lasted = since.count >= season && since.count >= SC_FEWEST_SINCE;
    const int is_large = step * step > sc_max(SC_SHIFT * SC_SHIFT * since.variance, 9 * old.variance);
    return has_lasted && is_abrupt && is_large ? split : 0;
}

#endif
