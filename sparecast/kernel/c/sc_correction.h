/* A ridge regression of a series' errors, with forgetting. It mirrors `edge/learning/correction.py`, which gives the
 * reasons. */
#ifndef SC_CORRECTION_H
#define SC_CORRECTION_H

#include "sc_learner.h"

enum {
    SC_MEMORY = 4000,
    SC_GUARD_MEMORY = 500,
    SC_SCALE_MEMORY = 256,
    SC_REFIT_STEPS = 16,
    SC_FEWEST_ROWS = 20,
    SC_RIDGE_ROWS = 2,
    SC_LIMIT = 5,
    SC_MOST_EXTREMES = 3,
    SC_FIRST_ERROR_LIMIT = 10,
    SC_FIRST_INPUT_LIMIT = 100,
    SC_FIRST_STEPS = 48,
    SC_FIRST_RATIO = 50
};
enum { SC_LEVEL_COLUMN = 1, SC_SHORT_SURPRISE_COLUMN = 7, SC_LONG_SURPRISE_COLUMN = 9, SC_ERROR_COLUMN = SC_INPUTS };

#define SC_NEAR_LIMIT ((sc_real)0.9)
#define SC_EXTREME_WEIGHT ((sc_real)0.05)
#define SC_SMALLEST_SCALE ((sc_real)1e-20)
#define SC_SLOW_LEVEL_RATE ((sc_real)(1.0 / 500))
#define SC_LEVEL_RATE ((sc_real)(1.0 / 24))
#define SC_HARM_RATE ((sc_real)(1.0 / 32))
#define SC_SOME_HARM ((sc_real)0.06)
#define SC_SHORT_RATE ((sc_real)0.15)
#define SC_LONG_RATE ((sc_real)0.3)
#define SC_ERROR_RATE ((sc_real)0.1)

/* NaN stays NaN. */
static inline sc_real sc_held(sc_real value, sc_real limit) {
    return value > limit ? limit : value < -limit ? -limit : value;
}

static inline int sc_is_stuck(sc_cells *cells, sc_real value) {
    const sc_real longest = 8 + 2 * cells->usual_run;
    if (value == cells->previous) {
        cells->run += 1;
        return cells->run > longest;
    }
    cells->usual_run = sc_max(cells->usual_run * (1 - (sc_real)1 / SC_GUARD_MEMORY), sc_min(cells->run, longest));
    cells->run = 0;
    return 0;
}

static inline void sc_first_limits(const sc_learner *learner) {
    sc_set_all(learner->limits, learner->layout->anchors * SC_COLUMNS, SC_FIRST_INPUT_LIMIT);
    learner->limits[SC_ERROR_COLUMN] = SC_FIRST_ERROR_LIMIT;
}

static inline void sc_forget_values(const sc_learner *learner) {
    sc_set_all(learner->short_profile, learner->layout->short_cycle, SC_NAN);
    sc_set_all(learner->long_profile, learner->layout->long_cycle, SC_NAN);
    learner->cells->outliers = learner->cells->count = learner->cells->mean_surprise = 0;
    for (int32_t anchor = 0; anchor < learner->layout->anchors; anchor++) {
        learner->totals[anchor].gain = learner->totals[anchor].effort = 0;
    }
}

static inline void sc_start_again(const sc_learner *learner, sc_real scale) {
    const int32_t anchors = learner->layout->anchors;
    learner->cells->scale = scale;
    learner->cells->scale_count = 0;
    sc_set_all(learner->products, anchors * SC_PRODUCTS, 0);
    sc_set_all(learner->coefficients, anchors * SC_INPUTS, 0);
    sc_set_all(learner->short_errors, learner->layout->short_cycle, 0);
    for (int32_t anchor = 0; anchor < anchors; anchor++) {
        learner->totals[anchor].rows = 0;
    }
    for (int32_t row = 0; row < learner->waiting_rows; row++) {
        learner->waiting[row].uncorrected = SC_NAN;
    }
    sc_forget_values(learner);
}

static inline void sc_track_scale(const sc_learner *learner, sc_real size) {
    sc_cells *cells = learner->cells;
    const sc_real scale = cells->scale;
    if (size <= SC_SMALLEST_SCALE || (scale != 0 && cells->run != 0)) {
        return;
    }
    cells->age = sc_min(cells->age + 1, SC_FIRST_STEPS);
    if (cells->age < SC_FIRST_STEPS && !(scale / SC_FIRST_RATIO < size && size < SC_FIRST_RATIO * scale)) {
        sc_start_again(learner, size);
        return;
    }
    cells->scale_count = sc_min(cells->scale_count + 1, SC_SCALE_MEMORY);
    cells->scale += (sc_min(size, SC_FIRST_ERROR_LIMIT * scale) - scale) / (cells->scale_count + 1);
}

