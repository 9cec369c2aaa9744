/* The bookkeeping of a stream on a device. Only the kernel should touch it. */
#ifndef SC_STATE_H
#define SC_STATE_H

#include <stdint.h>

#define SC_STATE_LAYOUT 1 /* exports that are linked together share this file, and check that they agree on it */

enum { SC_WARMING_UP, SC_FORECAST, SC_LATE, SC_CLOSED, SC_MISSING_COVARIATE, SC_REFUSED };

/* So many steps must follow a far jump in time before the old window is given up. */
enum { SC_TRIAL_STEPS = 8 };

/* A run of steps with no far jump in it, from `since` to `position`. `count` observations fell in the newest step, the
 * latest at `tick`. It is `closed` once it is complete. */
typedef struct {
    int64_t since, position, tick;
    int32_t count, closed;
} sc_segment;

/* `first_known` is the position of the first value. The newest observation, `sent` at `sent_tick`, got the `status`.
 * The forecast, and all that was learnt, are measured from `origin`. */
typedef struct {
    sc_segment settled, trial;
    int64_t grid_origin, first_known, wall, sent_tick;
    double sent, credit, origin;
    int32_t series, rule;
    int8_t has_begun, on_trial, status, route, wants_network;
} sc_stream;

#endif
