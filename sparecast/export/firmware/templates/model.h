/* Written by `sparecast export --c`, which replaces this file when it is run again.
 *
 * A forecaster for firmware. Compile $name.c as C99 or C++, and include this header:
 *
 *     static ${name}_state state;
 *     ${name}_start(&state, NULL);
 *     ...
 *     if (${name}_push(&state, seconds, reading) == ${NAME}_FORECAST) {
 *         double next = ${name}_forecast(&state, 1);
 *     }
 *
 * Nothing here allocates memory, does input or output, or keeps state outside your struct. So different states may be
 * used from different threads.
 *
$summary
 */
#ifndef ${NAME}_H
#define ${NAME}_H

#include <stddef.h>

#include "sc_state.h"

#if SC_STATE_LAYOUT != 2
#error "These models were exported by different versions of Sparecast. Export them all again with one version."
#endif

#ifdef __cplusplus
extern "C" {
#endif

enum {
    ${NAME}_LAGS = $lags, /* values that a forecast looks back on */
    ${NAME}_HORIZON = $horizon, /* steps that it looks ahead */
    ${NAME}_CONTEXT = $context /* inputs of the network besides the window */
};

/* What became of a reading. After the last three, the newest forecast can still be read. */
enum {
    ${NAME}_FORECAST = SC_FORECAST, /* there is a new forecast */
    ${NAME}_WARMING_UP = SC_WARMING_UP, /* the window has too many holes, or a step's sum is not complete */
    ${NAME}_MISSING_COVARIATE = SC_MISSING_COVARIATE, /* it was stored, but a covariate lacks values */
    ${NAME}_LATE = SC_LATE, /* it is from an earlier step, or has counted before */
    ${NAME}_CLOSED = SC_CLOSED, /* the series is closed at that time, so it was not stored */
    ${NAME}_REFUSED = SC_REFUSED /* the state was not started, the time is absurd, or the value is beyond 1e17 */
};

/* All that is known of one series. It holds no pointers, so it may be copied. Use it only through the functions. */
typedef struct {
    uint32_t checksum, model;
    sc_stream stream;
    sc_receipt receipts[$receipts];
$members
} ${name}_state;

/* Starts a series afresh. `id` is one of those listed above, or NULL for the first. Returns 0 for any other. */
int ${name}_start(${name}_state *state, const char *id);

/* Takes in a reading, forecasts from it, and returns one of the statuses above. `seconds` count from 1970 on the local
 * clock, or are the step's number if the data had no dates. Pass NAN for a value that is missing. Pushing the newest
 * reading again changes nothing. */
int ${name}_push(${name}_state *state, double seconds, double value);

/* Gives a covariate's value for the period that holds `seconds`. Call it before the push that needs it, with the
 * periods in order. A value that is set earlier than the list above allows takes the place of one that is still needed.
 * Returns 0 if `name` is not in that list, the time is absurd, or the value is beyond 1e17.
 *
 * After MISSING_COVARIATE you may set it and push the reading again. That gives the cheap forecast, and learns nothing. */
int ${name}_set_covariate(${name}_state *state, const char *name, double seconds, double value);

/* The same for a covariate that holds words. A `word` is spelt as in training. Any other, and NULL, has no effect. */
int ${name}_set_word(${name}_state *state, const char *name, double seconds, const char *word);

/* The forecast and the ends of its interval, for a `step` from 1 to the horizon. They are NAN while there is none. */
double ${name}_forecast(const ${name}_state *state, int step);
double ${name}_lower(const ${name}_state *state, int step);
double ${name}_upper(const ${name}_state *state, int step);

/* Which model made the forecast: "linear", "student" or "deep". It is "" while there is none. */
const char *${name}_route(const ${name}_state *state);

/* The student's rule that fired, as `sparecast explain BUNDLE` numbers them. It is 0 on the other routes. */
int ${name}_rule(const ${name}_state *state);

/* Whether the latest reading raised an alarm, and why in words, or "". One event raises one alarm. The score is that of
 * the newest complete step, from 0 to 1, and an event begins above $threshold. */
int ${name}_anomaly(const ${name}_state *state);
const char *${name}_anomaly_reason(const ${name}_state *state);
double ${name}_anomaly_score(const ${name}_state *state);

/* Whether the gate chose a network that cannot run here. The budget limits how often it does. The cheap forecast
 * stands, unless you answer in one of the two ways below before the next push. */
int ${name}_wants_network(const ${name}_state *state);

/* To answer from your own runtime: run $name.onnx on the `window` [LAGS] and the `context` [CONTEXT], and pass on its
 * `output` [HORIZON]. Both return 0 if no network is wanted, and the second also if an output is no proper number. */
int ${name}_network_inputs(${name}_state *state, float *window, float *context);
int ${name}_set_network_output(${name}_state *state, const float *output);

/* To answer from the HTTP service: send it the `history` [LAGS], oldest first and with NAN for holes, and pass on the
 * `values` [HORIZON] that come back. The second returns 0 if no network is wanted or a value is no proper number. */
void ${name}_history(const ${name}_state *state, double *history);
int ${name}_set_deep_forecast(${name}_state *state, const double *values);

/* Writes the state and its checksum to `bytes`, which has room for one. It may be the state itself, in memory that
 * outlasts sleep. */
void ${name}_save(${name}_state *state, void *bytes);

/* Reads a state back from `size` bytes. Returns 0 and changes nothing if they are damaged or from another export. */
int ${name}_restore(${name}_state *state, const void *bytes, size_t size);

#ifdef __cplusplus
}
#endif

#endif