static inline void sc_add_row(const sc_learner *learner, int32_t anchor, const sc_waiting *due, sc_real value) {
    const sc_real *limits = learner->limits + sc_row_start(anchor, SC_COLUMNS);
    sc_real row[SC_COLUMNS];
    memcpy(row, due->inputs, sizeof due->inputs);
    row[SC_ERROR_COLUMN] = sc_held((value - due->uncorrected) / due->scale, limits[SC_ERROR_COLUMN]);
    int extremes = 0;
    for (int column = 0; column < SC_COLUMNS; column++) {
        extremes += sc_abs(row[column]) > SC_NEAR_LIMIT * limits[column];
    }
    const sc_real weight = extremes > SC_MOST_EXTREMES ? SC_EXTREME_WEIGHT : 1;
    sc_real *product = learner->products + sc_row_start(anchor, SC_PRODUCTS);
    for (int column = 0; column < SC_COLUMNS; column++) {
        for (int other = 0; other <= column; other++) {
            *product++ += weight * row[column] * row[other];
        }
    }
    learner->totals[anchor].rows += weight;
    learner->totals[anchor].gain += weight * (due->correction * row[SC_ERROR_COLUMN]);
    learner->totals[anchor].effort += weight * (due->correction * due->correction);
}

/* Moves a profile's `slot` toward `value`, and returns the surprise. A slot that is not known yet starts at `first`. */
static inline sc_real sc_move_slot(sc_real *slot, sc_real value, sc_real first, sc_real rate, sc_real limit) {
    const sc_real surprise = sc_held(value - *slot, limit);
    *slot = sc_is_nan(surprise) ? first : *slot + surprise * rate;
    return surprise;
}

static inline void sc_follow(const sc_learner *learner, int64_t phase, sc_real value, sc_real error, int follows) {
    sc_cells *cells = learner->cells;
    const sc_real *limits = learner->limits;
    const sc_real short_cycle = (sc_real)learner->layout->short_cycle;
    const sc_real long_cycle = (sc_real)learner->layout->long_cycle;
    const int32_t short_slot = sc_modulo((int32_t)(phase % learner->layout->short_cycle), learner->layout->short_cycle);
    const int32_t long_slot = sc_modulo((int32_t)(phase % learner->layout->long_cycle), learner->layout->long_cycle);
    if (cells->outliers > sc_max(short_cycle, 12)) {
        sc_forget_values(learner);
    }
    if (cells->count == 0) {
        cells->level = cells->slow_level = value;
    }
    const sc_real count = cells->count = sc_min(cells->count + 1, 10 * long_cycle + SC_MEMORY);
    const sc_real scale = cells->scale != 0 ? cells->scale : (sc_real)1e30;
    const sc_real error_limit = limits[SC_ERROR_COLUMN] * scale;
    const sc_real short_limit = limits[SC_SHORT_SURPRISE_COLUMN] * scale;
    const sc_real ordinary =
        cells->level + sc_held(value - cells->level, limits[SC_LEVEL_COLUMN] * scale + error_limit);
    cells->level += (ordinary - cells->level) * sc_max(SC_LEVEL_RATE, 1 / count);
    cells->slow_level += (ordinary - cells->slow_level) * sc_max(SC_SLOW_LEVEL_RATE, 1 / count);
    cells->short_surprise = sc_move_slot(learner->short_profile + short_slot, value, ordinary,
                                         sc_max(SC_SHORT_RATE, short_cycle / (count + short_cycle)), short_limit);
    cells->long_surprise =
        sc_move_slot(learner->long_profile + long_slot, value, ordinary,
                     sc_max(SC_LONG_RATE, long_cycle / (count + long_cycle)), limits[SC_LONG_SURPRISE_COLUMN] * scale);
    if (!sc_is_nan(cells->long_surprise)) {
        cells->mean_surprise += (cells->long_surprise - cells->mean_surprise) * SC_LEVEL_RATE;
    }
    cells->outliers = sc_abs(cells->short_surprise) >= short_limit ? cells->outliers + 1 : 0;
    cells->error = sc_held(error, error_limit);
    learner->short_errors[short_slot] += (cells->error - learner->short_errors[short_slot]) * SC_ERROR_RATE;
    cells->change = follows ? value - cells->previous : 0;
    cells->previous = value;
}

