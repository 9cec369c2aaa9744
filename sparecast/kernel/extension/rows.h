/* Takes rows through the kernel. Nothing here needs Python, so it runs without the GIL. */
#ifndef ROWS_H
#define ROWS_H

#include "../c/sc_alarms.h"
#include "../c/sc_learn.h"
#include "../c/sc_network.h"
#include "../c/sc_outliers.h"

enum { REFUSED = -1 }; /* for a route: the window has too many holes or an absurd value, and Python says which */
#define LARGEST_VALUE 1e100

typedef struct {
    sc_model model;
    sc_policy policy;
    sc_repairs repairs;
    int32_t series; /* the rows of each table by series */
} setting;

typedef struct {
    sc_layout layout;
    double *learner;
    int64_t position, phase;
    int closes;
} learning;

/* Arrays with an entry or a row for each forecast. Without `n_padded` the histories are raw, and `filled` and
 * `repaired` get their counts. Those from `offsets` on may be null. */
typedef struct {
    size_t count, history_stride;
    int64_t most_holes;
    const double *histories, *time, *credit, *covariates;
    const int64_t *series, *n_padded;
    double *forecasts, *credit_left;
    int64_t *routes, *filled, *repaired;
    const double *offsets, *quantile_offsets;
    double *lower, *upper, *quantiles;
    int32_t quantile_count;
    float *scores, *thresholds;
    const learning *learning;
    float *network_windows, *network_contexts; /* these three have a row for each deep forecast */
    const float *network_outputs;
} rows;

typedef struct {
    sc_work work;
    double *uncorrected, *filled, *values, *to_repair;
} scratch;

enum { REPAIR_SCRATCH = 3 }; /* what `remove_faults` needs, in lengths of its values */

/* In doubles. */
static size_t scratch_size(const sc_model *model) {
    const int32_t for_windows = (4 + REPAIR_SCRATCH) * model->lags;
    const int32_t size = 6 * model->horizon + sc_term_count(model) + 2 * model->features.count + 1 + for_windows;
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
    laid.values = laid.filled + model->lags;
    laid.work.effect = laid.values + model->lags;
    laid.work.ordinary = laid.work.effect + sc_steps(model);
    laid.work.of_week = laid.work.ordinary + model->lags;
    laid.to_repair = laid.work.of_week + model->horizon;
    laid.work.rounded = (float *)(laid.to_repair + sc_row_start(REPAIR_SCRATCH, model->lags));
    return laid;
}

static inline int holds_a_declared_sentinel(const setting *given, const sc_row *row) {
    const sc_repairs *repairs = &given->repairs;
    int found = 0;
    for (int32_t which = 0; which < repairs->declared; which++) {
        const double sentinel =
            repairs->declared_sentinel[sc_row_start(row->series, repairs->declared) + (size_t)which];
        for (int32_t at = 0; row->least <= sentinel && sentinel <= row->most && at < given->model.lags; at++) {
            found |= row->window[at] == sentinel;
        }
    }
    return found;
}

/* Changes `values`, of which one must be known, in place. Those that were sound keep every bit. */
static inline sc_faults remove_faults(const setting *given, int32_t series, double *values, int32_t length,
                                      double *memory) {
    const sc_history history = {values, NULL, length};
    sc_measure_from(&history, sc_newest_known(values, length), memory);
    const sc_faults faults =
        sc_remove_faults(&given->repairs, series, given->model.season, &history, memory, memory + length);
    const double origin = values[sc_newest_known(memory, length)];
    for (int32_t at = 0; (faults.sentinels || faults.repaired) && at < length; at++) {
        values[at] = faults.is_joined || sc_is_nan(memory[at]) ? origin + memory[at] : values[at];
    }
    return faults;
}

