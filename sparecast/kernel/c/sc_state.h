/* The bookkeeping of a stream on a device. Only the kernel should touch it. */
#ifndef SC_STATE_H
#define SC_STATE_H

#include <stdint.h>

#define SC_STATE_LAYOUT 2 /* exports that are linked together share this file, and check that they agree on it */
#define SC_NEVER INT64_MIN

enum { SC_WARMING_UP, SC_FORECAST, SC_LATE, SC_CLOSED, SC_MISSING_COVARIATE, SC_REFUSED };
enum { SC_TRAIL_BLOCKS = 64 };

/* A run of steps with no far jump in it, from `since` to `position`. `count` observations fell in the newest step, the
 * latest at `tick`. It is `closed` once it is complete. Steps up to `seen_until` were closed once already. */
typedef struct {
    int64_t since, position, tick, seen_until;
    int32_t count, closed;
} sc_segment;

/* An observation that was counted: the `count`th of its step, after others that came up to the tick `before`. The
 * step's value was then the `result`. Of the position and the value, 32 bits tell it from the few other receipts. */
typedef struct {
    int64_t tick, before;
    uint32_t position, value;
    int32_t count;
    float result;
} sc_receipt;

/* The `current` one of the `segments` is in use, and the other is the one that a jump left, if it `has_other`. If the
 * latest observations were late, they had come as far as `behind`. `first_known` is the position of the first value.
 *
 * The newest observation, `sent` at `sent_tick`, got the `status`. The forecast, and all that was learnt, are measured
 * from `origin`, and what the detector sees from the `first_value`. That gave the newest step so many `margins`, and
 * the newest observation the `alarm`. `step_forecast` was made for the newest step, and is NaN if none was. */
typedef struct {
    sc_segment segments[2];
    int64_t grid_origin, first_known, behind, wall, sent_tick;
    double sent, credit, origin, first_value, step_forecast;
    float margins;
    int32_t series, rule, next_receipt;
    int8_t has_begun, has_other, current, status, route, wants_network, alarm;
    uint8_t trail[SC_TRAIL_BLOCKS];
} sc_stream;

#endif
