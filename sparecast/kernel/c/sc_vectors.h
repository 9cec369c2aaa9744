/* The loops over a window, where most of the time goes. */
#ifndef SC_VECTORS_H
#define SC_VECTORS_H

#include "sc_model.h"

SC_FOLDED sc_real sc_min(sc_real one, sc_real other) { return one < other ? one : other; }

SC_FOLDED sc_real sc_max(sc_real one, sc_real other) { return one > other ? one : other; }

SC_FOLDED sc_real sc_clip(sc_real value, sc_real low, sc_real high) { return sc_min(sc_max(value, low), high); }

static inline sc_real sc_abs(sc_real value) { return SC_MATH(fabs)(value); }

static inline int sc_is_nan(sc_real value) { return value != value; }

/* The `number`, or 0 if the `value` is NaN. */
SC_FOLDED sc_real sc_if_known(sc_real value, sc_real number) { return value == value ? number : 0; }

/* Runs a statement for each `at` below `count`. It adds to the partial sums of its `lane`. */
#define SC_FOR_EACH(count, ...)                                                                                        \
    do {                                                                                                               \
        const ptrdiff_t sc_end = (count);                                                                              \
        const ptrdiff_t sc_in_blocks = sc_end - sc_end % SC_BLOCK;                                                     \
        for (ptrdiff_t sc_first = 0; sc_first < sc_in_blocks; sc_first += SC_BLOCK) {                                  \
            SC_BY_FOURS for (int sc_next = 0; sc_next < SC_BLOCK; sc_next++) {                                         \
                const ptrdiff_t at = sc_first + sc_next;                                                               \
                const int lane = SC_LANES > 1 ? sc_next : 0;                                                           \
                (void)lane;                                                                                            \
                __VA_ARGS__;                                                                                           \
            }                                                                                                          \
        }                                                                                                              \
        for (ptrdiff_t sc_next = 0; sc_next < sc_end % SC_BLOCK; sc_next++) {                                          \
            const ptrdiff_t at = sc_in_blocks + sc_next;                                                               \
            const int lane = 0;                                                                                        \
            (void)lane;                                                                                                \
            __VA_ARGS__;                                                                                               \
        }                                                                                                              \
    } while (0)

static inline void sc_set_all(sc_real *values, int32_t count, sc_real value) {
    for (int32_t at = 0; at < count; at++) {
        values[at] = value;
    }
}

/* The remainder that is never negative. */
static inline int32_t sc_modulo(int32_t number, int32_t divisor) {
    const int32_t remainder = number % divisor;
    return remainder < 0 ? remainder + divisor : remainder;
}

/* Where a table's row starts. A table may hold more numbers than 32 bits can count. */
static inline size_t sc_row_start(int32_t row, int32_t columns) { return (size_t)row * (size_t)columns; }

#if SC_LANES > 1
/* In pairs, so that a step need not wait for each one before it. */
#define SC_OVER_LANES(join, lanes)                                                                                     \
    join(join(join((lanes)[0], (lanes)[4]), join((lanes)[2], (lanes)[6])),                                             \
         join(join((lanes)[1], (lanes)[5]), join((lanes)[3], (lanes)[7])))
#else
#define SC_OVER_LANES(join, lanes) ((lanes)[0])
#endif

static inline sc_real sc_plus(sc_real one, sc_real other) { return one + other; }

static inline sc_real sc_total(const sc_real *lanes) { return SC_OVER_LANES(sc_plus, lanes); }

static inline sc_real sc_sum(const sc_real *values, int32_t count) {
    sc_real lanes[SC_LANES] = {0};
    SC_FOR_EACH(count, lanes[lane] += values[at]);
    return sc_total(lanes);
}

static inline sc_real sc_dot(const sc_real *values, const sc_real *weights, int32_t count) {
    sc_real lanes[SC_LANES] = {0};
    SC_FOR_EACH(count, lanes[lane] += values[at] * weights[at]);
    return sc_total(lanes);
}

/* NaN is not counted. */
static inline int32_t sc_count_below(const sc_real *values, int32_t count, sc_real limit) {
    sc_counter lanes[SC_LANES] = {0};
    SC_FOR_EACH(count, lanes[lane] += values[at] < limit);
    for (int lane = 1; lane < SC_LANES; lane++) {
        lanes[0] += lanes[lane];
    }
    return (int32_t)lanes[0];
}

