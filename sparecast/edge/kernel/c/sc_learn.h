/* One step of learning. It mirrors `edge/learning/step.py` and `widths.py`. */
#ifndef SC_LEARN_H
#define SC_LEARN_H

#include "sc_correction.h"

#define SC_WIDTH_RATE ((sc_real)0.015)
enum { SC_MOST_STRETCH = 4 };

/* A forecast as the bundle gives it, [horizon] each. `centers`, `lower` and `upper` are [levels, horizon]. */
typedef struct {
    const sc_real *values, *low, *high, *centers;
    sc_real *lower, *upper;
} sc_plain;

/* For an array that is all 0, with one level. It mirrors `Layout.fitted`. */
static inline void sc_start_learning(const sc_learnt *learnt, sc_real level) {
    learnt->levels[0] = level;
    learnt->cells->position = learnt->cells->previous = SC_NAN;
    sc_set_all(learnt->waiting_ends, 2 * learnt->waiting_rows, SC_NAN);
    sc_start_again(learnt, 0);
}

/* Adds `distance` to all that is in the series' own units, so that it can be measured from a new origin. */
static inline void sc_move_learnt(const sc_learnt *learnt, sc_real distance) {
    learnt->cells->previous += distance;
    learnt->cells->level += distance;
    learnt->cells->slow_level += distance;
    for (int32_t slot = 0; slot < learnt->layout->short_cycle + learnt->layout->long_cycle; slot++) {
        learnt->short_profile[slot] += distance; /* the long profile follows the short one */
    }
    for (int32_t row = 0; row < learnt->waiting_rows; row++) {
        learnt->waiting[row].plain += distance;
    }
    for (int32_t end = 0; end < 2 * learnt->layout->levels * learnt->waiting_rows; end++) {
        learnt->waiting_ends[end] += distance;
    }
}

/* What closed the newest step was only a part of it. It then counts as long ago, so no forecast waits for a value. */
static inline void sc_withdraw_newest(const sc_learnt *learnt) {
    const int32_t long_ago = SC_POSITIONS / 256;
    if (!sc_is_nan(learnt->cells->position)) {
        learnt->cells->position = (sc_real)sc_modulo((int32_t)learnt->cells->position - long_ago, SC_POSITIONS);
    }
}

/* Steps that were skipped made no forecast, so their rows are emptied. Returns whether none was. */
static inline int sc_skip_to(const sc_learnt *learnt, int32_t position) {
    const sc_layout *layout = learnt->layout;
    const sc_real before = learnt->cells->position;
    learnt->cells->position = (sc_real)position;
    if (!(before >= 0 && before < (sc_real)SC_POSITIONS)) {
        sc_first_limits(learnt);
        return 0;
    }
    const int32_t skipped = sc_modulo(position - (int32_t)before - 1, SC_POSITIONS);
    for (int32_t anchor = 0; anchor < layout->anchors; anchor++) {
        for (int32_t back = 1; back <= skipped && back <= layout->anchor[anchor]; back++) {
            const int32_t row = sc_waiting_row(layout, anchor, position - back);
            learnt->waiting[row].plain = SC_NAN;
            for (int32_t level = 0; level < layout->levels; level++) {
                sc_set_all(sc_waiting_ends(learnt, level, row), 2, SC_NAN);
            }
        }
    }
    return !skipped;
}

/* Adaptive conformal inference: an interval widens after a miss, and narrows after a hit. */
static inline void sc_learn_width(const sc_learnt *learnt, int32_t level, int32_t position, sc_real value) {
    const sc_real allowed = 1 - learnt->levels[level] / 100;
    const sc_real rate = SC_WIDTH_RATE / SC_MATH(sqrt)(allowed * (1 - allowed));
    sc_real *stretch = learnt->stretch + sc_row_start(level, learnt->layout->anchors);
    for (int32_t anchor = 0; anchor < learnt->layout->anchors; anchor++) {
        const sc_real *ends = sc_waiting_ends(learnt, level, sc_waiting_row(learnt->layout, anchor, position));
        if (!sc_is_nan(ends[0])) {
            const sc_real missed = value < ends[0] || value > ends[1] ? 1 : 0;
            stretch[anchor] = sc_held(stretch[anchor] + rate * (missed - allowed), SC_MOST_STRETCH);
        }
    }
}

