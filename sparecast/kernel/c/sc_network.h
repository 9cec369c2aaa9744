/* What goes into the network, and how its output becomes a forecast. It mirrors `training.deep.corrector`. */
#ifndef SC_NETWORK_H
#define SC_NETWORK_H

#include "sc_forecast.h"

static inline const double *sc_network_series_inputs(const sc_model *model, const sc_row *row) {
    return model->network.series_inputs + sc_row_start(row->series, 3 + model->network.embedding);
}

static inline sc_real sc_usual_variance(const sc_model *model, const sc_row *row) {
    const sc_real spread = (sc_real)sc_network_series_inputs(model, row)[2];
    return sc_max(spread > 0 ? spread * spread : row->variance, SC_TINY);
}

/* The network works in a blend of the window's own spread and the series' usual one. */
static inline sc_real sc_network_unit(const sc_model *model, const sc_row *row) {
    return SC_MATH(sqrt)((sc_max(row->variance, 0) + sc_usual_variance(model, row)) / 2);
}

/* Writes the `window` [lags] and the `context` [network.context]. `work` holds the linear forecast. */
static inline void sc_network_inputs(const sc_model *model, const sc_row *row, const sc_work *work, float *window,
                                     float *context) {
    const sc_features *features = &model->features;
    const double *series_inputs = sc_network_series_inputs(model, row);
    const sc_real per_unit = 1 / sc_network_unit(model, row);
    for (int32_t at = 0; at < model->lags; at++) {
        window[at] = (float)((row->window[at] - row->mean) * per_unit);
    }
    *context++ = (float)sc_clip((row->mean - sc_from_origin(row, series_inputs[0])) * (sc_real)series_inputs[1], -3, 3);
    *context++ = (float)SC_MATH(sqrt)(sc_clip(row->variance / sc_usual_variance(model, row), 0, 16));
    for (int32_t step = 0; step < model->horizon; step++) {
        *context++ = (float)sc_clip((work->linear[step] - row->mean) * per_unit, -8, 8);
    }
    sc_exogenous_features(model, row, work->features);
    for (int32_t at = features->picks; at < features->count - features->differences; at++) {
        *context++ = (float)work->features[at]; /* the network takes the calendar before the covariates */
    }
    for (int32_t at = 0; at < features->picks; at++) {
        *context++ = (float)work->features[at];
    }
    for (int32_t at = 0; at < model->network.embedding; at++) {
        *context++ = (float)series_inputs[3 + at];
    }
}

/* The `forecast` from the network's `output` [horizon]. `work` holds the linear forecast and the range. */
static inline void sc_network_forecast(const sc_model *model, const sc_row *row, const sc_work *work,
                                       const float *output, sc_real *forecast) {
    const sc_real scale = (sc_real)model->network.strength * sc_network_unit(model, row);
    for (int32_t step = 0; step < model->horizon; step++) {
        forecast[step] = work->linear[step] + scale * (sc_real)output[step];
    }
    sc_hold_in_range(model, row, work, forecast);
}

#endif
