/* Takes rows through the kernel. Nothing here needs Python, so it runs without the GIL. */
#ifndef ROWS_H
#define ROWS_H

#include "../c/sc_alarms.h"
#include "../c/sc_learn.h"
#include "../c/sc_network.h"
#include "../c/sc_outliers.h"
#include "carry.h"

/* For a route: the window has too many holes or an absurd value, and Python says which; or a deep call is due. */
enum { REFUSED = -1, CALL_DUE = -2 };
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
    const carry *carry;
    double *windows; /* with these two, rows are only repaired */
    int64_t *n_padded_found;
    float *network_windows, *network_contexts; /* these three have a row for each deep forecast */
    const float *network_outputs;
} rows;

typedef struct {
    sc_work work;
    double *uncorrected, *ends, *window, *to_repair;
} scratch;

enum { REPAIR_SCRATCH = 3 }; /* what `remove_faults` needs, in lengths of its values */
enum { CACHE_LINE = 8 };     /* in doubles. A vector that lies across two lines takes twice as long to load. */

static size_t in_lines(int32_t doubles) { return ((size_t)doubles + CACHE_LINE - 1) / CACHE_LINE * CACHE_LINE; }

/* In doubles. */
static size_t scratch_size(const sc_model *model) {
    const int32_t short_ones = 7 * model->horizon + sc_term_count(model) + 2 * model->features.count + 1;
    return CACHE_LINE + (2 + REPAIR_SCRATCH) * in_lines(model->lags) + in_lines(sc_steps(model)) + (size_t)short_ones;
}

static scratch lay_out(const sc_model *model, double *memory) {
    const size_t lags = in_lines(model->lags);
    scratch laid;
    laid.window = memory + (CACHE_LINE - (uintptr_t)memory / sizeof *memory % CACHE_LINE);
    laid.work.ordinary = laid.window + lags;
    laid.work.spare = laid.to_repair = laid.work.ordinary + lags;
    laid.work.effect = laid.to_repair + REPAIR_SCRATCH * lags;
    laid.work.features = laid.work.effect + in_lines(sc_steps(model));
    laid.work.terms = laid.work.features + model->features.count;
    laid.work.linear = laid.work.terms + sc_term_count(model);
    laid.work.low = laid.work.linear + model->horizon;
    laid.work.high = laid.work.low + model->horizon;
    laid.work.of_week = laid.work.high + model->horizon;
    laid.uncorrected = laid.work.of_week + model->horizon;
    laid.ends = laid.uncorrected + model->horizon;
    laid.work.rounded = (float *)(laid.ends + sc_row_start(2, model->horizon));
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
    double *values = laid->window;
    memcpy(values, row->window, (size_t)lags * sizeof *values);
    for (int32_t lag = 0; given->repairs.declared && lag < lags; lag++) {
        values[lag] = sc_unless_declared(&given->repairs, row->series, values[lag]);
    }
    sc_counter is_absurd = 0;
    for (int32_t lag = 0; lag < lags; lag++) {
        is_absurd |= fabs(values[lag]) > LARGEST_VALUE;
    }
    const int32_t missing = sc_count_missing(values, lags);
    if (is_absurd || missing == lags || (missing && sc_count_holes(&given->repairs, values, lags) > all->most_holes)) {
        return 0;
    }
    const sc_faults faults = remove_faults(given, row->series, values, lags, laid->to_repair);
    all->filled[at] = missing + faults.sentinels;
    all->repaired[at] = faults.repaired;
    row->window = values;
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
    row->origin = row->rounded_origin = 0;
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
    all->repaired[at] += sc_complete(model, &given->repairs, row, &laid->work, laid->window);
    return 1;
}

/* Turns the one row's cheap forecast into the carried one, and adds its interval and quantiles. */
static inline void finish_carried(const sc_model *model, const rows *all, const scratch *laid, const sc_row *row) {
    const carry *last = all->carry;
    double *forecast = all->forecasts;
    carry_on(model, row, last, forecast);
    memcpy(laid->uncorrected, forecast, (size_t)model->horizon * sizeof *forecast);
    sc_hold_in_range(model, row, &laid->work, forecast);
    for (int is_interval = 0; is_interval < 2; is_interval++) {
        const double *offsets = is_interval ? all->offsets : all->quantile_offsets;
        const int32_t count = is_interval ? 2 : all->quantile_count;
        if (offsets) {
            carried_quantiles(model, row, &laid->work, last,
                              sc_offsets_of(model, row, offsets, model->network.route, count),
                              last->places + (!is_interval && all->offsets ? 2 : 0), count, laid->uncorrected, forecast,
                              is_interval ? laid->ends : all->quantiles);
        }
    }
    for (size_t step = 0; all->offsets && step < (size_t)model->horizon; step++) {
        all->lower[step] = sc_min(laid->ends[2 * step], forecast[step]);
        all->upper[step] = sc_max(laid->ends[2 * step + 1], forecast[step]);
    }
}

