/* Written by `sparecast export --c`, which replaces this file when it is run again. $name.h describes it. */
#include "$name.h"

#ifndef SC_SINGLE_PRECISION
#define SC_SINGLE_PRECISION
#endif
#include "sc_stream.h"

#if defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__
#error "NAN marks missing values here, so compile this file without -ffast-math and -Ofast."
#endif
typedef char sc_needs_64_bit_doubles_and_32_bit_ints[sizeof(double) == 8 && sizeof(int) >= 4 ? 1 : -1];

$tables

#define FINGERPRINT $fingerprint /* of the tables and the kernel */
#define COUNT(array) ((int32_t)(sizeof(array) / sizeof *(array)))

/* The stack that a forecast takes. The features serve as the trees' rounded ones too, as both are float32. */
typedef struct {
$scratch
} scratch;

static sc_memory lend(scratch *lent) {
    const sc_memory memory = {{lent->linear, lent->low, lent->high, lent->terms, lent->features, lent->features,
                               lent->effect, lent->ordinary, lent->effect, lent->of_week},
                              lent->window,
                              lent->covariates,
                              lent->trial,
                              lent->network};
    return memory;
}

static sc_state view(${name}_state *state) {
    const int is_paired = COUNT(state->remainders) == COUNT(state->values);
    const sc_state parts = {&state->stream,
                            {{state->values, is_paired ? state->remainders : NULL, ${NAME}_LAGS},
                             {state->values + ${NAME}_LAGS, is_paired ? state->remainders + ${NAME}_LAGS : NULL, ${NAME}_LAGS}},
                            state->receipts,
                            COUNT(state->receipts),
                            state->covariates,
                            state->learner,
                            (sc_detector *)state->detector,
                            state->forecast,
                            state->lower,
                            state->upper};
    return parts;
}

static int is_started(const ${name}_state *state) { return state->model == FINGERPRINT; }

static int has_forecast(const ${name}_state *state) { return is_started(state) && state->stream.status == SC_FORECAST; }

/* The library's strcmp takes 700 bytes of flash on a Cortex-M4. */
static int is_same(const char *one, const char *other) {
    while (*one && *one == *other) {
        one++;
        other++;
    }
    return *one == *other;
}

static int32_t find(const char *const *names, const char *wanted) {
    for (int32_t at = 0; wanted && names[at]; at++) {
        if (is_same(names[at], wanted)) {
            return at;
        }
    }
    return SC_NONE;
}

int ${name}_start(${name}_state *state, const char *id) {
    const int32_t series = id ? find(series_ids, id) : 0;
    if (series == SC_NONE) {
        return 0;
    }
    const sc_state parts = view(state);
    memset(state, 0, sizeof *state);
    state->model = FINGERPRINT;
    sc_start(&device, &parts, series);
    return 1;
}

int ${name}_push(${name}_state *state, double seconds, double value) {
    scratch lent;
    const sc_memory memory = lend(&lent);
    const sc_state parts = view(state);
    return is_started(state) ? sc_push(&device, &parts, &memory, seconds, value) : (int)SC_REFUSED;
}

int ${name}_set_covariate(${name}_state *state, const char *name, double seconds, double value) {
    const int32_t which = device.covariates.count ? find(covariate_names, name) : (int32_t)SC_NONE;
    const sc_state parts = view(state);
    return is_started(state) && which != SC_NONE && sc_set_covariate(&device, &parts, which, seconds, value);
}

int ${name}_set_word(${name}_state *state, const char *name, double seconds, const char *word) {
    const int32_t which = device.covariates.count ? find(covariate_names, name) : (int32_t)SC_NONE;
    if (which == SC_NONE || !device.covariates.covariate[which].words) {
        return 0;
    }
    const sc_covariate *covariate = device.covariates.covariate + which;
    const int32_t place = find(words + covariate->first_word, word);
    return ${name}_set_covariate(state, name, seconds, place < covariate->words ? place + 1 : 0);
}

static double read_step(const ${name}_state *state, const float *values, int step) {
    return has_forecast(state) ? sc_read(&device.model, &state->stream, values, step) : (double)NAN;
}

double ${name}_forecast(const ${name}_state *state, int step) { return read_step(state, state->forecast, step); }

double ${name}_lower(const ${name}_state *state, int step) { return read_step(state, state->lower, step); }

double ${name}_upper(const ${name}_state *state, int step) { return read_step(state, state->upper, step); }

const char *${name}_route(const ${name}_state *state) { return has_forecast(state) ? routes[state->stream.route] : ""; }

int ${name}_rule(const ${name}_state *state) { return has_forecast(state) ? (int)state->stream.rule : 0; }

int ${name}_anomaly(const ${name}_state *state) { return is_started(state) && state->stream.alarm; }

double ${name}_anomaly_score(const ${name}_state *state) {
    return is_started(state) ? (double)(1 - 1 / (1 + state->stream.margins)) : (double)NAN;
}

const char *${name}_anomaly_reason(const ${name}_state *state) {
    return reasons[SC_SIGNS + (is_started(state) ? state->stream.alarm : 0)];
}

int ${name}_wants_network(const ${name}_state *state) { return has_forecast(state) && state->stream.wants_network; }

int ${name}_network_inputs(${name}_state *state, float *window, float *context) {
    scratch lent;
    sc_row row;
    const sc_memory memory = lend(&lent);
    const sc_state parts = view(state);
    if (!${name}_wants_network(state) || !sc_flagged_row(&device, &parts, &memory, &row)) {
        return 0;
    }
    sc_network_inputs(&device.model, &row, &memory.work, window, context);
    return 1;
}

static int answer_flag(${name}_state *state, const float *output, const double *values) {
    scratch lent;
    const sc_memory memory = lend(&lent);
    const sc_state parts = view(state);
    return (output || values) && ${name}_wants_network(state) && sc_answer_flag(&device, &parts, &memory, output, values);
}

int ${name}_set_network_output(${name}_state *state, const float *output) { return answer_flag(state, output, NULL); }

int ${name}_set_deep_forecast(${name}_state *state, const double *values) { return answer_flag(state, NULL, values); }

void ${name}_history(const ${name}_state *state, double *history) {
    const sc_state parts = view((${name}_state *)state); /* it is only read */
    for (int32_t at = 0; at < ${NAME}_LAGS; at++) {
        history[at] = is_started(state) ? sc_value_at(sc_history_of(&parts), at) : (double)NAN;
    }
}

/* CRC-32 of all but the checksum itself. */
static uint32_t checksum_of(const void *state) {
    const unsigned char *bytes = (const unsigned char *)state;
    uint32_t sum = UINT32_MAX;
    for (size_t at = sizeof sum; at < sizeof(${name}_state); at++) {
        sum ^= bytes[at];
        for (int bit = 0; bit < 8; bit++) {
            sum = (sum >> 1U) ^ ((sum & 1U) ? 0xEDB88320U : 0);
        }
    }
    return ~sum;
}

void ${name}_save(${name}_state *state, void *bytes) {
    state->checksum = checksum_of(state);
    memmove(bytes, state, sizeof *state);
}

int ${name}_restore(${name}_state *state, const void *bytes, size_t size) {
    uint32_t head[2]; /* the checksum and the model. `bytes` need not be aligned. */
    if (size != sizeof *state) {
        return 0;
    }
    memcpy(head, bytes, sizeof head);
    if (head[1] != FINGERPRINT || head[0] != checksum_of(bytes)) {
        return 0;
    }
    memmove(state, bytes, sizeof *state);
    return 1;
}
