/* Makes the forecast of a stream on a device, in float32. It mirrors `edge/streaming/answerer.py`. */
#ifndef SC_ANSWER_H
#define SC_ANSWER_H

#include "sc_alarms.h"
#include "sc_covariates.h"
#include "sc_dense.h"
#include "sc_learn.h"
#include "sc_network.h"
#include "sc_state.h"
#include "sc_window.h"

enum { SC_MEAN, SC_SUM, SC_FIRST, SC_LAST, SC_LEAST, SC_MOST };
enum { SC_ABSENT_IS_MISSING, SC_ABSENT_IS_ZERO, SC_ABSENT_IS_PREVIOUS };

/* How training read its data: the ways to `combine` a step's observations, and to treat `absent` steps. A step
 * `gathers` observations if it is meant to have several. */
typedef struct {
    int32_t combine, absent, gathers;
} sc_read_plan;

typedef struct {
    double level;
    const sc_layout *layout; /* [series], or null if the stream does not learn */
} sc_learning;

typedef struct {
    double limit;
    const int32_t *cycle; /* [series] */
} sc_alarms;

/* All the constant tables of an export. */
typedef struct {
    sc_model model;
    sc_policy policy;
    sc_clock clock;
    sc_read_plan read_plan;
    sc_repairs repairs;
    sc_covariates covariates;
    sc_dense dense;
    sc_learning learning;
    sc_alarms alarms;
    const sc_real *offsets, *ungated_offsets; /* the latter are for a cheap forecast that the gate wanted replaced */
} sc_device;

/* Where one stream's state lies. */
typedef struct {
    sc_stream *stream;
    sc_history histories[2]; /* one for each segment */
    sc_receipt *receipts;    /* a ring */
    int32_t most_receipts;
    sc_real *covariates, *learner;
    sc_detector *detector;
    sc_real *forecast, *lower, *upper; /* [horizon] each */
} sc_state;

/* Memory that the caller lends for one call. */
typedef struct {
    sc_work work;
    sc_real *window;     /* [lags] */
    sc_real *covariates; /* [width] */
    sc_real *trial;      /* as long as a history and its remainders, to learn from steps that were not sent */
    sc_real *network;    /* [2, dense.widest] */
} sc_memory;

static inline sc_segment *sc_segment_of(const sc_state *state) {
    return state->stream->segments + state->stream->current;
}

static inline const sc_history *sc_history_of(const sc_state *state) {
    return state->histories + state->stream->current;
}

static inline sc_grid sc_grid_of_stream(const sc_device *device, const sc_stream *stream) {
    return sc_grid_of(&device->model, &device->clock, stream->series, stream->grid_origin);
}

/* Profiles keep to the local clock across daylight saving, where positions do not. */
static inline int64_t sc_phase_of(const sc_device *device, const sc_state *state) {
    return device->clock.offset ? sc_divide_down(state->stream->wall, device->clock.step)
                                : sc_segment_of(state)->position;
}

/* Sets the `row` for the newest step, and its linear forecast in `memory`. Returns SC_FORECAST if there can be one.
 * An alarm gets one despite holes. */
static inline int sc_newest_row(const sc_device *device, const sc_state *state, const sc_memory *memory, sc_row *row) {
    const sc_model *model = &device->model;
    const sc_stream *stream = state->stream;
    const int64_t position = sc_segment_of(state)->position;
    row->series = stream->series;
    row->time = sc_seconds_of(&device->clock, stream->wall);
    row->covariates = memory->covariates;
    if ((device->repairs.warm_up && position - (model->lags - 1) < stream->first_known) ||
        !sc_cut_window(model, &device->repairs, sc_history_of(state), stream->alarm != 0, memory->window,
                       memory->work.ordinary, row)) {
        return SC_WARMING_UP;
    }
    const sc_grid grid = sc_grid_of_stream(device, stream);
    if (!sc_covariate_row(&device->covariates, &grid, position, model->horizon, state->covariates,
                          memory->covariates)) {
        return SC_MISSING_COVARIATE;
    }
    sc_complete(model, &device->repairs, row, &memory->work, memory->window);
    sc_linear_forecast(model, row, &memory->work);
    return SC_FORECAST;
}

static inline void sc_correct_forecast(const sc_device *device, const sc_state *state, const sc_work *work,
                                       const sc_row *row, int closes) {
    const sc_stream *stream = state->stream;
    const sc_learner learner = sc_view_learner(device->learning.layout + stream->series, state->learner);
    const int64_t position = sc_segment_of(state)->position;
    const int64_t phase = sc_phase_of(device, state);
    const sc_uncorrected uncorrected = {
        work->linear, work->low, work->high, work->linear, state->lower, state->upper, SC_MATH(sqrt)(row->variance)};
    memcpy(work->linear, state->forecast, (size_t)device->model.horizon * sizeof *work->linear);
    const sc_real distance = (sc_real)(stream->origin - row->origin);
    sc_move_learner(&learner, distance);
    /* A value on a bound was forecast exactly, and that must not pass for a tiny error. */
    const sc_real stored_level = sc_abs(row->rounded_origin) * (state->histories[0].remainders ? SC_ROUNDING : 1);
    if (sc_abs(learner.waiting[0].uncorrected) <= SC_ROUNDING * (sc_abs(distance) + stored_level)) {
        learner.waiting[0].uncorrected = 0;
    }
    sc_learn(&learner, position, phase, closes ? row->window[device->model.lags - 1] : SC_NAN, &uncorrected,
             state->forecast);
}