/* Adds the interval, the quantiles and what was learnt to a row's forecast. The carried route follows the model's. */
static inline void finish_row(const sc_model *model, const rows *all, size_t at, const scratch *laid,
                              const sc_row *row) {
    const size_t start = at * (size_t)model->horizon;
    const int32_t route = (int32_t)all->routes[at];
    const int is_carried = route == model->intervals.routes;
    double *forecast = all->forecasts + start;
    if (is_carried) {
        finish_carried(model, all, laid, row);
    }
    if (all->offsets && !is_carried) {
        sc_interval(model, row, &laid->work, all->offsets, route, forecast, all->lower + start, all->upper + start);
    }
    if (all->quantile_offsets && !is_carried) {
        sc_quantiles(model, row, &laid->work, all->quantile_offsets, all->quantile_count, route, forecast,
                     all->quantiles + start * (size_t)all->quantile_count);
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

/* Makes a row's cheap forecast and chooses its route. Returns whether it can be finished with no deep model. */
static inline int answer_cheaply(const setting *given, const rows *all, size_t at, const scratch *laid,
                                 const sc_row *row) {
    const sc_model *model = &given->model;
    double *forecast = all->forecasts + at * (size_t)model->horizon;
    const sc_decision decision =
        sc_cheap_forecast(model, &given->policy, row, all->credit[at], all->scores != NULL, &laid->work, forecast);
    all->credit_left[at] = decision.credit_left;
    all->routes[at] = decision.goes_deep ? model->network.route : decision.route;
    if (all->scores) {
        all->scores[at] = decision.score;
        all->thresholds[at] = decision.threshold;
    }
    if (all->carry) {
        const double credit = all->credit[at] + all->carry->budget;
        const carry_choice choice = choose_carry(all->carry, row->window[model->lags - 1], credit);
        all->credit_left[at] = sc_clip(credit, 0, all->carry->burst);
        all->routes[at] = choice.is_due ? CALL_DUE : choice.is_usable ? model->intervals.routes : decision.route;
        return !choice.is_due;
    }
    return !decision.goes_deep;
}

/* Writes the network's inputs for the `deep`th deep row or, once its outputs are there, its forecast. Returns which. */
static inline int visit_deep_row(const sc_model *model, const rows *all, size_t at, size_t deep, const scratch *laid,
                                 const sc_row *row) {
    if (all->network_outputs) {
        sc_find_range(model, row, &laid->work);
        sc_network_forecast(model, row, &laid->work, all->network_outputs + deep * (size_t)model->horizon,
                            all->forecasts + at * (size_t)model->horizon);
    } else {
        sc_network_inputs(model, row, &laid->work, all->network_windows + deep * (size_t)model->lags,
                          all->network_contexts + deep * (size_t)model->network.context);
    }
    return all->network_outputs != NULL;
}

/* A large batch is not in the cache, so its next window is fetched while the trees are walked. */
static inline void fetch_next_window(const sc_model *model, const rows *all, size_t at) {
#ifdef __GNUC__
    for (int32_t lag = 0; at + 1 < all->count && lag < model->lags; lag += CACHE_LINE) {
        __builtin_prefetch(all->histories + (at + 1) * all->history_stride + lag);
    }
#else
    (void)model, (void)all, (void)at;
#endif
}

/* Takes each row as far as it can go, and returns how many wait for a deep model or, if it only repairs, are left after
 * a refusal. With `network_windows` it visits just the deep rows. All the kinds of pass share this loop, so that each
 * step is compiled once. */
static inline size_t one_pass(const setting *given, const rows *all, const scratch *laid) {
    const sc_model *model = &given->model;
    size_t left = 0;
    for (size_t at = 0, deep = 0; at < all->count; at++) {
        sc_row row;
        if (all->network_windows && all->routes[at] != model->network.route) {
            continue;
        }
        if (!prepare_row(given, all, at, laid, &row)) {
            if (all->windows) {
                return all->count - at;
            }
            all->routes[at] = REFUSED;
            continue;
        }
        if (all->windows) {
            memcpy(all->windows + at * (size_t)model->lags, row.window, (size_t)model->lags * sizeof *all->windows);
            all->n_padded_found[at] = row.n_padded;
            continue;
        }
        fetch_next_window(model, all, at);
        sc_linear_forecast(model, &row, &laid->work);
        if (all->network_windows ? visit_deep_row(model, all, at, deep++, laid, &row)
                                 : answer_cheaply(given, all, at, laid, &row)) {
            finish_row(model, all, at, laid, &row);
        } else {
            left++;
        }
    }
    return left;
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
