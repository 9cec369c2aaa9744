/* Counts each observation in its step, once. It mirrors `edge/streaming/counting.py`, which gives the reasons. */
#ifndef SC_COUNTING_H
#define SC_COUNTING_H

#include "sc_receipts.h"
#include "sc_segments.h"

static inline int sc_sums(const sc_device *device) {
    return device->clock.aggregates && device->read_plan.combine == SC_SUM;
}

/* Of a segment's newest step. */
static inline sc_tally sc_newest_tally(const sc_state *state, int number, const sc_place *place, double value) {
    const sc_segment *segment = state->stream->segments + number;
    const sc_history *history = state->histories + number;
    const sc_tally unknown = {segment->tick, segment->tick, segment->count, 0, 0, 0};
    const sc_tally tally = sc_tally_of(state, place, value, history->values[history->length - 1]);
    if (!segment->count) {
        return sc_empty_tally();
    }
    return tally.count == segment->count && tally.latest == segment->tick ? tally : unknown;
}

/* Adds an observation to the newest step, whose `tally` that was. */
static inline void sc_count(const sc_device *device, const sc_state *state, const sc_tally *tally,
                            const sc_place *place, double value) {
    const sc_history *history = sc_history_of(state);
    sc_segment *segment = sc_segment_of(state);
    const double so_far = sc_value_at(history, history->length - 1);
    const double result = sc_combined(device->read_plan.combine, tally, so_far, place->tick, value);
    sc_store(history, history->length - 1, result);
    segment->count = tally->count + (tally->count < INT32_MAX - 1);
    segment->tick = place->tick > tally->latest ? place->tick : tally->latest;
    sc_add_receipt(state, tally, place, value, result);
    state->stream->first_known = sc_least(place->position, state->stream->first_known);
}

/* The step of the late observation that this one follows, or SC_NEVER. */
static inline int64_t sc_note_late(const sc_model *model, sc_stream *stream, int64_t position) {
    const int64_t behind = stream->behind;
    if (behind < position || behind > position + sc_block_steps(model)) {
        stream->behind = position;
    }
    return behind < position && behind >= position - sc_block_steps(model) ? behind : SC_NEVER;
}

/* Whether it brings a value to empty steps in the window, which a jump forward has skipped. */
static inline int sc_is_in_gap(const sc_device *device, const sc_history *history, int64_t age, double value) {
    if (age <= 1 || age >= history->length || value != value) {
        return 0;
    }
    const int32_t at = history->length - 1 - (int32_t)age;
    return (sc_real)value != history->values[at] && sc_is_empty(device->read_plan.absent, history, at) &&
           sc_is_empty(device->read_plan.absent, history, at + 1);
}

/* Whether it begins a block, and is not the observation that began that block before. */
static inline int sc_leaves_trail(const sc_model *model, const sc_stream *stream, int64_t behind, const sc_place *place,
                                  double value) {
    const int64_t block = sc_divide_down(place->position, sc_block_steps(model));
    return block != sc_divide_down(behind, sc_block_steps(model)) &&
           stream->trail[sc_trail_index(block)] != sc_fingerprint(place->tick, value);
}

/* Whether a late observation shows that the sender's clock is there now. If it goes back over steps that it has had,
 * it sets `seen_until`. */
static inline int sc_goes_back(const sc_device *device, const sc_state *state, int home, const sc_place *place,
                               double value, int64_t *seen_until) {
    const sc_model *model = &device->model;
    const sc_segment *segment = state->stream->segments + home;
    const int64_t age = segment->position - place->position;
    const int is_in_gap = sc_is_in_gap(device, state->histories + home, age, value);
    const int is_far = age >= 2 * (int64_t)sc_block_steps(model);
    const int64_t behind = is_in_gap || is_far ? sc_note_late(model, state->stream, place->position) : SC_NEVER;
    if (behind == SC_NEVER) {
        return 0;
    }
    if (is_in_gap && sc_can_go_back(model, state->stream, home, place->position)) {
        return 1;
    }
    *seen_until = place->position >= segment->since ? segment->position : SC_NEVER;
    return is_far && sc_leaves_trail(model, state->stream, behind, place, value);
}

/* It fills its step if that is empty. It joins a step that gathers observations, while their receipts last. */
static inline void sc_accept_late(const sc_device *device, const sc_state *state, int home, const sc_place *place,
                                  double value) {
    const sc_read_plan *plan = &device->read_plan;
    const sc_history *history = state->histories + home;
    const int64_t age = state->stream->segments[home].position - place->position;
    if (age >= history->length || value != value || (sc_sums(device) && place->position < state->stream->first_known)) {
        return;
    }
    const int32_t at = history->length - 1 - (int32_t)age;
    const double so_far = sc_value_at(history, at);
    const sc_tally tally = plan->gathers ? sc_tally_of(state, place, value, history->values[at]) : sc_empty_tally();
    if ((tally.count || sc_is_empty(plan->absent, history, at)) && sc_lacks(&tally, place)) {
        const double result = sc_combined(plan->combine, &tally, so_far, place->tick, value);
        sc_store_late(plan->absent, history, at, result);
        sc_add_receipt(state, &tally, place, value, result);
        state->stream->first_known = sc_least(place->position, state->stream->first_known);
    }
}

/* For a step that the window has just moved to, which may have a value from before a jump. */
static inline sc_tally sc_take_over_step(const sc_device *device, const sc_state *state, const sc_place *place,
                                         double value, int follows) {
    const sc_history *history = sc_history_of(state);
    const sc_real held = history->values[history->length - 1];
    const sc_tally sealed = {INT64_MAX, INT64_MAX, 1, 0, 0, 0};
    sc_segment *segment = sc_segment_of(state);
    sc_tally tally = sc_empty_tally();
    if (device->read_plan.gathers && !sc_is_nan(held)) {
        tally = sc_tally_of(state, place, value, held);
        tally = tally.count || follows ? tally : sealed;
    }
    segment->count = tally.count;
    segment->tick = tally.latest;
    segment->closed = held == (sc_real)value;
    if (!tally.count) {
        sc_store(history, history->length - 1, (double)NAN);
    }
    return tally;
}

/* Makes the observation's step the newest one, and sets the `tally` of what that holds. Returns 0 if it is late. */
static inline int sc_reach(const sc_device *device, const sc_state *state, int home, const sc_place *place,
                           double value, sc_tally *tally) {
    const int64_t end = home == SC_NONE ? SC_NEVER : state->stream->segments[home].position;
    if (place->position == end) {
        *tally = sc_newest_tally(state, home, place, value);
        if (!sc_lacks(tally, place)) {
            return 0;
        }
    }
    int64_t seen_until = SC_NEVER;
    if (place->position < end && !sc_goes_back(device, state, home, place, value, &seen_until)) {
        sc_accept_late(device, state, home, place, value);
        return 0;
    }
    const int follows = place->position == sc_segment_of(state)->position + 1;
    sc_move(device, state, home, place->position);
    sc_segment *segment = sc_segment_of(state);
    segment->seen_until = seen_until > segment->seen_until ? seen_until : segment->seen_until;
    if (place->position != end) {
        *tally = sc_take_over_step(device, state, place, value, follows);
    }
    return sc_lacks(tally, place);
}

#endif
