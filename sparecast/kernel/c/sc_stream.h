/* How an observation changes a stream on a device. It mirrors `edge/streaming/observer.py`, which states the rules, but
 * can answer only the newest observation again. */
#ifndef SC_STREAM_H
#define SC_STREAM_H

#include "sc_counting.h"

#define SC_LATEST_TICK 9e17
enum { SC_MOST_GAPS_LEARNT = 4 };

/* The state must be all 0. */
static inline void sc_start(const sc_device *device, const sc_state *state, int32_t series) {
    state->stream->series = series;
    state->stream->grid_origin = device->clock.origin[series];
    state->stream->first_known = INT64_MAX;
    state->stream->behind = SC_NEVER;
    sc_start_watching(state->detector);
    for (int number = 0; number < 2; number++) {
        sc_advance(state->histories + number, device->model.lags, (double)NAN);
    }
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

/* With --absent zero or previous, the steps that were skipped are learnt from as if they had been sent. Only what
 * was learnt changes. */
static inline void sc_learn_from_unsent(const sc_device *device, const sc_state *state, const sc_memory *memory,
                                        int number, int64_t position) {
    sc_stream *stream = state->stream;
    const sc_segment segment = stream->segments[number];
    const sc_history *history = state->histories + number;
    const double value = sc_unsent_value(device->read_plan.absent, history);
    const int64_t last =
        sc_least(position - 1, segment.position + (int64_t)SC_MOST_GAPS_LEARNT * sc_longest_gap(&device->model));
    if (last <= segment.position || value != value || stream->first_known == INT64_MAX ||
        position <= segment.seen_until) {
        return;
    }
    const sc_grid grid = sc_grid_of_stream(device, stream);
    sc_stream trial_stream = *stream;
    sc_state trial = *state;
    sc_history *copy = trial.histories + number;
    copy->values = memory->trial;
    copy->remainders = history->remainders ? memory->trial + history->length : NULL;
    for (int32_t at = 0; at < history->length; at++) {
        sc_store(copy, at, sc_value_at(history, at));
    }
    trial.stream = &trial_stream;
    trial_stream.current = (int8_t)number;
    for (int64_t step = segment.position + 1; step <= last; step++) {
        sc_step_to(&trial, step, value);
        trial_stream.wall = sc_wall_of(&device->clock, sc_tick_at(&grid, step));
        sc_answer(device, &trial, memory, 1, 0);
    }
    stream->origin = trial_stream.origin;
}

/* Stores an observation in the newest step, whose `tally` that was, and returns whether it closed that step. */
static inline int sc_add_to_step(const sc_device *device, const sc_state *state, const sc_tally *tally,
                                 const sc_place *place, double value) {
    const sc_clock *clock = &device->clock;
    sc_segment *segment = sc_segment_of(state);
    /* A series that begins part-way through a sum would seem to begin with a drop, so that step is left missing. */
    const int is_partial = sc_sums(device) && state->stream->first_known == INT64_MAX &&
                           place->tick - place->on_grid > clock->first_margin;
    if (value == value && !is_partial) {
        sc_count(device, state, tally, place, value);
    }
    const int is_last = !clock->aggregates || place->on_grid + clock->step - place->tick < clock->last_margin;
    const int closes = segment->count && !segment->closed && is_last;
    segment->closed |= closes;
    return closes && segment->position > segment->seen_until;
}

/* Shows the detector the newest step as it closes. A cumulative meter is judged by how much it rose. */
static inline void sc_judge_step(const sc_device *device, const sc_state *state) {
    sc_stream *stream = state->stream;
    const sc_history *history = sc_history_of(state);
    const int32_t cycle = device->alarms.cycle[stream->series];
    const double value = sc_value_at(history, history->length - 1);
    stream->first_value = state->detector->count == 0 ? value : stream->first_value;
    double origin = stream->first_value;
    if (sc_is_meter(&device->repairs, stream->series)) {
        origin = history->length > 1 ? sc_value_at(history, history->length - 2) : (double)NAN;
    }
    const sc_watched step = {(sc_real)(value - origin), (sc_real)(stream->step_forecast - origin),
                             sc_modulo((int32_t)(sc_phase_of(device, state) % cycle), cycle), cycle};
    stream->margins = 0;
    if (!sc_is_nan(step.value)) {
        stream->alarm = (int8_t)sc_watch(state->detector, &step, (sc_real)device->alarms.limit, &stream->margins);
    }
}

/* The grid is that of training, unless the first time is clearly off it. */
static inline void sc_choose_grid(const sc_device *device, sc_stream *stream, int64_t tick) {
    stream->grid_origin = device->clock.origin[stream->series];
    const sc_grid grid = sc_grid_of_stream(device, stream);
    if (!device->clock.aggregates && sc_distance(sc_snap(&grid, tick), tick) > device->clock.step * 7 / 20) {
        stream->grid_origin = tick;
    }
}

/* Takes in an observation that is not the newest one again. */
static inline int sc_observe(const sc_device *device, const sc_state *state, const sc_memory *memory,
                             const sc_place *place, double value) {
    sc_stream *stream = state->stream;
    if (!stream->has_begun) {
        const sc_segment empty = {place->position, place->position - 1, 0, SC_NEVER, 0, 0};
        *sc_segment_of(state) = empty;
        stream->has_begun = 1;
    }
    const int home = sc_home_of(&device->model, stream, place->position);
    const int left = home == SC_NONE ? stream->current : home;
    const int64_t block = sc_divide_down(place->position, sc_block_steps(&device->model));
    const int opens_block = block != sc_divide_down(stream->segments[left].position, sc_block_steps(&device->model)) ||
                            stream->first_known == INT64_MAX;
    const int64_t newest = sc_segment_of(state)->position;
    const double forecast = stream->status == SC_FORECAST ? stream->origin + (double)state->forecast[0] : (double)NAN;
    sc_tally tally = sc_empty_tally();
    stream->alarm = 0;
    if (device->learning.layout && device->read_plan.absent != SC_ABSENT_IS_MISSING) {
        sc_learn_from_unsent(device, state, memory, left, place->position);
    }
    if (!sc_reach(device, state, home, place, value, &tally)) {
        return SC_LATE;
    }
    stream->behind = SC_NEVER;
    if (place->position != newest) {
        stream->step_forecast = place->position == newest + 1 ? forecast : (double)NAN;
    }
    if (opens_block && !tally.count) {
        stream->trail[sc_trail_index(block)] = sc_fingerprint(place->tick, value);
    }
    const int closes = sc_add_to_step(device, state, &tally, place, value);
    const sc_segment *segment = sc_segment_of(state);
    if (device->learning.layout && segment->closed && segment->count > 1 && !closes) {
        const sc_learner learner = sc_view_learner(device->learning.layout + stream->series, state->learner);
        sc_withdraw_newest(&learner);
    }
    stream->wall = place->wall + place->on_grid - place->tick;
    stream->sent = value;
    stream->sent_tick = place->tick;
    stream->wants_network = 0;
    if (closes) {
        sc_judge_step(device, state);
    }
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
    if (!sc_locate(&grid, sc_segment_of(state), &place)) {
        return SC_CLOSED;
    }
    /* A time of the repeated hour is not taken for the second pass if it may have counted in either. */
    const int64_t first_pass = sc_tick_of(&device->clock, place.wall, 0);
    const int is_behind = device->read_plan.gathers && place.position < sc_segment_of(state)->position;
    if (place.tick != first_pass && (is_behind || sc_has_receipt(state, first_pass, value))) {
        return SC_LATE;
    }
    return sc_observe(device, state, memory, &place, value);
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
