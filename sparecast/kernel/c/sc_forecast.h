/* The cheap side of a forecast: the linear model, the features, the student, the gate and the budget. */
#ifndef SC_FORECAST_H
#define SC_FORECAST_H

#include "sc_bounds.h"

enum { SC_COVARIATE_LIMIT = 8, SC_TREES_AT_ONCE = 8 };

/* `route` is the cheap one. `rule` is the leaf of the student's first tree, from 1, or 0 if it did not answer. */
typedef struct {
    int32_t route, rule;
    int goes_deep;
    float score, threshold;
    double credit_left;
} sc_decision;

/* The linear forecast from an `ordinary` window, with these `covariates`. */
static inline void sc_autoregression(const sc_model *model, const sc_row *row, const sc_real *ordinary,
                                     const sc_real *covariates, sc_real *forecast) {
    const sc_linear *linear = &model->linear;
    const int32_t horizon = model->horizon;
    const size_t start = sc_row_start(row->series, horizon);
    for (size_t step = 0; step < (size_t)horizon; step++) {
        const double from_origin = linear->on_origin ? row->origin * linear->on_origin[start + step] : 0;
        forecast[step] = (sc_real)(linear->intercept[start + step] + from_origin);
    }
    sc_add_product(ordinary, linear->weights + start * (size_t)model->lags, model->lags, horizon, forecast);
    for (int32_t first = 0, end = 0; first < linear->regressors; first = end) { /* each run of neighbouring columns */
        for (end++; end < linear->regressors && linear->regressor[end] == linear->regressor[end - 1] + 1;) {
            end++;
        }
        const sc_real *weights =
            linear->on_covariates + start * (size_t)linear->regressors + sc_row_start(first, horizon);
        sc_add_product(covariates + linear->regressor[first], weights, end - first, horizon, forecast);
    }
}

/* Sets the linear forecast in `work`. */
static inline void sc_linear_forecast(const sc_model *model, const sc_row *row, const sc_work *work) {
    sc_autoregression(model, row, row->ordinary, row->covariates, work->linear);
    for (int32_t step = 0; model->effects.size && step < model->horizon; step++) {
        work->linear[step] = sc_with_effect(row, work->linear[step], work->effect[model->lags + step]);
    }
}

/* The features that follow the differences: the picked covariates and the calendar. */
static inline void sc_exogenous_features(const sc_model *model, const sc_row *row, sc_real *features) {
    const sc_features *tables = &model->features;
    for (int32_t at = 0; at < tables->picks; at++) {
        const size_t column = sc_row_start(row->series, model->width) + (uint16_t)tables->pick[at];
        const sc_real distance = row->covariates[tables->pick[at]] - tables->covariate_center[column];
        features[at] = sc_clip(distance / tables->covariate_scale[column], -SC_COVARIATE_LIMIT, SC_COVARIATE_LIMIT);
    }
    sc_calendar_features(model, row->time, features + tables->picks);
}

/* Sets the features in `work`, which holds the linear forecast. Trees see them rounded to float32, as in the graph. */
static inline void sc_find_features(const sc_model *model, const sc_row *row, const sc_work *work) {
    const sc_features *tables = &model->features;
    sc_real *term = work->terms;
    *term++ = 0;
    for (int32_t at = 0; at < tables->positions; at++) {
        *term++ = row->window[tables->position[at]];
    }
    *term++ = row->mean;
    *term++ = row->least;
    *term++ = row->most;
    for (int32_t step = 0; step < model->horizon; step++) {
        *term++ = work->linear[step];
    }
    const int is_unseen = tables->unseen != SC_NONE && row->series == tables->unseen;
    *term++ = is_unseen ? row->mean : sc_from_origin(row, tables->usual_level[row->series]);
    for (int32_t at = 0; at < tables->series_terms; at++) {
        *term++ = tables->series_term[sc_row_start(row->series, tables->series_terms) + (size_t)at];
    }
    const sc_real per_unit =
        1 / (is_unseen && row->variance > 0 ? SC_MATH(sqrt)(row->variance) : tables->unit[row->series]);
    for (int32_t at = 0; at < tables->differences; at++) {
        work->features[at] = (work->terms[tables->plus[at]] - work->terms[tables->minus[at]]) * per_unit;
    }
    sc_exogenous_features(model, row, work->features + tables->differences);
    for (int32_t at = 0; !SC_SPARES_MEMORY && at < tables->count; at++) {
        work->rounded[at] = (float)work->features[at];
    }
    work->rounded[tables->count] = -INFINITY;
}

/* Written so that a compiler can add the comparison's carry flag. */
SC_FOLDED size_t sc_next_node(const sc_node *nodes, size_t at, const float *features) {
    return at + nodes[at].jump + (size_t) !(nodes[at].number >= features[nodes[at].feature]);
}

/* The number of the leaf that the `features` reach in a tree. */
static inline float sc_walk(const sc_forest *forest, int32_t tree, const float *features) {
    size_t at = (size_t)forest->roots[tree];
    while (forest->nodes[at].jump) {
        at = sc_next_node(forest->nodes, at, features);
    }
    return forest->nodes[at].number;
}