/* Values often lie exactly on a bound. In float32 an `end` there drifts while it waits, and they would count as misses.
 */
static inline sc_real sc_slack_on_bound(const sc_plain *plain, int32_t step, sc_real end, sc_real size) {
    const int is_on_bound = end == plain->low[step] || end == plain->high[step];
    return is_on_bound && SC_ROUNDING > 0 ? SC_ROUNDING * (1000 * size + 100 * sc_abs(end)) : 0;
}

/* Moves one interval along with the corrected `values`, and stretches it. An end that lay on a bound stays there. */
static inline void sc_adapt_interval(const sc_learnt *learnt, int32_t level, int32_t position, int is_new,
                                     const sc_plain *plain, const sc_real *values) {
    const sc_layout *layout = learnt->layout;
    const size_t start = sc_row_start(level, layout->horizon);
    sc_real *lower = plain->lower + start;
    sc_real *upper = plain->upper + start;
    sc_real factor_before = 0;
    for (int32_t anchor = 0, at = 0; anchor < layout->anchors; anchor++) {
        const sc_real anchor_factor = SC_MATH(exp)(learnt->stretch[level * layout->anchors + anchor]);
        for (; at < layout->anchor[anchor]; at++) {
            const sc_real share = sc_anchor_share(layout, anchor, at + 1);
            const sc_real factor = share * anchor_factor + (1 - share) * factor_before;
            const sc_real center = plain->centers[start + (size_t)at];
            const sc_real moved = center - plain->values[at] + values[at];
            if (lower[at] > plain->low[at]) {
                lower[at] = sc_clip(moved + factor * (lower[at] - center), plain->low[at], plain->high[at]);
            }
            if (upper[at] < plain->high[at]) {
                upper[at] = sc_clip(moved + factor * (upper[at] - center), plain->low[at], plain->high[at]);
            }
        }
        if (is_new) {
            sc_real *ends = sc_waiting_ends(learnt, level, sc_waiting_row(layout, anchor, position));
            const int32_t last = layout->anchor[anchor] - 1;
            const sc_real size = upper[last] - lower[last] + learnt->cells->scale;
            ends[0] = lower[last] - sc_slack_on_bound(plain, last, lower[last], size);
            ends[1] = upper[last] + sc_slack_on_bound(plain, last, upper[last], size);
        }
        factor_before = anchor_factor;
    }
}

/* Learns from the `value` that completes the step `number`, writes the corrected `values` [horizon], and adapts the
 * intervals in place. `phase` numbers the step on the local clock. With a `value` of NaN, nothing is learnt. */
static inline void sc_learn(const sc_learnt *learnt, int64_t number, int64_t phase, sc_real value,
                            const sc_plain *plain, sc_real *values) {
    const sc_layout *layout = learnt->layout;
    const int32_t position = (int32_t)((uint64_t)number % SC_POSITIONS);
    const int is_new = !sc_is_nan(value) && !sc_is_stuck(learnt->cells, value);
    if (is_new) {
        sc_learn_value(learnt, position, phase, value, sc_skip_to(learnt, position));
        for (int32_t level = 0; level < layout->levels; level++) {
            sc_learn_width(learnt, level, position, value);
        }
    }
    memcpy(values, plain->values, (size_t)layout->horizon * sizeof *values);
    if (learnt->cells->position == (sc_real)position) { /* the inputs describe the newest step that had a value */
        sc_correct(learnt, position, phase, is_new, values);
    }
    for (int32_t step = 0; step < layout->horizon; step++) {
        values[step] = sc_clip(values[step], plain->low[step], plain->high[step]);
    }
    for (int32_t level = 0; level < layout->levels; level++) {
        sc_adapt_interval(learnt, level, position, is_new, plain, values);
    }
}

#endif
