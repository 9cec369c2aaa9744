/* Takes rows through the kernel. Nothing here needs Python, so it runs without the GIL. */
#ifndef ROWS_H
#define ROWS_H

#include "../c/sc_fill.h"
#include "../c/sc_learn.h"
#include "../c/sc_network.h"

enum {
    RAW = -1,          /* for `absent`: the window is as the user gave it */
    NEEDS_REPAIR = -1, /* for a route: the window needs more than filling, which is left to Python */
};
#define LARGEST_VALUE 1e100

/* Says which raw windows the kernel may take. It errs on the side of leaving one to `Repairs`. */
typedef struct {
    int32_t series, marks, most_holes, absent_are_holes;
    const double *mark;          /* [marks] */
    const double *most_variance; /* [series] */
    const uint8_t *is_meter;     /* [series] */
} triage;

typedef struct {
    sc_model model;
    sc_policy policy;
    triage triage;
} setting;

typedef struct {
    sc_layout layout;
    double *learner;
    int64_t position, phase;
    int closes;
} learning;

/* Arrays with an entry or a row for each forecast. Those from `offsets` on may be null. */
typedef struct {
    size_t count, history_stride;
    const double *histories, *time, *credit, *covariates;
    const int64_t *series, *absent;
    double *forecasts, *credit_left;
    int64_t *routes, *filled, *padded;
    const double *offsets;
    double *lower, *upper;
    float *scores, *thresholds;
    const learning *learning;
    float *network_windows, *network_contexts; /* these three have a row for each deep forecast */
    const float *network_outputs;
} rows;

typedef struct {
    sc_work work;
    double *filled, *uncorrected;
} scratch;

/* In doubles. */
static size_t scratch_size(const sc_model *model) {
    const int32_t size = 4 * model->horizon + sc_term_count(model) + 2 * model->features.count + 1 + model->lags;
    return (size_t)size;
}

static scratch lay_out(const sc_model *model, double *memory) {
    scratch laid;
    laid.work.linear = memory;
    laid.work.low = laid.work.linear + model->horizon;
    laid.work.high = laid.work.low + model->horizon;
    laid.work.terms = laid.work.high + model->horizon;
    laid.work.features = laid.work.terms + sc_term_count(model);
    laid.uncorrected = laid.work.features + model->features.count;
    laid.filled = laid.uncorrected + model->horizon;
    laid.work.rounded = (float *)(laid.filled + model->lags);
    return laid;
}

static inline int holds_a_mark(const setting *given, const double *window) {
    int found = 0;
    for (int32_t mark = 0; mark < given->triage.marks; mark++) {
        for (int32_t at = 0; at < given->model.lags; at++) {
            found |= window[at] == given->triage.mark[mark];
        }
    }
    return found;
}

static inline int rises_as_a_meter_does(const double *window, int32_t lags) {
    int falls = 0;
    for (int32_t at = 1; at < lags; at++) {
        falls |= window[at] < window[at - 1];
    }
    return !falls && window[0] >= window[lags - 1] / 2;
}

/* How many values are missing, or 0 if filling them is not all that the window needs. */
static inline int32_t count_fillable(const setting *given, const sc_row *row) {
    const int32_t lags = given->model.lags;
    int32_t known = 0;
    int32_t absent = 0;
    double first = 0;
    double sum = 0;
    double squares = 0;
    for (int32_t at = 0; at < lags; at++) {
        if (sc_is_nan(row->window[at])) {
            absent += !known;
            continue;
        }
        first = known++ ? first : row->window[at];
        sum += row->window[at] - first;
        squares += (row->window[at] - first) * (row->window[at] - first);
    }
    const int32_t holes = lags - known - (given->triage.absent_are_holes ? 0 : absent);
    if (!known || holes > given->triage.most_holes || given->triage.is_meter[row->series]) {
        return 0;
    }
    const double variance = squares / known - (sum / known) * (sum / known);
    const int is_modest = fabs(first) + sqrt(squares) < LARGEST_VALUE;
    return is_modest && variance <= given->triage.most_variance[row->series] ? lags - known : 0;
}

/* Sets `row` to the one at `at`, filled and summarised. Returns whether the kernel may forecast it. */
static inline int prepare_row(const setting *given, const rows *all, size_t at, const scratch *laid, sc_row *row) {
    const sc_model *model = &given->model;
    if (all->series[at] < 0 || all->series[at] >= given->triage.series || all->absent[at] >= model->lags) {
        return 0;
    }
    row->window = all->histories + at * all->history_stride;
    row->covariates = model->width ? all->covariates + at * (size_t)model->width : NULL;
    row->series = (int32_t)all->series[at];
    row->n_padded = all->absent[at] > 0 ? (int32_t)all->absent[at] : 0;
    row->time = all->time[at];
    row->origin = 0;
    sc_summarise(model, row);
    all->filled[at] = 0;
    if (all->absent[at] != RAW) {
        return 1;
    }
    if (holds_a_mark(given, row->window)) {
        return 0;
    }
    if (sc_is_nan(row->variance)) {
        all->filled[at] = count_fillable(given, row);
        if (all->filled[at]) {
            sc_fill(model, row, &laid->work, laid->filled);
        }
        return all->filled[at] > 0;
    }
    return row->variance <= given->triage.most_variance[row->series] && -LARGEST_VALUE < row->least &&
           row->most < LARGEST_VALUE &&
           (!given->triage.is_meter[row->series] || rises_as_a_meter_does(row->window, model->lags));
}

