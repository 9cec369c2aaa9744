/* Whether what was learnt applies to a window. It mirrors `edge/learning/regime.py`, which gives the reasons. */
#ifndef SC_REGIME_H
#define SC_REGIME_H

#include "sc_correction.h"

enum { SC_STRANGE_RATIO = 10, SC_WIDER_STEPS = 400, SC_NARROWER_STEPS = 96 };

static inline void sc_restart(const sc_learner *learner) {
    sc_cells *cells = learner->cells;
    sc_start_again(learner, 0);
    sc_first_limits(learner);
    sc_set_all(learner->width_scale, learner->layout->levels * learner->layout->anchors, 0);
    cells->strange = cells->age = cells->spread = cells->width_shift = cells->error = cells->harm = 0;
    cells->has_restarted = 1;
}

/* Keeps count, and starts afresh after a lasting change. */
static inline int sc_is_familiar(const sc_learner *learner, sc_real spread) {
    sc_cells *cells = learner->cells;
    const int is_wider = cells->spread > 0 && spread > SC_STRANGE_RATIO * cells->spread;
    const int is_narrower = spread > 0 && SC_STRANGE_RATIO * spread < cells->spread;
    cells->strange = is_wider || is_narrower ? cells->strange + 1 : 0;
    if (cells->strange > (sc_real)(is_wider ? SC_WIDER_STEPS : SC_NARROWER_STEPS)) {
        sc_restart(learner);
    }
    if (cells->strange != 0) {
        cells->harm = 3 * SC_SOME_HARM;
    } else if (spread > 0) {
        cells->spread += (spread - cells->spread) / (cells->spread > 0 ? cells->scale_count + 1 : 1);
    }
    return cells->strange == 0;
}

#endif
