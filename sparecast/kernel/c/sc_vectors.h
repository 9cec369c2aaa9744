/* The loops over a window, where most of the time goes. */
#ifndef SC_VECTORS_H
#define SC_VECTORS_H

#include "sc_model.h"

static inline sc_real sc_min(sc_real one, sc_real other) { return one < other ? one : other; }

static inline sc_real sc_max(sc_real one, sc_real other) { return one > other ? one : other; }

static inline sc_real sc_clip(sc_real value, sc_real low, sc_real high) { return sc_min(sc_max(value, low), high); }

static inline sc_real sc_abs(sc_real value) { return SC_MATH(fabs)(value); }

static inline int sc_is_nan(sc_real value) { return value != value; }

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

static inline sc_real sc_total(const sc_real *lanes) {
    sc_real total = lanes[0];
    for (int lane = 1; lane < SC_LANES; lane++) {
        total += lanes[lane];
    }
    return total;
}

static inline sc_real sc_dot(const sc_real *values, const sc_real *weights, int32_t count) {
    sc_real lanes[SC_LANES] = {0};
    int32_t at = 0;
    for (; at + SC_LANES <= count; at += SC_LANES) {
        SC_FOR_EACH_LANE {
            lanes[lane] += values[at + lane] * weights[at + lane];
        }
    }
    sc_real total = sc_total(lanes);
    for (; at < count; at++) {
        total += values[at] * weights[at];
    }
    return total;
}

/* sums [outputs] += values [count] times weights [count, outputs] */
static inline void sc_add_product(const sc_real *SC_RESTRICT values, const sc_real *SC_RESTRICT weights, int32_t count,
                                  int32_t outputs, sc_real *SC_RESTRICT sums) {
    if (outputs == 1) {
        sums[0] += sc_dot(values, weights, count);
        return;
    }
    const size_t row = (size_t)outputs;
    const int32_t in_fours = count - count % 4;
    for (int32_t at = 0; at < in_fours; at += 4, weights += 4 * row) {
        for (size_t output = 0; output < row; output++) {
            sums[output] += (values[at] * weights[output] + values[at + 1] * weights[row + output]) +
                            (values[at + 2] * weights[2 * row + output] + values[at + 3] * weights[3 * row + output]);
        }
    }
    for (int32_t at = in_fours; at < count; at++, weights += row) {
        for (size_t output = 0; output < row; output++) {
            sums[output] += values[at] * weights[output];
        }
    }
}

static inline void sc_find_extremes(const sc_real *values, int32_t count, sc_real *least, sc_real *most) {
    sc_real low[SC_LANES];
    sc_real high[SC_LANES];
    SC_FOR_EACH_LANE {
        low[lane] = high[lane] = values[0];
    }
    int32_t at = 0;
    for (; at + SC_LANES <= count; at += SC_LANES) {
        SC_FOR_EACH_LANE {
            low[lane] = sc_min(low[lane], values[at + lane]);
            high[lane] = sc_max(high[lane], values[at + lane]);
        }
    }
    for (; at < count; at++) {
        low[0] = sc_min(low[0], values[at]);
        high[0] = sc_max(high[0], values[at]);
    }
    *least = low[0];
    *most = high[0];
    for (int lane = 1; lane < SC_LANES; lane++) {
        *least = sc_min(*least, low[lane]);
        *most = sc_max(*most, high[lane]);
    }
}

/* Sets the row's mean, extremes and variance. The variance is NaN if the window holds a NaN. */
static inline void sc_summarise(const sc_model *model, sc_row *row) {
    const sc_real *window = row->window;
    const sc_real newest = window[model->lags - 1]; /* sums are taken around it, so that a huge level cancels */
    sc_real sums[SC_LANES] = {0};
    sc_real squares[SC_LANES] = {0};
    int32_t at = 0;
    for (; at + SC_LANES <= model->lags; at += SC_LANES) {
        SC_FOR_EACH_LANE {
            const sc_real distance = window[at + lane] - newest;
            sums[lane] += distance;
            squares[lane] += distance * distance;
        }
    }
    sc_real sum = sc_total(sums);
    sc_real square = sc_total(squares);
    for (; at < model->lags; at++) {
        sum += window[at] - newest;
        square += (window[at] - newest) * (window[at] - newest);
    }
    const sc_real offset = sum / (sc_real)model->lags;
    row->mean = newest + offset;
    row->variance = square / (sc_real)model->lags - offset * offset;
    sc_find_extremes(window, model->lags, &row->least, &row->most);
}

#endif