/* Adds the interval, and what was learnt, to the forecast of a `route`. `work` holds the range. */
static inline void sc_finish(const sc_device *device, const sc_state *state, const sc_work *work, const sc_row *row,
                             int32_t route, int closes) {
    const sc_real *offsets = state->stream->wants_network ? device->ungated_offsets : device->offsets;
    sc_interval(&device->model, row, work, offsets, route, state->forecast, state->lower, state->upper);
    if (device->learning.layout) {
        sc_correct_forecast(device, state, work, row, closes);
    }
    state->stream->origin = row->origin;
    state->stream->route = (int8_t)route;
}

/* Only the observation that `closes` its step is learnt from. Only if it `counts` too does it earn or spend credit. */
static inline int sc_answer(const sc_device *device, const sc_state *state, const sc_memory *memory, int closes,
                            int counts) {
    const sc_model *model = &device->model;
    sc_stream *stream = state->stream;
    sc_row row;
    const int status = sc_newest_row(device, state, memory, &row);
    if (status != SC_FORECAST) {
        return status;
    }
    const sc_decision decision =
        sc_cheap_forecast(model, &device->policy, &row, counts ? stream->credit : 0, 0, &memory->work, state->forecast);
    const int runs_network = decision.goes_deep && device->dense.layers;
    stream->credit = counts ? decision.credit_left : stream->credit;
    stream->wants_network = (int8_t)(decision.goes_deep && !runs_network);
    stream->rule = runs_network ? 0 : decision.rule;
    if (runs_network) {
        sc_network_inputs(model, &row, &memory->work, memory->network, memory->network + model->lags);
        sc_network_forecast(model, &row, &memory->work, sc_run_dense(&device->dense, memory->network), state->forecast);
    }
    sc_finish(device, state, &memory->work, &row, runs_network ? model->network.route : decision.route, closes);
    return SC_FORECAST;
}

/* While the gate's flag is up, sets the `row`, and the linear forecast and the range in `memory`. */
static inline int sc_flagged_row(const sc_device *device, const sc_state *state, const sc_memory *memory, sc_row *row) {
    if (!state->stream->wants_network || sc_newest_row(device, state, memory, row) != SC_FORECAST) {
        return 0;
    }
    sc_find_range(&device->model, row, &memory->work);
    return 1;
}

/* Answers the flag with the network's `output` or, if that is null, with a `forecast` in the user's units. */
static inline int sc_answer_flag(const sc_device *device, const sc_state *state, const sc_memory *memory,
                                 const float *output, const double *forecast) {
    const sc_model *model = &device->model;
    sc_row row;
    for (int32_t step = 0; step < model->horizon; step++) {
        if (!(fabs(output ? (double)output[step] : forecast[step]) <= SC_LARGEST_VALUE)) {
            return 0;
        }
    }
    if (!sc_flagged_row(device, state, memory, &row)) {
        return 0;
    }
    if (output) {
        sc_network_forecast(model, &row, &memory->work, output, state->forecast);
    } else {
        for (int32_t step = 0; step < model->horizon; step++) {
            state->forecast[step] = sc_from_origin(&row, forecast[step]);
        }
        sc_hold_in_range(model, &row, &memory->work, state->forecast);
    }
    state->stream->wants_network = 0;
    state->stream->rule = 0;
    sc_finish(device, state, &memory->work, &row, model->network.route, 0);
    return 1;
}

/* One of the forecast's `values` in the user's units, or NaN if there is none. One that lies on a bound is exact. */
static inline double sc_read(const sc_model *model, const sc_stream *stream, const sc_real *values, int step) {
    if (stream->status != SC_FORECAST || step < 1 || step > model->horizon) {
        return (double)NAN;
    }
    const sc_real value = values[step - 1];
    const double ceiling = sc_ceiling_of(model, stream->series);
    if (value == sc_bound_from(stream->origin, model->bounds.low)) {
        return model->bounds.low;
    }
    if (value == sc_bound_from(stream->origin, model->bounds.high)) {
        return model->bounds.high;
    }
    if (value == sc_bound_from(stream->origin, ceiling)) {
        return ceiling;
    }
    return value == -(sc_real)stream->origin ? 0 : stream->origin + (double)value;
}

#endif
