/* The tables that drive the kernel, and one row to forecast.
 *
 * The kernel is C99 that also compiles as C++. It allocates nothing and keeps no state, and all its functions are
 * static, so that several models can be linked into one program. It trusts its tables: tables.py checks them.
 */
#ifndef SC_MODEL_H
#define SC_MODEL_H

#include <float.h>
#include <math.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef SC_SINGLE_PRECISION
typedef float sc_real;
typedef int32_t sc_counter;
typedef uint8_t sc_holiday;
#define SC_MATH(function) function##f
#define SC_TINY 1e-30f
#define SC_ROUNDING 2.4e-7f /* the share by which a stored value may be off */
#define SC_LANES 1          /* a microcontroller has no vectors */
#define SC_SPARES_MEMORY 1
#define SC_BLOCK 4 /* the values in one turn of a loop */
#else
typedef double sc_real;
typedef int64_t sc_counter; /* as wide as a real, so that comparisons are counted in vectors */
typedef int16_t sc_holiday;
#define SC_MATH(function) function
#define SC_TINY 1e-200
#define SC_ROUNDING 0
#define SC_LANES 8 /* partial sums, which a compiler turns into vectors without changing the order of additions */
#define SC_SPARES_MEMORY 0
#define SC_BLOCK 8
#endif

/* With one lane this unrolls a block, even in a build for size. With eight it keeps GCC from doing that before it looks
 * for vectors, as it would then find none. */
#if defined(__GNUC__) && __GNUC__ >= 8 && !defined(__clang__)
#define SC_BY_FOURS _Pragma("GCC unroll 4")
#else
#define SC_BY_FOURS
#endif

/* For a function that gains nothing from wide vectors, or that few rows need. The extension inlines all the others
 * into one, once for each kind of vectors, which takes long to compile and leaves few registers. */
#if defined(__GNUC__) && SC_LANES > 1
#define SC_APART static __attribute__((noinline, unused))
#else
#define SC_APART static inline
#endif

/* For a short function that folds away once an export's constant tables are known, with all that hangs on it. A build
 * for size would keep it. */
#ifdef __GNUC__
#define SC_FOLDED static inline __attribute__((always_inline))
#else
#define SC_FOLDED static inline
#endif

#ifdef __cplusplus
#define SC_RESTRICT __restrict
#else
#define SC_RESTRICT restrict
#endif

#define SC_NAN ((sc_real)NAN)
#define SC_INFINITY ((sc_real)INFINITY)

enum { SC_LINEAR = 0, SC_NONE = -1 };

/* A row goes on to the node `jump` further on if its `feature` is at most `number`, and else to the one after that.
 * A leaf has a `jump` of 0 and a feature that is always -infinity, so a row stays there. Its `number` is its value. */
typedef struct {
    float number;
    uint16_t feature, jump;
} sc_node;

typedef struct {
    int32_t trees, depth;
    const int32_t *roots;
    const sc_node *nodes;
} sc_forest;

/* In every table, "series" counts a last row for the series that training never saw, except in an export. */
typedef struct {
    const sc_real *weights;       /* [series, lags, horizon] */
    const sc_real *on_covariates; /* [series, regressors, horizon] */
    const double *intercept;      /* [series, horizon] */
    const double *on_origin;      /* [series, horizon]: the sum of the weights, less 1. Only for rows with an origin. */
    int32_t regressors;
    const int16_t *regressor; /* [regressors]: columns of the covariates */
} sc_linear;

/* The features are the differences, then the picked covariates, the calendar's waves, and any flags for holidays.
 * A difference is one term less another. The terms are 0, the window's values at the positions, its mean, least and
 * greatest value, the linear forecast, the usual level, and the series' own terms. */
typedef struct {
    int32_t count, positions, series_terms, differences, picks, cycles;
    int32_t unseen;              /* a series that is measured by each window's own mean and spread, or SC_NONE */
    const int16_t *position;     /* [positions] */
    const int16_t *plus, *minus; /* [differences] */
    const int16_t *pick;         /* [picks] */
    const int16_t *harmonics;    /* [cycles] */
    const double *frequency;     /* [cycles], in turns a second */
    const double *usual_level;   /* [series] */
    const sc_real *series_term;  /* [series, series_terms] */
    const sc_real *unit;         /* [series] */
    const sc_real *covariate_center, *covariate_scale; /* [series, width] */
} sc_features;

typedef struct {
    int32_t route;    /* or SC_NONE */
    sc_forest forest; /* a leaf's number is its row of `formulas` */
    double least, most;
    const sc_real *formulas;         /* [leaves, features, horizon] */
    const uint8_t *first, *eligible; /* [series]: whether it answers by itself, and when it is forced to */
    /* An export may leave out the features that a formula gives no weight. `formulas` is then [kept, horizon]. */
    const int32_t *first_kept; /* [leaves + 1], or null */
    const int16_t *kept;
} sc_student;

