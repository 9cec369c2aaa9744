/* Medians, and other values by their rank. */
#ifndef SC_RANKS_H
#define SC_RANKS_H

#include "sc_vectors.h"

enum { SC_NARROW = 24, SC_MOST_NARROWINGS = 6 };

/* Moves the values under the `pivot`, or with `ties` also those equal to it, to the front, and counts them. It has no
 * branch, as a processor would guess half of them wrong. */
static inline int32_t sc_partition(sc_real *values, int32_t count, sc_real pivot, int ties) {
    int32_t front = 0;
    for (int32_t at = 0; at < count; at++) {
        const sc_real value = values[at];
        values[at] = values[front];
        values[front] = value;
        front += ties ? !(value > pivot) : value < pivot;
    }
    return front;
}

/* Puts the value of this `rank` in its sorted place, with no smaller one after it. */
static inline void sc_select(sc_real *values, int32_t count, int32_t rank) {
    while (count > 1) {
        const sc_real one = values[count / 4];
        const sc_real other = values[count - 1 - count / 4];
        const sc_real pivot = sc_clip(values[count / 2], sc_min(one, other), sc_max(one, other));
        int32_t front = sc_partition(values, count, pivot, 0);
        if (rank < front) {
            count = front;
            continue;
        }
        if (!front) { /* the pivot is the least, and may have many equals */
            front = sc_partition(values, count, pivot, 1);
            if (rank < front) {
                return;
            }
        }
        values += front;
        count -= front;
        rank -= front;
    }
}

/* The value at a `rank` from 0, which may lie between two. It reorders the `values`. */
SC_APART sc_real sc_ranked(sc_real *values, int32_t count, sc_real rank) {
    const int32_t below = (int32_t)rank;
    sc_select(values, count, below);
    sc_real above = values[count - 1];
    for (int32_t at = below + 1; at < count; at++) {
        above = sc_min(above, values[at]);
    }
    return values[below] + (rank - (sc_real)below) * (above - values[below]);
}

/* The middle values lie from `low` to under `high`. So many are `below` the first, and so many `before` the second. */
typedef struct {
    sc_real low, high;
    int32_t below, before;
} sc_bracket;

/* Closes in on the median of the `known` values by counting, which takes a fraction of the time that ordering does.
 * They lie in the `extent`, and it first tries its mean, give or take a `margin`. A poor guess only leaves it wider. */
static inline sc_bracket sc_bracket_median(const sc_real *values, int32_t count, int32_t known, sc_extent extent,
                                           sc_real margin) {
    sc_bracket bracket = {extent.least, SC_INFINITY, 0, known};
    sc_real trial = extent.mean;
    for (int turn = 0; turn < SC_MOST_NARROWINGS && bracket.before - bracket.below > SC_NARROW; turn++) {
        const int32_t below = sc_count_below(values, count, trial);
        if (below <= (known - 1) / 2 && below >= bracket.below) {
            bracket.low = trial;
            bracket.below = below;
        } else if (below > known / 2 && below <= bracket.before) {
            bracket.high = trial;
            bracket.before = below;
        }
        const int is_low_further = bracket.below + bracket.before < known;
        if (!bracket.below || bracket.before == known) {
            trial += is_low_further ? -margin : margin;
            margin *= 2;
        } else { /* it aims a little short of the middle, so that the further end is the one to move */
            const int32_t aim = known / 2 + (is_low_further ? -SC_NARROW / 4 : SC_NARROW / 4);
            trial = bracket.low + (bracket.high - bracket.low) * (sc_real)(aim - bracket.below) /
                                      (sc_real)(bracket.before - bracket.below);
        }
    }
    return bracket;
}

/* The median that a `bracket` holds. `scratch` is as long as the `values`, and may be them. */
static inline sc_real sc_median_in(const sc_real *values, int32_t count, int32_t known, const sc_bracket *bracket,
                                   sc_real *scratch) {
    const sc_real low = bracket->low;
    const sc_real high = bracket->high;
    ptrdiff_t kept = 0;
    for (int32_t at = 0; at < count; at++) {
        const sc_real value = values[at];
        scratch[kept] = value;
        kept += (value >= low) & (value < high);
    }
    const sc_real rank = (sc_real)(known - 1) / 2 - (sc_real)bracket->below;
    return rank <= (sc_real)(kept - 1) ? sc_ranked(scratch, (int32_t)kept, rank) : SC_NAN; /* only if they overflowed */
}

#endif
