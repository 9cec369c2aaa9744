/* One step of learning. It mirrors `edge/learning/step.py` and `widths.py`. */
#ifndef SC_LEARN_H
#define SC_LEARN_H

#include "sc_regime.h"

#define SC_WIDTH_RATE ((sc_real)0.015)
enum { SC_MOST_WIDTH_SCALE = 4, SC_USUAL_WIDTH = 3 };

/* A forecast as the bundle gives it, [horizon] each. `centers`, `lower` and `upper` are [levels, horizon].
 * `spread` is the standard deviation of its window. */
typedef struct {
    const sc_real *values, *low, *high, *centers;
    sc_real *lower, *upper;
    sc_real spread;
} sc_uncorrected;

/* For an array that is all 0, with one level. It mirrors `Layout.reused_or_new`. */
static inline void sc_start_learning(const sc_learner *learner, sc_real level) {
    learner->levels[0] = level;
    learner->cells->position = learner->cells->previous = SC_NAN;
    sc_set_all(learner->waiting_ends, 2 * learner->waiting_rows, SC_NAN);
    sc_start_again(learner, 0);
}

/* Adds `distance` to all that is in the series' own units, so that it can be measured from a new origin. */
static inline void sc_move_learner(const sc_learner *learner, sc_real distance) {
    learner->cells->previous += distance;
    learner->cells->level += distance;
    learner->cells->slow_level += distance;
    for (int32_t slot = 0; slot < learner->layout->short_cycle + learner->layout->long_cycle; slot++) {
        learner->short_profile[slot] += distance; /* the long profile follows the short one */
    }
    for (int32_t row = 0; row < learner->waiting_rows; row++) {
        learner->waiting[row].uncorrected += distance;
    }
    for (int32_t end = 0; end < 2 * learner->layout->levels * learner->waiting_rows; end++) {
        learner->waiting_ends[end] += distance;
    }
}

/* What closed the newest step was only a part of it. It then counts as long ago, so no forecast waits for a value. */
static inline void sc_withdraw_newest(const sc_learner *learner) {
    const int32_t long_ago = SC_POSITIONS / 256;
    if (!sc_is_nan(learner->cells->position)) {
        learner->cells->position = (sc_real)sc_modulo((int32_t)learner->cells->position - long_ago, SC_POSITIONS);
    }
}

/* Steps that were skipped made no forecast, so their rows are emptied. Returns whether none was. */
static inline int sc_skip_to(const sc_learner *learner, int32_t position) {
    const sc_layout *layout = learner->layout;
    const sc_real before = learner->cells->position;
    learner->cells->position = (sc_real)position;
    if (!(before >= 0 && before < (sc_real)SC_POSITIONS)) {
        sc_first_limits(learner);
        return 0;
    }
    const int32_t skipped = sc_modulo(position - (int32_t)before - 1, SC_POSITIONS);
    for (int32_t anchor = 0; anchor < layout->anchors; anchor++) {
        for (int32_t back = 1; back <= skipped && back <= layout->anchor[anchor]; back++) {
            const int32_t row = sc_waiting_row(layout, anchor, position - back);
            learner->waiting[row].uncorrected = SC_NAN;
            for (int32_t level = 0; level < layout->levels; level++) {
                sc_set_all(sc_waiting_ends(learner, level, row), 2, SC_NAN);
            }
        }
    }
    return !skipped;
}

/* Adaptive conformal inference: an interval widens after a miss, and narrows after a hit. */
static inline void sc_learn_width(const sc_learner *learner, int32_t level, int32_t position, sc_real value) {
    const sc_real allowed = 1 - learner->levels[level] / 100;
    const sc_real rate = SC_WIDTH_RATE / SC_MATH(sqrt)(allowed * (1 - allowed));
    sc_real *width_scale = learner->width_scale + sc_row_start(level, learner->layout->anchors);
    for (int32_t anchor = 0; anchor < learner->layout->anchors; anchor++) {
        const sc_real *ends = sc_waiting_ends(learner, level, sc_waiting_row(learner->layout, anchor, position));
        if (!sc_is_nan(ends[0])) {
            const sc_real missed = value < ends[0] || value > ends[1] ? 1 : 0;
            width_scale[anchor] = sc_held(width_scale[anchor] + rate * (missed - allowed), SC_MOST_WIDTH_SCALE);
        }
    }
}