enum { SC_BLOCKS = 3, SC_WIDE = SC_BLOCKS * SC_LANES }; /* with AVX2, six sums that need not wait for each other */

/* As `sc_add_product`, for SC_WIDE outputs whose sums stay in registers. The weights have so many `columns`. */
static inline void sc_add_wide(const sc_real *SC_RESTRICT values, const sc_real *SC_RESTRICT weights, int32_t count,
                               size_t columns, sc_real *SC_RESTRICT sums) {
    sc_real lanes[SC_BLOCKS][SC_LANES] = {{0}};
    for (int32_t at = 0; at < count; at++, weights += columns) {
        const sc_real value = values[at];
        SC_BY_FOURS for (int lane = 0; lane < SC_LANES; lane++) {
            for (int block = 0; block < SC_BLOCKS; block++) {
                lanes[block][lane] += value * weights[block * SC_LANES + lane];
            }
        }
    }
    for (int at = 0; at < SC_WIDE; at++) {
        sums[at] += lanes[at / SC_LANES][at % SC_LANES];
    }
}

/* sums [outputs] += values [count] times weights [count, outputs] */
static inline void sc_add_product(const sc_real *SC_RESTRICT values, const sc_real *SC_RESTRICT weights, int32_t count,
                                  int32_t outputs, sc_real *SC_RESTRICT sums) {
    if (outputs == 1) {
        sums[0] += sc_dot(values, weights, count);
        return;
    }
    const size_t row = (size_t)outputs;
    size_t first = 0;
    for (; SC_LANES > 1 && first + SC_WIDE <= row; first += SC_WIDE) {
        sc_add_wide(values, weights + first, count, row, sums + first);
    }
    const int32_t in_fours = first < row ? count - count % 4 : 0;
    for (int32_t at = 0; at < in_fours; at += 4, weights += 4 * row) {
        for (size_t output = first; output < row; output++) {
            sums[output] += (values[at] * weights[output] + values[at + 1] * weights[row + output]) +
                            (values[at + 2] * weights[2 * row + output] + values[at + 3] * weights[3 * row + output]);
        }
    }
    for (int32_t at = in_fours; first < row && at < count; at++, weights += row) {
        for (size_t output = first; output < row; output++) {
            sums[output] += values[at] * weights[output];
        }
    }
}

/* The extremes of some values, which pass over NaN, and their mean, which does not. */
typedef struct {
    sc_real mean, least, most;
} sc_extent;

/* Partial results of a loop that finds an extent. */
typedef struct {
    sc_real sums[SC_LANES], least[SC_LANES], most[SC_LANES];
} sc_extent_lanes;

SC_FOLDED void sc_start_extent(sc_extent_lanes *lanes) {
    for (int lane = 0; lane < SC_LANES; lane++) {
        lanes->sums[lane] = 0;
        lanes->least[lane] = SC_INFINITY;
        lanes->most[lane] = -SC_INFINITY;
    }
}

SC_FOLDED void sc_widen_extent(sc_extent_lanes *lanes, int lane, sc_real value) {
    lanes->least[lane] = sc_min(value, lanes->least[lane]);
    lanes->most[lane] = sc_max(value, lanes->most[lane]);
}

SC_FOLDED sc_extent sc_end_extent(const sc_extent_lanes *lanes, int32_t count) {
    const sc_extent extent = {sc_total(lanes->sums) / (sc_real)count, SC_OVER_LANES(sc_min, lanes->least),
                              SC_OVER_LANES(sc_max, lanes->most)};
    return extent;
}

/* Sets the row's mean, extremes and variance. The mean and the variance are NaN if the window holds a NaN. */
static inline void sc_summarise(const sc_model *model, sc_row *row) {
    const sc_real *window = row->window;
    const sc_real newest = window[model->lags - 1]; /* sums are taken around it, so that a huge level cancels */
    sc_real squares[SC_LANES] = {0};
    sc_extent_lanes lanes;
    sc_start_extent(&lanes);
    SC_FOR_EACH(model->lags, {
        const sc_real value = window[at];
        lanes.sums[lane] += value - newest;
        squares[lane] += (value - newest) * (value - newest);
        sc_widen_extent(&lanes, lane, value);
    });
    const sc_extent extent = sc_end_extent(&lanes, model->lags);
    row->mean = newest + extent.mean;
    row->variance = sc_total(squares) / (sc_real)model->lags - extent.mean * extent.mean;
    row->least = extent.least;
    row->most = extent.most;
}

#endif