/* Adds the interval and what was learnt to a row's forecast. */
static inline void finish_row(const sc_model *model, const rows *all, size_t at, const scratch *laid,
                              const sc_row *row) {
    const size_t start = at * (size_t)model->horizon;
    double *forecast = all->forecasts + start;
    all->padded[at] = row->n_padded;
    if (all->offsets) {
        sc_interval(model, row, &laid->work, all->offsets, (int32_t)all->routes[at], forecast, all->lower + start,
                    all->upper + start);
    }
    if (all->learning) {
        const learning *step = all->learning;
        const sc_learner learner = sc_view_learner(&step->layout, step->learner);
        const sc_uncorrected uncorrected = {laid->uncorrected, laid->work.low, laid->work.high,
                                            laid->uncorrected, all->lower,     all->upper};
        const double value = step->closes ? row->window[model->lags - 1] : SC_NAN;
        memcpy(laid->uncorrected, forecast, (size_t)model->horizon * sizeof *forecast);
        sc_learn(&learner, step->position, step->phase, value, &uncorrected, forecast);
    }
}

/* Finishes the cheap rows, and returns how many go deep. */
static inline size_t answer_cheaply(const setting *given, const rows *all, const scratch *laid) {
    const sc_model *model = &given->model;
    size_t deep = 0;
    for (size_t at = 0; at < all->count; at++) {
        sc_row row;
        if (!prepare_row(given, all, at, laid, &row)) {
            all->routes[at] = NEEDS_REPAIR;
            continue;
        }
        double *forecast = all->forecasts + at * (size_t)model->horizon;
        const sc_decision decision =
            sc_cheap_forecast(model, &given->policy, &row, all->credit[at], all->scores != NULL, &laid->work, forecast);
        all->credit_left[at] = decision.credit_left;
        all->routes[at] = decision.goes_deep ? model->network.route : decision.route;
        if (all->scores) {
            all->scores[at] = decision.score;
            all->thresholds[at] = decision.threshold;
        }
        if (decision.goes_deep) {
            deep++;
        } else {
            finish_row(model, all, at, laid, &row);
        }
    }
    return deep;
}

/* Writes the network's inputs for the deep rows or, once its outputs are there, finishes those rows. */
static inline size_t visit_deep_rows(const setting *given, const rows *all, const scratch *laid) {
    const sc_model *model = &given->model;
    size_t deep = 0;
    for (size_t at = 0; at < all->count; at++) {
        sc_row row;
        if (all->routes[at] != model->network.route || !prepare_row(given, all, at, laid, &row)) {
            continue;
        }
        sc_linear_forecast(model, &row, laid->work.linear);
        if (all->network_outputs) {
            sc_find_range(model, &row, &laid->work);
            sc_network_forecast(model, &row, &laid->work, all->network_outputs + deep * (size_t)model->horizon,
                                all->forecasts + at * (size_t)model->horizon);
            finish_row(model, all, at, laid, &row);
        } else {
            sc_network_inputs(model, &row, &laid->work, all->network_windows + deep * (size_t)model->lags,
                              all->network_contexts + deep * (size_t)model->network.context);
        }
        deep++;
    }
    return deep;
}

static inline size_t one_pass(const setting *given, const rows *all, const scratch *laid) {
    return all->network_windows ? visit_deep_rows(given, all, laid) : answer_cheaply(given, all, laid);
}

typedef size_t (*pass_function)(const setting *, const rows *, const scratch *);

/* On x86-64 the pass is compiled twice, and the processor is asked which it can run. Both add in the same order and
 * neither fuses a product with a sum, so they give the same bits. Every aarch64 processor has NEON. */
#if defined(__x86_64__) && defined(__GNUC__)
__attribute__((target("avx2"), flatten)) static size_t avx2_pass(const setting *given, const rows *all,
                                                                 const scratch *laid) {
    return one_pass(given, all, laid);
}

static pass_function fastest_pass(const char **name) {
    const int has_avx2 = __builtin_cpu_supports("avx2");
    *name = has_avx2 ? "AVX2" : "SSE2";
    return has_avx2 ? avx2_pass : one_pass;
}
#else
static pass_function fastest_pass(const char **name) {
#if defined(__aarch64__) || defined(_M_ARM64)
    *name = "NEON";
#else
    *name = "plain C";
#endif
    return one_pass;
}
#endif

#endif