typedef struct {
    sc_forest forest;
    int32_t shares;
    const float *thresholds;      /* [shares + 1] */
    const double *quantile_scale; /* [series] */
} sc_gate;

typedef struct {
    int32_t route;              /* or SC_NONE */
    int32_t embedding, context; /* a `context` of 0 stands for a deep model that the host calls by itself */
    double strength;
    const double *series_inputs; /* [series, 3 + embedding]: the center, 1 / scale, the spread, and the embedding */
} sc_network;

/* The week is cut into slots, of which a series may have some closed, and some always 0. */
typedef struct {
    int32_t slots; /* 0 if there is no schedule */
    int32_t has_zeros;
    const int32_t *pattern;                        /* [series] */
    const int16_t *rank, *open_slots, *zero_cycle; /* [patterns, slots] */
} sc_schedule;

typedef struct {
    int32_t days; /* 0 if there are no holidays */
    int32_t first_day;
    const sc_holiday *by_day; /* [days]: 0, or which holiday it is */
} sc_holidays;

/* The terms are as in `core/effects/terms.py`. */
typedef struct {
    int32_t start, points, profile, lookup, days, first_day, repeats;
} sc_day_term;

typedef struct {
    double period, origin;
    int32_t start, points, parts, has_words, shift, span, known_ahead, on_wall, last, columns;
} sc_covariate_term;

/* As `Effects`. With `cleans_ordinary`, holes are filled and errors are sized with the effects taken out. */
typedef struct {
    int32_t size;                  /* of a row, or 0 if there are no effects */
    int32_t unseen, groups, peers; /* that row, the rows after it, and the column that picks one, or SC_NONE */
    int32_t week_start, week_points, day_terms, covariate_terms, changes, skips_closed, cleans_ordinary;
    int32_t calendar_step; /* in seconds, or 0 if no term looks at the calendar */
    double step;
    const sc_real *table; /* [series + groups, size]. No share of the week is under -1. */
    const int16_t *by_day;
    const double *change; /* [changes, 3], and none if the clock is the same all year */
    const sc_day_term *day_term;
    const sc_covariate_term *covariate_term;
} sc_effects;

typedef struct {
    double low, high;
    const uint8_t *never_negative, *never_falls; /* [series] */
    const double *ceiling;                       /* [series], or null if none has one */
    int32_t keeps_rising;                        /* whether one that never falls does not from step to step either */
} sc_bounds;

typedef struct {
    int32_t routes;
    double effect_share;
    const sc_real *units;         /* [series, 2] */
    const sc_real *growth;        /* [series, horizon] */
    const sc_real *level_share;   /* [series] */
    const sc_real *season_weight; /* [series], or null */
    const sc_real *widening;      /* [2, lags]. An export has the second row only if a series is pooled. */
    const int32_t *group;         /* [series] */
} sc_intervals;

typedef struct {
    int32_t lags, horizon, width, season;
    sc_linear linear;
    sc_features features;
    sc_student student;
    sc_gate gate;
    sc_network network;
    sc_schedule schedule;
    sc_holidays holidays;
    sc_effects effects;
    sc_bounds bounds;
    sc_intervals intervals;
} sc_model;

/* How freely the network may be used. `force` is a route, or SC_NONE. */
typedef struct {
    double budget, burst;
    int32_t force;
} sc_policy;

/* The window and every forecast are measured from `origin`, so that float32 can follow a meter that reads 1e9. It is
 * rounded once, as that takes a small core a while. `time` is that of the newest value, in seconds since 1970 on the
 * local clock. `sc_summarise` sets the `mean` and the like, and `sc_take_out_effects` what follows them. */
typedef struct {
    const sc_real *window;     /* [lags] */
    const sc_real *covariates; /* [width] */
    int32_t series, n_padded;
    double time, origin;
    sc_real rounded_origin, mean, least, most, variance;
    const sc_real *ordinary; /* [lags]: the window without its effects */
    int is_proportional;
} sc_row;

/* Memory that the caller lends for one call. */
typedef struct {
    sc_real *linear, *low, *high; /* [horizon] each */
    sc_real *terms;               /* [sc_term_count] */
    sc_real *features;            /* [features.count] */
    float *rounded;               /* [features.count + 1]. With SC_SPARES_MEMORY they are the `features`. */
    sc_real *effect;              /* [lags + horizon] */
    sc_real *ordinary;            /* [lags], and for a meter twice that */
    sc_real *spare;   /* [lags], for repairs. With SC_SPARES_MEMORY it is `effect`, which they work out again. */
    sc_real *of_week; /* [horizon]: the effect of the time of the week alone */
} sc_work;

static inline int32_t sc_term_count(const sc_model *model) {
    return 1 + model->features.positions + 3 + model->horizon + 1 + model->features.series_terms;
}

#endif