/* Where the product of two columns is in a lower triangle, for `other` at most `column`. */
static inline int sc_product_at(int column, int other) { return column * (column + 1) / 2 + other; }

/* Sets the anchor's limits, and solves its regression by Cholesky's method. */
static inline void sc_solve(const sc_learner *learner, int32_t anchor) {
    sc_real *coefficients = learner->coefficients + sc_row_start(anchor, SC_INPUTS);
    sc_real factor[SC_PRODUCTS];
    memcpy(factor, learner->products + sc_row_start(anchor, SC_PRODUCTS), sizeof factor);
    for (int column = 0; column < SC_COLUMNS; column++) {
        sc_real *row = factor + sc_product_at(column, 0);
        const sc_real mean_square = sc_max(row[column] / learner->totals[anchor].rows, 1);
        const sc_real ridge = (sc_real)(SC_RIDGE_ROWS * learner->layout->anchor[anchor]) * mean_square;
        learner->limits[anchor * SC_COLUMNS + column] = SC_LIMIT * SC_MATH(sqrt)(mean_square);
        for (int other = 0; other <= column; other++) {
            const sc_real *above = factor + sc_product_at(other, 0);
            sc_real rest = row[other];
            for (int at = 0; at < other; at++) {
                rest -= row[at] * above[at];
            }
            row[other] = other < column ? rest / above[other] : SC_MATH(sqrt)(sc_max(rest, 0) + ridge);
        }
    }
    for (int column = SC_INPUTS - 1; column >= 0; column--) { /* the error's row holds the first half of the solution */
        sc_real rest = factor[sc_product_at(SC_ERROR_COLUMN, column)];
        for (int later = column + 1; later < SC_INPUTS; later++) {
            rest -= factor[sc_product_at(later, column)] * coefficients[later];
        }
        coefficients[column] = rest / factor[sc_product_at(column, column)];
    }
}

static inline void sc_refit(const sc_learner *learner) {
    const sc_real kept = 1 - (sc_real)SC_REFIT_STEPS / SC_MEMORY;
    const sc_real kept_by_guard = 1 - (sc_real)SC_REFIT_STEPS / SC_GUARD_MEMORY;
    for (int32_t at = 0; at < learner->layout->anchors * SC_PRODUCTS; at++) {
        learner->products[at] *= kept;
    }
    sc_first_limits(learner);
    for (int32_t anchor = 0; anchor < learner->layout->anchors; anchor++) {
        sc_totals *totals = learner->totals + anchor;
        totals->rows *= kept;
        totals->gain *= kept_by_guard;
        totals->effort *= kept_by_guard;
        if (totals->rows >= SC_FEWEST_ROWS) {
            sc_solve(learner, anchor);
        }
    }
}

/* The share of the anchor's correction that would have been best lately. */
static inline sc_real sc_best_share(const sc_learner *learner, int32_t anchor) {
    const sc_totals *totals = learner->totals + anchor;
    return sc_clip(totals->gain / (totals->effort + (sc_real)1e-9), 0, 1);
}

/* The guard. */
static inline sc_real sc_trust(const sc_learner *learner, int32_t anchor) {
    const sc_real harmless =
        learner->cells->harm > SC_SOME_HARM ? SC_MATH(exp)(3 - 3 * learner->cells->harm / SC_SOME_HARM) : 1;
    return learner->cells->outliers > 1 ? 0 : harmless * sc_best_share(learner, anchor);
}

static inline void sc_track_harm(const sc_learner *learner, sc_real error) {
    sc_cells *cells = learner->cells;
    const sc_waiting *due = learner->waiting;
    if (error != 0 && due->scale != 0) {
        const sc_real corrected = sc_abs(error - due->scale * due->correction * sc_best_share(learner, 0));
        const sc_real added = corrected - sc_abs(error);
        const sc_real size = sc_max(added / (2 * due->scale), 1);
        const sc_real rate = sc_min(SC_HARM_RATE * size * size, 1);
        cells->harm = sc_max(cells->harm + (added / (corrected + sc_abs(error)) - cells->harm) * rate, -SC_SOME_HARM);
    }
}

