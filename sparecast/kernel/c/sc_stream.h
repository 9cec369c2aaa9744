/* The rules by which an observation changes a stream on a device. It mirrors `edge/streaming/observer.py`, but
 * remembers only the newest observation, and only the first few steps after a far jump in time. */
#ifndef SC_STREAM_H
#define SC_STREAM_H

#include "sc_answer.h"

#define SC_LATEST_TICK 9e17
enum { SC_FEWEST_GAP_STEPS = 12, SC_MOST_GAPS_LEARNT = 4 };

/* Where an observation belongs. */
typedef struct {
    int64_t wall, tick, on_grid, position;
} sc_place;

/* The state must be all 0. */
static inline void sc_start(const sc_device *device, const sc_state *state, int32_t series) {
    state->stream->series = series;
    state->stream->grid_origin = device->clock.origin[series];
    state->stream->first_known = INT64_MAX;
    sc_advance(&state->settled, state->settled.length, (double)NAN);
    if (device->learning.layout) {
        const sc_learner learner = sc_view_learner(device->learning.layout + series, state->learner);
        sc_start_learning(&learner, (sc_real)device->learning.level);
    }
}

static inline int64_t sc_distance(int64_t one, int64_t other) { return one > other ? one - other : other - one; }

/* Sets the `wall` time, and returns 0 if `seconds` is no time. */
static inline int sc_wall_time(const sc_clock *clock, double seconds, int64_t *wall) {
    const double ticks = seconds * (double)clock->per_second;
    if (!(fabs(ticks) < SC_LATEST_TICK)) {
        return 0;
    }
    *wall = (int64_t)floor(ticks + 0.5);
    return 1;
}

/* Completes a `place` that has its tick, and returns whether that step is open. */
static inline int sc_locate(const sc_grid *grid, const sc_segment *segment, sc_place *place) {
    place->on_grid = sc_snap(grid, place->tick);
    if (!sc_position_of(grid, place->on_grid, &place->position)) {
        return 0;
    }
    /* Once a step has had several observations the rate has risen, and one before its end belongs to it. */
    const int64_t since_last = place->tick - segment->tick;
    if (segment->count > 1 && place->position == segment->position + 1 && since_last > 0 &&
        since_last <= 2 * (place->on_grid - place->tick)) {
        place->position = segment->position;
        place->on_grid = sc_tick_at(grid, place->position);
    }
    return 1;
}

static inline void sc_begin_segment(sc_segment *segment, const sc_history *history, int64_t position) {
    const sc_segment empty = {position, position - 1, 0, 0, 0};
    *segment = empty;
    sc_advance(history, history->length, (double)NAN);
}

/* The steps up to `position` then hold `value`. */
static inline void sc_move_to(const sc_state *state, int64_t position, double value) {
    sc_segment *segment = sc_segment_of(state);
    if (position > segment->position) {
        sc_advance(sc_history_of(state), position - segment->position, value);
        segment->position = position;
        segment->count = segment->closed = 0;
    }
}

static inline int32_t sc_longest_gap(const sc_model *model) {
    return model->lags > SC_FEWEST_GAP_STEPS ? model->lags : (int32_t)SC_FEWEST_GAP_STEPS;
}

static inline int sc_belongs_to(const sc_model *model, const sc_segment *segment, int64_t position) {
    return sc_distance(position, segment->position) <= sc_longest_gap(model) ||
           (segment->since <= position && position < segment->position);
}

/* A time far from the newest one may come from a wrong clock. So the series goes on there on trial, and gives up its
 * old window only once the new times have lasted. */
static inline void sc_follow_far_jump(const sc_model *model, const sc_state *state, int64_t position) {
    sc_stream *stream = state->stream;
    const int follows_trial = stream->on_trial && sc_belongs_to(model, &stream->trial, position);
    if (!follows_trial && sc_belongs_to(model, &stream->settled, position)) {
        stream->on_trial = (int8_t)(stream->on_trial && position <= stream->settled.position);
        return;
    }
    if (!follows_trial) {
        sc_begin_segment(&stream->trial, &state->trial, position);
    }
    stream->on_trial = (int8_t)(position - stream->trial.since < state->trial.length);
    if (!stream->on_trial) {
        sc_advance(&state->settled, state->settled.length, (double)NAN);
        for (int32_t at = 0; at < state->trial.length; at++) {
            sc_store(&state->settled, model->lags - state->trial.length + at, sc_value_at(&state->trial, at));
        }
        stream->settled = stream->trial;
    }
}