/* After a restart the bundle's intervals may be in other units, so from then on they follow the recent errors. */
static inline void sc_shift_widths(const sc_learner *learner, const sc_uncorrected *uncorrected, sc_real value) {
    sc_cells *cells = learner->cells;
    if (!learner->layout->levels || cells->has_restarted == 0) {
        return;
    }
    const sc_waiting *due = learner->waiting;
    const sc_real error = sc_abs(value - due->uncorrected - due->scale * due->correction * sc_trust(learner, 0));
    const sc_real end = uncorrected->upper[0] < SC_INFINITY ? uncorrected->upper[0] : uncorrected->lower[0];
    const sc_real width = sc_abs(end - uncorrected->centers[0]);
    if (error > 0 && width > 0) {
        cells->width_shift += (SC_MATH(log)(SC_USUAL_WIDTH * error / width) - cells->width_shift) / (cells->age + 1);
    }
}

/* Values often lie exactly on a bound. In float32 an `end` there drifts while it waits, and they would count as misses.
 */
static inline sc_real sc_slack_on_bound(const sc_uncorrected *uncorrected, int32_t step, sc_real end, sc_real size) {
    const int is_on_bound = end == uncorrected->low[step] || end == uncorrected->high[step];
    return is_on_bound && SC_ROUNDING > 0 ? SC_ROUNDING * (1000 * size + 100 * sc_abs(end)) : 0;
}

/* Moves one interval along with the corrected `values`, and scales its width. An end that lay on a bound stays there,
 * but after a restart the lower one then mirrors the upper. */
static inline void sc_adapt_interval(const sc_learner *learner, int32_t level, int32_t position, int is_new,
                                     const sc_uncorrected *uncorrected, const sc_real *values) {
    const sc_layout *layout = learner->layout;
    const size_t start = sc_row_start(level, layout->horizon);
    sc_real *lower = uncorrected->lower + start;
    sc_real *upper = uncorrected->upper + start;
    sc_real factor_before = 0;
    for (int32_t anchor = 0, at = 0; anchor < layout->anchors; anchor++) {
        const sc_real anchor_factor =
            SC_MATH(exp)(learner->width_scale[level * layout->anchors + anchor] + learner->cells->width_shift);
        for (; at < layout->anchor[anchor]; at++) {
            const sc_real share = sc_anchor_share(layout, anchor, at + 1);
            const sc_real factor = share * anchor_factor + (1 - share) * factor_before;
            const sc_real center = uncorrected->centers[start + (size_t)at];
            const sc_real moved = center - uncorrected->values[at] + values[at];
            const int is_off_bound = lower[at] > uncorrected->low[at];
            if (is_off_bound || learner->cells->has_restarted != 0) {
                const sc_real distance = is_off_bound ? lower[at] - center : center - upper[at];
                lower[at] = sc_clip(moved + factor * distance, uncorrected->low[at], uncorrected->high[at]);
            }
            if (upper[at] < uncorrected->high[at]) {
                upper[at] = sc_clip(moved + factor * (upper[at] - center), uncorrected->low[at], uncorrected->high[at]);
            }
        }
        if (is_new) {
            sc_real *ends = sc_waiting_ends(learner, level, sc_waiting_row(layout, anchor, position));
            const int32_t last = layout->anchor[anchor] - 1;
            const sc_real size = upper[last] - lower[last] + learner->cells->scale;
            ends[0] = lower[last] - sc_slack_on_bound(uncorrected, last, lower[last], size);
            ends[1] = upper[last] + sc_slack_on_bound(uncorrected, last, upper[last], size);
        }
        factor_before = anchor_factor;
    }
}

/* Learns from the `value` that completes the step `number`, writes the corrected `values` [horizon], and adapts the
 * intervals in place. `phase` numbers the step on the local clock. With a `value` of NaN, nothing is learnt. */
static inline void sc_learn(const sc_learner *learner, int64_t number, int64_t phase, sc_real value,
                            const sc_uncorrected *uncorrected, sc_real *values) {
    const sc_layout *layout = learner->layout;
    const int32_t position = (int32_t)((uint64_t)number % SC_POSITIONS);
    const int has_value = !sc_is_nan(value) && !sc_is_stuck(learner->cells, value);
    const int is_new = has_value && sc_is_familiar(learner, uncorrected->spread);
    if (is_new) {
        const int follows = sc_skip_to(learner, position);
        sc_shift_widths(learner, uncorrected, value);
        sc_learn_value(learner, position, phase, value, follows);
        for (int32_t level = 0; level < layout->levels; level++) {
            sc_learn_width(learner, level, position, value);
        }
    }
    memcpy(values, uncorrected->values, (size_t)layout->horizon * sizeof *values);
    if (learner->cells->position == (sc_real)position) { /* the inputs describe the newest step that had a value */
        sc_correct(learner, position, phase, is_new, values);
    }
    for (int32_t step = 0; step < layout->horizon; step++) {
        values[step] = sc_clip(values[step], uncorrected->low[step], uncorrected->high[step]);
    }
    for (int32_t level = 0; level < layout->levels && learner->cells->strange == 0; level++) {
        sc_adapt_interval(learner, level, position, is_new, uncorrected, values);
    }
}

#endif
