/* Moves a stream's window to wherever its sender's clock is. It mirrors `edge/streaming/segments.py`, which gives the
 * reasons. A segment is named by its number, 0 or 1. */
#ifndef SC_SEGMENTS_H
#define SC_SEGMENTS_H

#include "sc_receipts.h"

enum { SC_FEWEST_GAP_STEPS = 12, SC_HARMLESS_GAP = 2 };

static inline int32_t sc_longest_gap(const sc_model *model) {
    return model->lags > SC_FEWEST_GAP_STEPS ? model->lags : (int32_t)SC_FEWEST_GAP_STEPS;
}

static inline int32_t sc_block_steps(const sc_model *model) { return sc_longest_gap(model) / 3; }

static inline int64_t sc_least(int64_t one, int64_t other) { return one < other ? one : other; }

static inline int sc_reaches(const sc_model *model, const sc_segment *segment, int64_t position) {
    return sc_least(segment->since, segment->position - sc_longest_gap(model)) <= position &&
           position <= segment->position + sc_longest_gap(model);
}

/* The segment that a step lies in or follows, or SC_NONE if it is far from both, and not in the series' past. */
static inline int sc_home_of(const sc_model *model, const sc_stream *stream, int64_t position) {
    const sc_segment *current = stream->segments + stream->current;
    const sc_segment *other = stream->segments + !stream->current;
    const int32_t lead = position >= other->position ? 1 : sc_block_steps(model);
    const int is_nearer = current->position < other->position && position > current->position + lead;
    const int was_just_left = current->position - other->position <= sc_longest_gap(model) || position < current->since;
    const int only_other_holds =
        was_just_left && other->position < position && position <= current->position - model->lags;
    if (stream->has_other && sc_reaches(model, other, position) &&
        (is_nearer || only_other_holds || !sc_reaches(model, current, position))) {
        return !stream->current;
    }
    const int is_past = stream->first_known <= position && position < current->since &&
                        (!stream->has_other || position < other->since) &&
                        stream->trail[sc_trail_index(sc_divide_down(position, sc_block_steps(model)))];
    return is_past || sc_reaches(model, current, position) ? (int)stream->current : (int)SC_NONE;
}

/* What a step holds that follows the `history` and has no observation. */
static inline double sc_unsent_value(int32_t absent, const sc_history *history) {
    if (absent == SC_ABSENT_IS_PREVIOUS) {
        return sc_value_at(history, history->length - 1);
    }
    return absent == SC_ABSENT_IS_ZERO ? 0 : (double)NAN;
}

/* Whether --absent may have filled the step. */
static inline int sc_is_unsent(int32_t absent, double value, double before) {
    return absent == SC_ABSENT_IS_PREVIOUS ? value == before : absent == SC_ABSENT_IS_ZERO && value == 0;
}

static inline int sc_is_empty(int32_t absent, const sc_history *history, int32_t at) {
    const double value = sc_value_at(history, at);
    return value != value || sc_is_unsent(absent, value, at ? sc_value_at(history, at - 1) : (double)NAN);
}

/* With --absent previous, the steps that repeated the old value repeat the new one. */
static inline void sc_store_late(int32_t absent, const sc_history *history, int32_t at, double value) {
    const double old = sc_value_at(history, at);
    do {
        sc_store(history, at++, value);
    } while (absent == SC_ABSENT_IS_PREVIOUS && at < history->length - 1 && sc_value_at(history, at) == old);
}

/* A history, as seen from a window that ends `steps` later. The steps between hold `skipped`. */
typedef struct {
    const sc_history *history;
    int64_t steps;
    double skipped;
} sc_shifted;

static inline double sc_shifted_value(const sc_shifted *shifted, int32_t at) {
    const int32_t length = shifted->history->length;
    const int64_t own = at + shifted->steps;
    if (own >= length) {
        return at < length - 1 ? shifted->skipped : (double)NAN;
    }
    return own >= 0 ? sc_value_at(shifted->history, (int32_t)own) : (double)NAN;
}

/* Writes into the history of `shifted[target]` the window that both give. Where both have an observation, that of
 * `shifted[0]` stands. */
static inline void sc_merge(int32_t absent, sc_shifted *shifted, int target) {
    const sc_history *history = shifted[target].history;
    const int32_t length = history->length;
    for (int32_t done = 0; done < length; done++) { /* in the order that reads each value before it is overwritten */
        const int32_t at = shifted[target].steps >= 0 ? done : length - 1 - done;
        sc_store(history, at, sc_shifted_value(shifted + target, at));
    }
    shifted[target].steps = 0;
    double before[2] = {(double)NAN, (double)NAN};
    for (int32_t at = 0; at < length; at++) {
        const double first = sc_shifted_value(shifted, at);
        const double second = sc_shifted_value(shifted + 1, at);
        const int is_first_unsent = sc_is_unsent(absent, first, before[0]);
        const int is_second_unsent = sc_is_unsent(absent, second, at && before[1] != before[1] ? second : before[1]);
        const int takes_second = first != first || (is_first_unsent && !is_second_unsent && second == second);
        double value = takes_second ? second : first;
        if (takes_second ? is_second_unsent : is_first_unsent) {
            const int repeats = absent == SC_ABSENT_IS_PREVIOUS && !sc_is_nan(history->values[at - 1]);
            value = at == length - 1 ? (double)NAN : repeats ? sc_value_at(history, at - 1) : value;
        }
        sc_store(history, at, value);
        before[0] = first;
        before[1] = second;
    }
}

