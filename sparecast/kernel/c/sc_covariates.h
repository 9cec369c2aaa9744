/* What a stream on a device remembers of its covariates. It mirrors `edge/streaming/memory.py`. */
#ifndef SC_COVARIATES_H
#define SC_COVARIATES_H

#include "sc_clock.h"
#include "sc_disturbances.h"

/* A forecast sees `size` periods, of which the last `ahead` are to come. One period starts at `origin`.
 *
 * The window ends with the period that holds the time `reach` after the newest step, or after the forecast's last step
 * if it has any ahead. If it holds `words`, they are listed from `first_word` on, and a value is a place among them. */
typedef struct {
    int64_t length, origin, reach;
    int32_t size, ahead, slots, follows_wall, fills_holes, first_word, words;
} sc_covariate;

/* A period's slot is its number modulo the covariate's `slots`, and holds its value and a tag that names it. One
 * more slot has the tag of the period that was set last. */
typedef struct {
    int32_t count, sentinels;
    const sc_covariate *covariate; /* [count] */
    const double *center;          /* [series, count]: values are measured from it */
    const double *sentinel;        /* [count, sentinels]: numbers that stand for a missing value, padded with NaN */
} sc_covariates;

static inline int64_t sc_period_at(const sc_covariate *covariate, const sc_clock *clock, int64_t tick) {
    const int64_t time = covariate->follows_wall ? sc_wall_of(clock, tick) : tick;
    return sc_divide_down(time - covariate->origin, covariate->length);
}

/* Never 0, which is an empty slot's, and small enough for float32 to hold. */
static inline sc_real sc_tag_of(int64_t period) { return (sc_real)(1 + (int32_t)((uint64_t)period % (1U << 23U))); }

static inline int32_t sc_slot_of(const sc_covariate *covariate, int64_t period) {
    return sc_modulo((int32_t)(period % covariate->slots), covariate->slots);
}

/* One covariate's part of the `memory` [all the slots, 2]. */
static inline sc_real *sc_slots_of(const sc_covariates *all, int32_t which, sc_real *memory) {
    for (int32_t earlier = 0; earlier < which; earlier++) {
        memory += sc_row_start(all->covariate[earlier].slots + 1, 2);
    }
    return memory;
}

/* Values that are sent ahead come in order. So in the hour that clocks repeat, a time that is no later than the last
 * one belongs to the `second` pass. */
static inline int sc_is_sent_again(const sc_covariate *covariate, const sc_real *slots, int64_t first, int64_t second) {
    int found = 0;
    for (int64_t period = first; period < second; period++) {
        found |= slots[sc_row_start(covariate->slots, 2)] == sc_tag_of(period);
    }
    return found;
}

/* Moves the period's value toward `value` by `weight`, so 1 replaces it. */
static inline void sc_remember(const sc_covariates *all, int32_t which, int32_t series, int64_t period, double value,
                               sc_real weight, sc_real *memory) {
    for (int32_t sentinel = 0; sentinel < all->sentinels; sentinel++) {
        if (value == all->sentinel[which * all->sentinels + sentinel]) {
            return;
        }
    }
    memory = sc_slots_of(all, which, memory);
    memory[sc_row_start(all->covariate[which].slots, 2)] = sc_tag_of(period);
    sc_real *slot = memory + sc_row_start(sc_slot_of(all->covariate + which, period), 2);
    const sc_real distance = (sc_real)(value - all->center[series * all->count + which]);
    slot[0] = slot[1] == sc_tag_of(period) && weight < 1 ? slot[0] + weight * (distance - slot[0]) : distance;
    slot[1] = sc_tag_of(period);
}

/* As `Covariate.completed`. */
static inline void sc_fill_covariate(const sc_covariate *covariate, sc_real *values) {
    const int32_t size = covariate->size;
    const sc_history history = {values, NULL, size};
    for (int32_t at = 0; covariate->words && at < size; at++) {
        values[at] = sc_is_nan(values[at]) ? 0 : values[at];
    }
    if (covariate->fills_holes && sc_is_nan(values[0])) {
        sc_set_all(values, sc_next_known(&history, -1), sc_moments_of(values, size).mean);
    }
    for (int32_t known = -1, next; known < size; known = next) {
        next = sc_next_known(&history, known);
        for (int32_t hole = known + 1; hole < next; hole++) {
            const sc_real from = values[known < 0 ? next : known];
            const sc_real to = values[next < size ? next : known];
            values[hole] = from + (to - from) * (sc_real)(hole - known) / (sc_real)(next - known);
        }
    }
}

/* Writes the `row` [width] for a newest value at `position`. Returns 0 if a covariate lacks too many values. */
static inline int sc_covariate_row(const sc_covariates *all, const sc_grid *grid, int64_t position, int32_t horizon,
                                   const sc_real *memory, sc_real *row) {
    for (int32_t which = 0; which < all->count; which++) {
        const sc_covariate *covariate = all->covariate + which;
        const int64_t end = sc_tick_at(grid, position + (covariate->ahead ? horizon : 0));
        const int64_t time = covariate->follows_wall ? sc_wall_of(grid->clock, end) : end;
        const int64_t last = sc_divide_down(time + covariate->reach - covariate->origin, covariate->length);
        const int64_t first = last + 1 - covariate->size;
        int32_t missing = 0;
        int32_t missing_ahead = 0;
        for (int32_t at = 0, slot = sc_slot_of(covariate, first); at < covariate->size; at++) {
            const sc_real *stored = memory + sc_row_start((slot + at) % covariate->slots, 2);
            row[at] = stored[1] == sc_tag_of(first + at) ? stored[0] : SC_NAN;
            missing += sc_is_nan(row[at]);
            missing_ahead += sc_is_nan(row[at]) && at >= covariate->size - covariate->ahead;
        }
        if (covariate->fills_holes ? missing == covariate->size || missing_ahead > (covariate->ahead - 1) / 2
                                   : missing > covariate->size / 3 || missing_ahead > covariate->ahead / 3) {
            return 0;
        }
        if (missing) {
            sc_fill_covariate(covariate, row);
        }
        row += covariate->size;
        memory += sc_row_start(covariate->slots + 1, 2);
    }
    return 1;
}

#endif