/* Takes in the `value` at `position`. `follows` says whether the step before had one. */
static inline void sc_learn_value(const sc_learner *learner, int32_t position, int64_t phase, sc_real value,
                                  int follows) {
    const sc_real error = value - learner->waiting[0].uncorrected;
    if (!sc_is_nan(error)) {
        sc_track_harm(learner, error);
        sc_track_scale(learner, sc_abs(error));
    }
    for (int32_t anchor = 0; anchor < learner->layout->anchors; anchor++) {
        const sc_waiting *due = learner->waiting + sc_waiting_row(learner->layout, anchor, position);
        if (due->scale > 0 && !sc_is_nan(due->uncorrected)) {
            sc_add_row(learner, anchor, due, value);
        }
    }
    sc_follow(learner, phase, value, sc_is_nan(error) ? 0 : error, follows);
    learner->cells->until_refit -= 1;
    if (learner->cells->until_refit < 0) {
        learner->cells->until_refit = SC_REFIT_STEPS - 1;
        sc_refit(learner);
    }
}

/* The `inputs` for a step with this `uncorrected` forecast, in units of the scale. One that is not known yet is 0. */
static inline void sc_correction_inputs(const sc_learner *learner, int32_t short_slot, int32_t long_slot,
                                        sc_real uncorrected, sc_real *inputs) {
    const sc_cells *cells = learner->cells;
    const int has_short = !sc_is_nan(cells->short_surprise);
    const int has_long = !sc_is_nan(cells->long_surprise);
    const sc_real per_scale = cells->scale != 0 ? 1 / cells->scale : 0;
    const sc_real columns[SC_INPUTS] = {cells->scale,
                                        cells->level - uncorrected,
                                        cells->slow_level - uncorrected,
                                        cells->previous - uncorrected,
                                        cells->change,
                                        cells->error,
                                        has_short ? learner->short_profile[short_slot] - uncorrected : 0,
                                        cells->short_surprise,
                                        has_long ? learner->long_profile[long_slot] - uncorrected : 0,
                                        cells->long_surprise,
                                        cells->mean_surprise,
                                        learner->short_errors[short_slot]};
    for (int column = 0; column < SC_INPUTS; column++) {
        inputs[column] = sc_is_nan(columns[column]) ? 0 : columns[column] * per_scale;
    }
}

/* What one anchor makes of the `inputs`, in units of the scale. `held` gets them as they were within its limits. */
static inline sc_real sc_anchor_correction(const sc_learner *learner, int32_t anchor, const sc_real *SC_RESTRICT inputs,
                                           sc_real *SC_RESTRICT held) {
    const sc_real *limits = learner->limits + sc_row_start(anchor, SC_COLUMNS);
    for (int column = 0; column < SC_INPUTS; column++) {
        held[column] = sc_clip(inputs[column], -limits[column], limits[column]);
    }
    return sc_dot(held, learner->coefficients + sc_row_start(anchor, SC_INPUTS), SC_INPUTS);
}

/* Adds the correction to the uncorrected `forecast` [horizon]. If that `is_new`, it then waits for its values. */
static inline void sc_correct(const sc_learner *learner, int32_t position, int64_t phase, int is_new,
                              sc_real *forecast) {
    const sc_layout *layout = learner->layout;
    int32_t short_slot = sc_modulo((int32_t)(phase % layout->short_cycle), layout->short_cycle);
    int32_t long_slot = sc_modulo((int32_t)(phase % layout->long_cycle), layout->long_cycle);
    sc_real trust_before = 0;
    for (int32_t anchor = 0, step = 1; anchor < layout->anchors; anchor++) {
        const sc_real trust = sc_trust(learner, anchor);
        for (; step <= layout->anchor[anchor]; step++) {
            sc_real inputs[SC_INPUTS];
            sc_waiting made;
            short_slot = short_slot + 1 < layout->short_cycle ? short_slot + 1 : 0;
            long_slot = long_slot + 1 < layout->long_cycle ? long_slot + 1 : 0;
            made.uncorrected = forecast[step - 1];
            made.scale = learner->cells->scale;
            sc_correction_inputs(learner, short_slot, long_slot, made.uncorrected, inputs);
            made.correction = sc_anchor_correction(learner, anchor, inputs, made.inputs);
            sc_real correction = trust * made.correction;
            if (step < layout->anchor[anchor]) {
                const sc_real before = trust_before * sc_anchor_correction(learner, anchor - 1, inputs, made.inputs);
                correction = before + sc_anchor_share(layout, anchor, step) * (correction - before);
            } else if (is_new) {
                learner->waiting[sc_waiting_row(layout, anchor, position)] = made;
            }
            forecast[step - 1] += made.scale * correction;
        }
        trust_before = trust;
    }
}

#endif
