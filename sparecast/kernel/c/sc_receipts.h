/* What a stream on a device remembers of the observations that it has counted. It mirrors
 * `edge/streaming/receipts.py`, with less room. */
#ifndef SC_RECEIPTS_H
#define SC_RECEIPTS_H

#include "sc_answer.h"

/* What went into a step's value: `count` observations, the `latest` at that tick. Those with no receipt left came no
 * later than the tick `forgotten`. The rest tells of one more observation. */
typedef struct {
    int64_t latest, forgotten;
    int32_t count, shares_time, is_among, is_earliest;
} sc_tally;

/* Where an observation belongs. */
typedef struct {
    int64_t wall, tick, on_grid, position;
} sc_place;

static inline uint32_t sc_mixed(uint64_t bits) {
    return (uint32_t)(((bits ^ (bits >> 32U)) * 0x9E3779B97F4A7C15U) >> 32U);
}

static inline uint32_t sc_hash_of(double value) {
    uint64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return value == value && value != 0 ? sc_mixed(bits) : 0;
}

static inline sc_tally sc_empty_tally(void) {
    const sc_tally empty = {SC_NEVER, SC_NEVER, 0, 0, 0, 0};
    return empty;
}

/* Its count is 0 if no receipt is left of how the step came to the value that it has `held` since. */
static inline sc_tally sc_tally_of(const sc_state *state, const sc_place *place, double value, sc_real held) {
    sc_tally tally = sc_empty_tally();
    int is_earliest = 1;
    for (int32_t age = 1; age <= state->most_receipts; age++) {
        const sc_receipt *receipt =
            state->receipts + sc_modulo(state->stream->next_receipt - age, state->most_receipts);
        if (!receipt->count || receipt->position != (uint32_t)place->position) {
            continue;
        }
        if (!tally.count && receipt->result != held) {
            break;
        }
        if (!tally.count) {
            tally.count = receipt->count;
            tally.latest = receipt->tick > receipt->before ? receipt->tick : receipt->before;
        }
        tally.forgotten = receipt->before;
        tally.shares_time |= receipt->tick == place->tick;
        tally.is_among |= receipt->tick == place->tick && receipt->value == sc_hash_of(value);
        is_earliest &= place->tick < receipt->tick;
        if (receipt->count == 1) { /* any earlier ones went into a value that was replaced */
            tally.is_earliest = is_earliest;
            break;
        }
    }
    return tally;
}

/* Whether the observation is not among them. A device has few receipts, and seldom sends much again. So unlike in
 * Python, any number of observations may share the latest time. */
static inline int sc_lacks(const sc_tally *tally, const sc_place *place) {
    return (place->tick > tally->forgotten || (place->tick == tally->latest && tally->shares_time)) && !tally->is_among;
}

static inline int sc_has_receipt(const sc_state *state, int64_t tick, double value) {
    int is_found = 0;
    for (const sc_receipt *receipt = state->receipts; receipt < state->receipts + state->most_receipts; receipt++) {
        is_found |= receipt->count && receipt->tick == tick && receipt->value == sc_hash_of(value);
    }
    return is_found;
}

static inline void sc_add_receipt(const sc_state *state, const sc_tally *tally, const sc_place *place, double value,
                                  double result) {
    sc_receipt *receipt = state->receipts + state->stream->next_receipt;
    receipt->tick = place->tick;
    receipt->before = tally->latest;
    receipt->position = (uint32_t)place->position;
    receipt->value = sc_hash_of(value);
    receipt->result = (float)result;
    receipt->count = tally->count + (tally->count < INT32_MAX - 1);
    state->stream->next_receipt = (state->stream->next_receipt + 1) % state->most_receipts;
}

/* The step's value with one more observation, whatever the order in which they came. */
static inline double sc_combined(int32_t combine, const sc_tally *tally, double so_far, int64_t tick, double value) {
    switch (tally->count ? combine : (int32_t)SC_NONE) {
    case SC_MEAN:
        return so_far + (double)((sc_real)(value - so_far) / (sc_real)(tally->count + 1));
    case SC_SUM:
        return so_far + value;
    case SC_FIRST:
        return tally->is_earliest ? value : so_far;
    case SC_LAST:
        return tick >= tally->latest ? value : so_far;
    case SC_LEAST:
        return value < so_far ? value : so_far;
    case SC_MOST:
        return value > so_far ? value : so_far;
    default:
        return value;
    }
}

/* The trail has a fingerprint of the first observation in each of the latest blocks of steps. */
static inline size_t sc_trail_index(int64_t block) { return (size_t)((uint64_t)block % SC_TRAIL_BLOCKS); }

/* Never 0, which stands for a block that had no observation. */
static inline uint8_t sc_fingerprint(int64_t tick, double value) {
    return (uint8_t)(1 + sc_mixed((uint64_t)tick + sc_hash_of(value)) % 255);
}

#endif
