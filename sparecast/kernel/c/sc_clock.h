/* Puts the times of observations on the grid of steps. It mirrors `core/clock`, for steps of a fixed length.
 *
 * A wall time is on the local clock. A tick is the same, or in UTC if the clock has daylight saving. Both count
 * microseconds since 1970, or steps if the data had no dates.
 */
#ifndef SC_CLOCK_H
#define SC_CLOCK_H

#include "sc_calendar.h"

/* If training `aggregates` several observations into each step, the margins say how far a step's first observation
 * usually is from its start, and its last observation from its end. */
typedef struct {
    int64_t step, per_second, first_margin, last_margin;
    int32_t aggregates, has_hours, changes;
    const int64_t *change; /* [changes]: the ticks at which the offset from UTC changes */
    const int32_t *offset; /* [changes + 1] in seconds, or null if ticks are wall times */
    const int64_t *origin; /* [series]: a tick on the grid of training */
} sc_clock;

/* One series' grid. Position 0 is at `origin`, unless it has opening hours: closed steps have no position. */
typedef struct {
    const sc_clock *clock;
    int64_t origin;
    int32_t slots, open;
    const int16_t *rank, *open_slots; /* [slots] each, or null with no opening hours */
} sc_grid;

static inline int64_t sc_divide_down(int64_t number, int64_t divisor) {
    const int64_t quotient = number / divisor;
    return quotient - (quotient * divisor > number);
}

/* It has no division of doubles, which takes a small core hundreds of instructions. */
SC_FOLDED double sc_seconds_of(const sc_clock *clock, int64_t wall) {
    const int64_t whole = wall / clock->per_second;
    const int32_t rest = (int32_t)(wall - whole * clock->per_second);
    return rest ? (double)whole + rest * (1 / (double)clock->per_second) : (double)whole;
}

static inline int64_t sc_wall_of(const sc_clock *clock, int64_t tick) {
    int32_t passed = 0;
    while (passed < clock->changes && clock->change[passed] <= tick) {
        passed++;
    }
    return clock->offset ? tick + clock->offset[passed] * clock->per_second : tick;
}

/* When clocks go back, a wall time comes twice. */
static inline int64_t sc_tick_of(const sc_clock *clock, int64_t wall, int is_second_pass) {
    int32_t passed = 0;
    for (; passed < clock->changes; passed++) {
        const int32_t before = clock->offset[passed];
        const int32_t after = clock->offset[passed + 1];
        const int32_t offset = is_second_pass || after > before ? after : before;
        if (wall < clock->change[passed] + offset * clock->per_second) {
            break;
        }
    }
    return clock->offset ? wall - clock->offset[passed] * clock->per_second : wall;
}

static inline sc_grid sc_grid_of(const sc_model *model, const sc_clock *clock, int32_t series, int64_t origin) {
    sc_grid grid = {clock, origin, model->schedule.slots, 0, NULL, NULL};
    if (clock->has_hours) {
        const size_t start = sc_row_start(model->schedule.pattern[series], grid.slots);
        grid.rank = model->schedule.rank + start;
        grid.open_slots = model->schedule.open_slots + start;
        grid.open = grid.rank[grid.slots - 1] + 1;
    }
    return grid;
}

/* The tick of the nearest step or, for denser observations, of the step that holds `tick`. It may be a closed one. */
static inline int64_t sc_snap(const sc_grid *grid, int64_t tick) {
    const int64_t step = grid->clock->step;
    const int64_t reach = grid->clock->aggregates ? 0 : (step - 1) / 2;
    return grid->origin + sc_divide_down(tick - grid->origin + reach, step) * step;
}

static inline int64_t sc_first_monday(const sc_grid *grid) {
    return grid->clock->per_second * SC_FIRST_MONDAY * SC_DAY_SECONDS;
}

/* Sets the `position` of a tick that is on the grid, and returns whether that step is open. */
static inline int sc_position_of(const sc_grid *grid, int64_t on_grid, int64_t *position) {
    if (!grid->rank) {
        *position = (on_grid - grid->origin) / grid->clock->step;
        return 1;
    }
    const int64_t slots_since = sc_divide_down(on_grid - sc_first_monday(grid), grid->clock->step);
    const int64_t week = sc_divide_down(slots_since, grid->slots);
    const int32_t slot = (int32_t)(slots_since - week * grid->slots);
    *position = week * grid->open + grid->rank[slot];
    return grid->rank[slot] >= 0 && grid->open_slots[grid->rank[slot]] == slot;
}

static inline int64_t sc_tick_at(const sc_grid *grid, int64_t position) {
    const int64_t step = grid->clock->step;
    if (!grid->rank) {
        return grid->origin + position * step;
    }
    const int64_t week = sc_divide_down(position, grid->open);
    const int64_t slots_since = week * grid->slots + grid->open_slots[position - week * grid->open];
    return sc_first_monday(grid) + slots_since * step + grid->origin - sc_divide_down(grid->origin, step) * step;
}

#endif
