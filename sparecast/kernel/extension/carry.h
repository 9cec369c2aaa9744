/* A stream's last deep forecast, carried on to today's step. It mirrors `core/formulas/carry.py` and
 * `edge/deep/carrying.py`, which give the reasons, and which alone call the deep model. */
#ifndef CARRY_H
#define CARRY_H

#include "../c/sc_forecast.h"

enum { MOST_QUANTILES = 101 };
enum { OLDEST = 32, CORRECTIONS = 4, MISSED = 12, USUAL_CREDIT = 2 };
#define LEAST_SURPRISE 0.4
#define MOST_SURPRISE 4.0
#define CREDIT_ROUNDING 1e-9

/* The call's `table` [steps, 1 + distances] is as `call_tables` gives it, and null if there was none. The next three
 * are a `Carry`'s for this series. `places` say where each end of the interval, and then each quantile, lies among the
 * call's own quantiles. */
typedef struct {
    const double *table;
    int32_t steps, distances;
    int64_t age;
    const double *weights, *widths;
    double own_share;
    const double *places;
    double budget, burst;
} carry;

typedef struct {
    int is_usable, is_due;
} carry_choice;

static inline const double *call_step(const carry *last, int64_t step) {
    return last->table + step * (1 + last->distances);
}

/* `credit` includes what this step earns. */
static inline carry_choice choose_carry(const carry *last, double newest, double credit) {
    carry_choice choice = {0, credit >= 1 - CREDIT_ROUNDING};
    if (!last->table || last->age < 1 || last->age > OLDEST || last->age > last->steps - 2) {
        return choice;
    }
    const double *step = call_step(last, last->age);
    double distance = 0;
    for (int32_t at = 1; at <= last->distances; at++) {
        distance += fabs(step[at]);
    }
    const double surprise = fabs(newest - step[0]) / (distance / last->distances + 1e-300);
    const double urgency =
        (double)last->age * last->budget * sc_clip(surprise, LEAST_SURPRISE, MOST_SURPRISE) * credit / USUAL_CREDIT;
    choice.is_usable = !(surprise > MISSED);
    choice.is_due &= !choice.is_usable || urgency >= 1 || last->budget == 1 || credit > last->burst;
    return choice;
}

/* How many steps of the horizon the call reaches. */
static inline int32_t steps_reached(const sc_model *model, const carry *last) {
    return sc_fewer(model->horizon, last->steps - 1 - (int32_t)last->age);
}

/* Turns the cheap `forecast` into the carried one, which has yet to be held in its range. */
static inline void carry_on(const sc_model *model, const sc_row *row, const carry *last, double *forecast) {
    const int32_t age = (int32_t)last->age;
    const int32_t errors = sc_fewer(age, model->lags);
    const double *newest = row->window + model->lags - 1;
    double total_error = 0;
    for (int32_t back = 0; back < errors; back++) {
        total_error += newest[-back] - *call_step(last, age - back);
    }
    const double first_difference = forecast[0] - *call_step(last, age + 1);
    const double newest_error = *newest - *call_step(last, age);
    const double mean_error = total_error / errors;
    const double *weights = last->weights + sc_row_start(age, model->horizon) * CORRECTIONS;
    for (int32_t step = 0; step < steps_reached(model, last); step++, weights += CORRECTIONS) {
        const double deep = *call_step(last, age + 1 + step);
        forecast[step] = deep + (forecast[step] - deep) * weights[0] + first_difference * weights[1] +
                         newest_error * weights[2] + mean_error * weights[3];
    }
}

/* One value, or a constant, gave the deep model no scale. */
static inline int call_has_scale(const sc_model *model, const carry *last) {
    for (int32_t step = 0; step < steps_reached(model, last); step++) {
        for (int32_t at = 1; at <= last->distances; at++) {
            if (call_step(last, last->age + 1 + step)[at] != 0) {
                return 1;
            }
        }
    }
    return 0;
}

/* A model's quantiles seldom cross, so this mostly just copies them. */
static inline void sort_distances(const double *distances, int32_t count, double *sorted) {
    for (int32_t next = 0; next < count; next++) {
        int32_t at = next;
        for (; at > 0 && sorted[at - 1] > distances[next]; at--) {
            sorted[at] = sorted[at - 1];
        }
        sorted[at] = distances[next];
    }
}

/* As `sc_quantiles`, for a carried `forecast` that was `unheld` before its bounds. The cheap side has these `offset`
 * [count], and the call's quantiles these `places` [count]. */
static inline void carried_quantiles(const sc_model *model, const sc_row *row, const sc_work *work, const carry *last,
                                     const double *offset, const double *places, int32_t count, const double *unheld,
                                     const double *forecast, double *quantiles) {
    const sc_spread of_row = sc_spread_of(model, row, work);
    const double own_share = call_has_scale(model, last) ? last->own_share : 0;
    const double *widths = last->widths + sc_row_start((int32_t)last->age, model->horizon);
    double sorted[MOST_QUANTILES];
    for (int32_t step = 0; step < model->horizon; step++, quantiles += count) {
        const int is_reached = step < steps_reached(model, last);
        const double cheap =
            (is_reached ? widths[step] * (1 - own_share) : 1) * sc_spread_at(&of_row, row, step, forecast[step]);
        if (is_reached) {
            sort_distances(call_step(last, last->age + 1 + step) + 1, last->distances, sorted);
        }
        for (int32_t at = 0; at < count; at++) {
            const int32_t below = (int32_t)sc_clip(places[at], 0, last->distances - 2);
            const double own = is_reached
                                   ? widths[step] * own_share *
                                         (sorted[below] + (places[at] - below) * (sorted[below + 1] - sorted[below]))
                                   : 0;
            quantiles[at] = sc_clip(unheld[step] + own + cheap * offset[at], work->low[step], work->high[step]);
        }
    }
}

#endif