/* With --absent zero or previous, the steps that were skipped hold 0 or the last value, and are learnt from. */
static inline void sc_fill_absent_steps(const sc_device *device, const sc_state *state, const sc_memory *memory,
                                        int64_t position) {
    sc_segment *segment = sc_segment_of(state);
    const sc_history *history = sc_history_of(state);
    const sc_grid grid = sc_grid_of_stream(device, state->stream);
    const double value = device->read_plan.absent == SC_ABSENT_IS_ZERO ? 0 : sc_value_at(history, history->length - 1);
    if (!sc_belongs_to(&device->model, segment, position)) {
        segment->since = position; /* so that a wrong clock does not make all true times late */
    }
    int32_t to_learn = device->learning.layout ? SC_MOST_GAPS_LEARNT * sc_longest_gap(&device->model) : 0;
    for (; to_learn && segment->position < position - 1; to_learn--) {
        sc_move_to(state, segment->position + 1, value);
        state->stream->wall = sc_wall_of(&device->clock, sc_tick_at(&grid, segment->position));
        sc_answer(device, state, memory, 1, 0);
    }
    sc_move_to(state, position - 1, value);
}

static inline int sc_sums(const sc_device *device) {
    return device->clock.aggregates && device->read_plan.combine == SC_SUM;
}

/* A late value fills its hole in the window, unless it is only a part of its step's sum. */
static inline void sc_accept_late(const sc_device *device, const sc_state *state, int64_t position, double value) {
    const sc_history *history = sc_history_of(state);
    const int64_t age = sc_segment_of(state)->position - position;
    if (age <= 0 || age >= history->length || value != value) {
        return;
    }
    const int32_t at = history->length - 1 - (int32_t)age;
    const int was_taken_as_empty = device->read_plan.absent == SC_ABSENT_IS_ZERO && history->values[at] == 0;
    if (was_taken_as_empty || (sc_is_nan(history->values[at]) && !sc_sums(device))) {
        sc_store(history, at, value);
        state->stream->first_known = position < state->stream->first_known ? position : state->stream->first_known;
    }
}

/* A step's value so far, from `count` observations, and one more. */
static inline double sc_combined(int32_t combine, double so_far, double value, int32_t count) {
    switch (combine) {
    case SC_MEAN:
        return so_far + (value - so_far) / (count + 1);
    case SC_SUM:
        return so_far + value;
    case SC_FIRST:
        return so_far;
    case SC_LEAST:
        return value < so_far ? value : so_far;
    case SC_MOST:
        return value > so_far ? value : so_far;
    default:
        return value;
    }
}

/* Stores an observation in the newest step, and returns whether it closed that step. */
static inline int sc_add_to_step(const sc_device *device, const sc_state *state, const sc_place *place, double value) {
    const sc_clock *clock = &device->clock;
    const sc_history *history = sc_history_of(state);
    sc_stream *stream = state->stream;
    sc_segment *segment = sc_segment_of(state);
    /* A series that begins part-way through a sum would seem to begin with a drop, so that step is left missing. */
    const int is_partial =
        sc_sums(device) && stream->first_known == INT64_MAX && place->tick - place->on_grid > clock->first_margin;
    if (value == value && !is_partial) {
        const int32_t newest = history->length - 1;
        if (segment->count) {
            value = sc_combined(device->read_plan.combine, sc_value_at(history, newest), value, segment->count);
        }
        sc_store(history, newest, value);
        segment->count += segment->count < INT32_MAX - 1;
        segment->tick = place->tick;
        stream->first_known = place->position < stream->first_known ? place->position : stream->first_known;
    }
    const int is_last = !clock->aggregates || place->on_grid + clock->step - place->tick < clock->last_margin;
    const int closes = segment->count && !segment->closed && is_last;
    segment->closed |= closes;
    return closes;
}

/* The grid is that of training, unless the first time is clearly off it. */
static inline void sc_choose_grid(const sc_device *device, sc_stream *stream, int64_t tick) {
    stream->grid_origin = device->clock.origin[stream->series];
    const sc_grid grid = sc_grid_of_stream(device, stream);
    if (!device->clock.aggregates && sc_distance(sc_snap(&grid, tick), tick) > device->clock.step * 7 / 20) {
        stream->grid_origin = tick;
    }
}

static inline int sc_is_late(const sc_model *model, const sc_state *state, const sc_place *place) {
    const sc_segment *segment = sc_segment_of(state);
    return place->position < segment->position || !sc_belongs_to(model, segment, place->position) ||
           (place->position == segment->position && segment->count && place->tick < segment->tick);
}