/* Whether the segment that a move to `position` leaves is worth more than the one that was kept before. */
static inline int sc_keeps_current(const sc_model *model, const sc_stream *stream, int home, int64_t position) {
    const sc_segment *current = stream->segments + stream->current;
    const sc_segment *other = stream->segments + !stream->current;
    const int64_t gap = position - current->position;
    const int is_home = home == stream->current;
    const int goes_on_behind_other =
        home == !stream->current && position < other->position && gap <= sc_longest_gap(model);
    if (gap >= 0 && (goes_on_behind_other || (is_home && gap <= SC_HARMLESS_GAP))) {
        return 0;
    }
    const int follows_other = position >= other->position && sc_reaches(model, other, position);
    if (!stream->has_other || (follows_other && (home == !stream->current || gap < 0))) {
        return 1;
    }
    const int is_small = gap >= -sc_block_steps(model) && gap <= sc_block_steps(model);
    const int is_ahead = other->position >= position && other->position >= current->position;
    if (is_home && is_ahead && (is_small || sc_reaches(model, other, position))) {
        return 0;
    }
    return current->position - current->since >= sc_least(sc_longest_gap(model), other->position - other->since);
}

/* Whether the `home` segment would be kept, with its later steps. */
static inline int sc_can_go_back(const sc_model *model, const sc_stream *stream, int home, int64_t position) {
    const int64_t gap = position - stream->segments[stream->current].position;
    return home == stream->current ? sc_keeps_current(model, stream, home, position)
                                   : gap >= 0 && gap <= sc_longest_gap(model);
}

/* The segment that goes on to `position`, or SC_NONE if both end after it. */
static inline int sc_base_of(const sc_stream *stream, int home, int64_t position) {
    if (home != SC_NONE && stream->segments[home].position <= position) {
        return home;
    }
    const int64_t current_end = stream->segments[stream->current].position;
    const int64_t other_end = stream->segments[!stream->current].position;
    if (stream->has_other && other_end <= position && (other_end >= current_end || current_end > position)) {
        return !stream->current;
    }
    return current_end <= position ? (int)stream->current : (int)SC_NONE;
}

/* The bookkeeping of the segment that ends at `position`. */
static inline sc_segment sc_moved(const sc_model *model, const sc_stream *stream, int home, int64_t position) {
    sc_segment moved = {position, position, 0, SC_NEVER, 0, 0};
    if (home != SC_NONE) {
        const sc_segment *own = stream->segments + home;
        moved = own->position == position ? *own : moved;
        moved.since = sc_least(position, own->since);
        moved.seen_until = own->seen_until;
    }
    for (int number = 0; number < 2; number++) {
        const sc_segment *segment = stream->segments + number;
        if ((stream->has_other || number == stream->current) && segment->position <= position &&
            sc_reaches(model, segment, position)) {
            moved.since = sc_least(moved.since, segment->since);
        }
    }
    return moved;
}

/* Moves on by one step, or none. */
static inline void sc_step_to(const sc_state *state, int64_t position, double value) {
    sc_segment *segment = sc_segment_of(state);
    if (position > segment->position) {
        sc_advance(sc_history_of(state), 1, value);
        segment->position = position;
        segment->count = segment->closed = 0;
    }
}

/* Makes the current segment end at `position`. That step holds what either segment had for it, or NaN. */
static inline void sc_move(const sc_device *device, const sc_state *state, int home, int64_t position) {
    sc_stream *stream = state->stream;
    const int numbers[2] = {stream->current, !stream->current};
    const int64_t gap = position - stream->segments[numbers[0]].position;
    const int64_t other_lead = stream->has_other ? stream->segments[numbers[1]].position - position : -1;
    if (home == numbers[0] && gap >= 0 && gap <= 1 && (other_lead < 0 || other_lead >= device->model.lags)) {
        sc_step_to(state, position, (double)NAN);
        return;
    }
    const int base = sc_base_of(stream, home, position);
    const int target = sc_keeps_current(&device->model, stream, home, position);
    const sc_segment moved = sc_moved(&device->model, stream, home, position);
    sc_shifted shifted[2];
    for (int which = 0; which < 2; which++) {
        const sc_segment *segment = stream->segments + numbers[which];
        const sc_history *history = state->histories + numbers[which];
        shifted[which].history = history;
        shifted[which].steps = position - segment->position;
        const int is_there = !which || stream->has_other;
        const int goes_on = numbers[which] == base || (is_there && sc_reaches(&device->model, segment, position));
        shifted[which].skipped = goes_on ? sc_unsent_value(device->read_plan.absent, history) : (double)NAN;
    }
    const double newest = moved.count ? sc_value_at(state->histories + home, device->model.lags - 1) : 0;
    sc_merge(device->read_plan.absent, shifted, target);
    if (moved.count) {
        sc_store(shifted[target].history, device->model.lags - 1, newest);
    }
    stream->has_other = (int8_t)(stream->has_other || target);
    stream->current = (int8_t)numbers[target];
    *sc_segment_of(state) = moved;
}

#endif