/* Points the `row` at a summarised copy of its window, with NaN for the faults. Returns 0 if the window is refused. */
static inline int repair_row(const setting *given, const rows *all, size_t at, const scratch *laid, sc_row *row) {
    const int32_t lags = given->model.lags;
    int is_absurd = 0;
    for (int32_t lag = 0; lag < lags; lag++) {
        laid->values[lag] = sc_unless_declared(&given->repairs, row->series, row->window[lag]);
        is_absurd |= fabs(laid->values[lag]) > LARGEST_VALUE;
    }
    const int32_t missing = sc_count_missing(laid->values, lags);
    if (is_absurd || missing == lags ||
        (missing && sc_count_holes(&given->repairs, laid->values, lags) > all->most_holes)) {
        return 0;
    }
    const sc_faults faults = remove_faults(given, row->series, laid->values, lags, laid->to_repair);
    all->filled[at] = missing + faults.sentinels;
    all->repaired[at] = faults.repaired;
    row->window = laid->values;
    sc_summarise(&given->model, row);
    return 1;
}

/* Sets `row` to the one at `at`, repaired, filled and summarised. Returns 0 if it is refused. */
static inline int prepare_row(const setting *given, const rows *all, size_t at, const scratch *laid, sc_row *row) {
    const sc_model *model = &given->model;
    const int64_t n_padded = all->n_padded ? all->n_padded[at] : 0;
    if (all->series[at] < 0 || all->series[at] >= given->series || n_padded < 0 || n_padded >= model->lags) {
        return 0;
    }
    row->window = all->histories + at * all->history_stride;
    row->covariates = all->covariates ? all->covariates + at * (size_t)model->width : NULL;
    row->series = (int32_t)all->series[at];
    row->n_padded = (int32_t)n_padded;
    row->time = all->time[at];
    row->origin = 0;
    sc_summarise(model, row);
    if (all->n_padded) {
        sc_find_effects(model, row, &laid->work);
        sc_take_out_effects(model, row, &laid->work);
        return 1;
    }
    all->filled[at] = all->repaired[at] = 0;
    const int needs_nothing = sc_is_sound(&given->repairs, model, row) && -LARGEST_VALUE < row->least &&
                              row->most < LARGEST_VALUE && !holds_a_declared_sentinel(given, row);
    if (!needs_nothing && !repair_row(given, all, at, laid, row)) {
        return 0;
    }
    all->repaired[at] += sc_complete(model, &given->repairs, row, &laid->work, laid->filled);
    return 1;
}

/* Writes each row's window [lags] and `n_padded` without forecasting. Returns how many rows it did before a refusal. */
static inline size_t repair_rows(const setting *given, const rows *all, const scratch *laid, double *windows,
                                 int64_t *n_padded) {
    const size_t lags = (size_t)given->model.lags;
    size_t at = 0;
    for (sc_row row; at < all->count && prepare_row(given, all, at, laid, &row); at++) {
        memcpy(windows + at * lags, row.window, lags * sizeof *windows);
        n_padded[at] = row.n_padded;
    }
    return at;
}

/* Adds the interval, the quantiles and what was learnt to a row's forecast. */
static inline void finish_row(const sc_model *model, const rows *all, size_t at, const scratch *laid,
                              const sc_row *row) {
    const size_t start = at * (size_t)model->horizon;
    double *forecast = all->forecasts + start;
    if (all->offsets) {
        sc_interval(model, row, &laid->work, all->offsets, (int32_t)all->routes[at], forecast, all->lower + start,
                    all->upper + start);
    }
    if (all->quantile_offsets) {
        sc_quantiles(model, row, &laid->work, all->quantile_offsets, all->quantile_count, (int32_t)all->routes[at],
                     forecast, all->quantiles + start * (size_t)all->quantile_count);
    }
    if (all->learning) {
        const learning *step = all->learning;
        const sc_learner learner = sc_view_learner(&step->layout, step->learner);
        const sc_uncorrected uncorrected = {laid->uncorrected, laid->work.low, laid->work.high,    laid->uncorrected,
                                            all->lower,        all->upper,     sqrt(row->variance)};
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
            all->routes[at] = REFUSED;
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
        sc_linear_forecast(model, &row, &laid->work);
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