/* Takes in an observation that is no repeat. */
static inline int sc_observe(const sc_device *device, const sc_state *state, const sc_memory *memory,
                             const sc_place *place, double value) {
    sc_stream *stream = state->stream;
    if (!stream->has_begun) {
        sc_begin_segment(&stream->settled, &state->settled, place->position);
        stream->has_begun = 1;
    }
    if (device->read_plan.absent != SC_ABSENT_IS_MISSING && stream->first_known != INT64_MAX && !stream->on_trial &&
        place->position > stream->settled.position + 1) {
        sc_fill_absent_steps(device, state, memory, place->position);
    }
    sc_follow_far_jump(&device->model, state, place->position);
    if (sc_is_late(&device->model, state, place)) {
        sc_accept_late(device, state, place->position, value);
        return SC_LATE;
    }
    sc_move_to(state, place->position, (double)NAN);
    const int closes = sc_add_to_step(device, state, place, value);
    const sc_segment *segment = sc_segment_of(state);
    if (device->learning.layout && segment->closed && segment->count > 1 && !closes) {
        const sc_learner learner = sc_view_learner(device->learning.layout + stream->series, state->learner);
        sc_withdraw_newest(&learner);
    }
    stream->wall = place->wall + place->on_grid - place->tick;
    stream->sent = value;
    stream->sent_tick = place->tick;
    stream->wants_network = 0;
    const int is_part_of_sum = sc_sums(device) && segment->count && !segment->closed;
    stream->status = (int8_t)(is_part_of_sum ? (int)SC_WARMING_UP : sc_answer(device, state, memory, closes, closes));
    return stream->status;
}

static inline int sc_is_repeat(const sc_stream *stream, int64_t tick, double value) {
    const int is_same = value == stream->sent || (value != value && stream->sent != stream->sent);
    return stream->has_begun && tick == stream->sent_tick && is_same;
}

/* In the hour that clocks repeat, a time that the stream has passed belongs to that hour's second pass. */
static inline int64_t sc_tick_in_stream(const sc_device *device, const sc_state *state, int64_t wall) {
    const int64_t first = sc_tick_of(&device->clock, wall, 0);
    return state->stream->has_begun && first <= state->stream->sent_tick ? sc_tick_of(&device->clock, wall, 1) : first;
}

static inline int sc_push(const sc_device *device, const sc_state *state, const sc_memory *memory, double seconds,
                          double value) {
    sc_stream *stream = state->stream;
    sc_place place;
    value = sc_unless_declared(&device->repairs, stream->series, value);
    if (fabs(value) > SC_LARGEST_VALUE || !sc_wall_time(&device->clock, seconds, &place.wall)) {
        return SC_REFUSED;
    }
    place.tick = sc_tick_in_stream(device, state, place.wall);
    if (sc_is_repeat(stream, place.tick, value) ||
        sc_is_repeat(stream, sc_tick_of(&device->clock, place.wall, 0), value)) {
        if (stream->status == SC_MISSING_COVARIATE) { /* it may have come since */
            stream->status = (int8_t)sc_answer(device, state, memory, 0, 0);
        }
        return stream->status;
    }
    if (!stream->has_begun) {
        sc_choose_grid(device, stream, place.tick);
    }
    const sc_grid grid = sc_grid_of_stream(device, stream);
    return sc_locate(&grid, sc_segment_of(state), &place) ? sc_observe(device, state, memory, &place, value)
                                                          : (int)SC_CLOSED;
}

/* Stores a covariate's `value` for the period that holds `seconds`, and returns 0 if either is out of range. Where a
 * step aggregates observations, one value with each observation keeps their mean. */
static inline int sc_set_covariate(const sc_device *device, const sc_state *state, int32_t which, double seconds,
                                   double value) {
    const sc_clock *clock = &device->clock;
    const sc_segment *segment = sc_segment_of(state);
    int64_t wall;
    if (fabs(value) > SC_LARGEST_VALUE || !sc_wall_time(clock, seconds, &wall)) {
        return 0;
    }
    const sc_covariate *covariate = device->covariates.covariate + which;
    const sc_grid grid = sc_grid_of_stream(device, state->stream);
    const int64_t tick = sc_tick_in_stream(device, state, wall);
    const int in_step = clock->aggregates && segment->count && sc_snap(&grid, tick) == sc_snap(&grid, segment->tick);
    const sc_real weight = in_step && !covariate->words ? 1 / (sc_real)(segment->count + 1) : 1;
    const int64_t first = sc_period_at(covariate, clock, tick);
    const int64_t second = sc_period_at(covariate, clock, sc_tick_of(clock, wall, 1));
    const int is_again =
        covariate->ahead && !clock->aggregates &&
        sc_is_sent_again(covariate, sc_slots_of(&device->covariates, which, state->covariates), first, second);
    if (value == value) {
        sc_remember(&device->covariates, which, state->stream->series, is_again ? second : first, value, weight,
                    state->covariates);
    }
    return 1;
}

#endif