/* Adds a leaf's formula to `sums` [horizon]. */
static inline void sc_add_formula(const sc_model *model, int32_t leaf, const sc_real *features, sc_real *sums) {
    const sc_student *student = &model->student;
    const int32_t count = model->features.count;
    if (!SC_SPARES_MEMORY || !student->first_kept) {
        sc_add_product(features, student->formulas + sc_row_start(leaf, count * model->horizon), count, model->horizon,
                       sums);
        return;
    }
    for (int32_t at = student->first_kept[leaf]; at < student->first_kept[leaf + 1]; at++) {
        for (int32_t step = 0; step < model->horizon; step++) {
            sums[step] += features[student->kept[at]] * student->formulas[at * model->horizon + step];
        }
    }
}

/* Adds the student's correction to the linear forecast, and returns the rule that fired. */
static inline int32_t sc_student_forecast(const sc_model *model, const sc_row *row, const sc_work *work,
                                          sc_real *forecast) {
    const sc_student *student = &model->student;
    int32_t leaf = 0;
    memset(forecast, 0, (size_t)model->horizon * sizeof *forecast);
    for (int32_t tree = student->forest.trees - 1; tree >= 0; tree--) {
        leaf = (int32_t)sc_walk(&student->forest, tree, work->rounded);
        sc_add_formula(model, leaf, work->features, forecast);
    }
    for (int32_t step = 0; step < model->horizon; step++) {
        const sc_real mean = forecast[step] / (sc_real)student->forest.trees;
        const sc_real correction = sc_clip(mean, (sc_real)student->least, (sc_real)student->most);
        forecast[step] = work->linear[step] + model->features.unit[row->series] * correction;
    }
    return leaf + 1;
}

/* Several trees are walked in step and with no branches, so that the processor need not wait or guess. */
SC_APART float sc_gate_score(const sc_forest *forest, const float *features) {
    float score = 0;
    int32_t tree = 0;
    for (; SC_LANES > 1 && tree + SC_TREES_AT_ONCE <= forest->trees; tree += SC_TREES_AT_ONCE) {
        size_t at[SC_TREES_AT_ONCE];
        for (int lane = 0; lane < SC_TREES_AT_ONCE; lane++) {
            at[lane] = (size_t)forest->roots[tree + lane];
        }
        for (int32_t depth = 0; depth < forest->depth; depth++) {
            for (int lane = 0; lane < SC_TREES_AT_ONCE; lane++) {
                at[lane] = sc_next_node(forest->nodes, at[lane], features);
            }
        }
        for (int lane = 0; lane < SC_TREES_AT_ONCE; lane++) {
            score += forest->nodes[at[lane]].number;
        }
    }
    for (; tree < forest->trees; tree++) {
        score += sc_walk(forest, tree, features);
    }
    return score;
}

/* Infinite while a series has less than one credit, and lower the more credit it has built up. */
static inline float sc_gate_threshold(const sc_model *model, const sc_policy *policy, const sc_row *row,
                                      double credit) {
    const sc_gate *gate = &model->gate;
    const double share = floor(credit) * policy->budget * gate->quantile_scale[row->series];
    return gate->thresholds[share >= gate->shares ? gate->shares : share >= 1 ? (int32_t)share : 0];
}

static inline void sc_hold_in_range(const sc_model *model, const sc_row *row, const sc_work *work, sc_real *forecast) {
    const int rises = model->bounds.keeps_rising && model->bounds.never_falls[row->series] &&
                      row->most <= row->window[model->lags - 1];
    for (int32_t step = 0; step < model->horizon; step++) {
        const sc_real value = rises && step ? sc_max(forecast[step], forecast[step - 1]) : forecast[step];
        forecast[step] = sc_clip(value, work->low[step], work->high[step]);
    }
}

/* The cheap `forecast` [horizon] of a summarised row, and whether the network should replace it. `work` holds the
 * linear forecast, and gets the range. The gate is skipped when it could not choose, unless `needs_score`. */
static inline sc_decision sc_cheap_forecast(const sc_model *model, const sc_policy *policy, const sc_row *row,
                                            double credit, int needs_score, const sc_work *work, sc_real *forecast) {
    const sc_student *student = &model->student;
    const int is_forced = policy->force != SC_NONE;
    const int has_gate = model->gate.forest.trees && !is_forced;
    const int by_student =
        student->route != SC_NONE &&
        (is_forced ? policy->force == student->route && student->eligible[row->series] : student->first[row->series]);
    sc_decision decision = {SC_LINEAR, 0, 0, 0, INFINITY, 0};
    if (has_gate) {
        decision.threshold = sc_gate_threshold(model, policy, row, credit);
    } else if (is_forced && policy->force == model->network.route) {
        decision.threshold = -INFINITY;
    }
    const int is_scored = has_gate && (needs_score || decision.threshold < INFINITY);

    if (by_student || is_scored) {
        sc_find_features(model, row, work);
    }
    if (is_scored) {
        decision.score = sc_gate_score(&model->gate.forest, work->rounded);
    }
    if (by_student) {
        decision.route = student->route;
        decision.rule = sc_student_forecast(model, row, work, forecast);
    } else {
        memcpy(forecast, work->linear, (size_t)model->horizon * sizeof *forecast);
    }
    sc_find_range(model, row, work);
    sc_hold_in_range(model, row, work, forecast);

    decision.goes_deep = decision.score > decision.threshold;
    credit = credit - decision.goes_deep + policy->budget;
    decision.credit_left = credit < 0 ? 0 : credit < policy->burst ? credit : policy->burst;
    return decision;
}

#endif
