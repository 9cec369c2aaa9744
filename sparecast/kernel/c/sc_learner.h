/* Where each thing that a series has learnt lies in one flat array. `edge/learning/layout.py` describes the parts. */
#ifndef SC_LEARNER_H
#define SC_LEARNER_H

#include "sc_vectors.h"

enum {
    SC_INPUTS = 12,
    SC_COLUMNS = SC_INPUTS + 1,
    SC_PRODUCTS = SC_COLUMNS * (SC_COLUMNS + 1) / 2,
    SC_MOST_ANCHORS = 8
};
#define SC_POSITIONS ((int32_t)1 << 22)

typedef struct {
    int32_t horizon, short_cycle, long_cycle, levels, anchors;
    int32_t anchor[SC_MOST_ANCHORS]; /* the steps ahead that learn, rising from 1 to the horizon */
} sc_layout;

typedef struct {
    sc_real position, until_refit, previous, run, usual_run, scale, scale_count, count, outliers, level, slow_level;
    sc_real change, error, short_surprise, long_surprise, mean_surprise, age;
    sc_real spread, strange, has_restarted, width_shift, harm;
} sc_cells;

typedef struct {
    sc_real rows, gain, effort; /* the last two are sums of the correction times the error, and of its square */
} sc_totals;

/* A forecast whose value is yet to come. */
typedef struct {
    sc_real uncorrected, scale, correction, inputs[SC_INPUTS];
} sc_waiting;

typedef struct {
    const sc_layout *layout;
    int32_t waiting_rows;
    sc_cells *cells;
    sc_real *short_profile, *long_profile, *short_errors;
    sc_real *products; /* [anchors, SC_PRODUCTS] */
    sc_totals *totals;
    sc_real *coefficients; /* [anchors, SC_INPUTS] */
    sc_real *limits;       /* [anchors, SC_COLUMNS] */
    sc_waiting *waiting;
    sc_real *levels;
    sc_real *width_scale;  /* [levels, anchors] */
    sc_real *waiting_ends; /* [levels, waiting_rows, 2] */
} sc_learner;

static inline int32_t sc_waiting_rows(const sc_layout *layout) {
    int32_t rows = 0;
    for (int32_t anchor = 0; anchor < layout->anchors; anchor++) {
        rows += layout->anchor[anchor];
    }
    return rows;
}

/* How many numbers the array holds. */
static inline size_t sc_learner_size(const sc_layout *layout) {
    const int32_t rows = sc_waiting_rows(layout);
    const int32_t profiles = 2 * layout->short_cycle + layout->long_cycle;
    const int32_t regressions = layout->anchors * (SC_PRODUCTS + 3 + SC_INPUTS + SC_COLUMNS) + rows * (3 + SC_INPUTS);
    const int32_t intervals = layout->levels * (1 + layout->anchors + 2 * rows);
    return sizeof(sc_cells) / sizeof(sc_real) + (size_t)profiles + (size_t)regressions + (size_t)intervals;
}

static inline sc_learner sc_view_learner(const sc_layout *layout, sc_real *array) {
    sc_learner learner;
    learner.layout = layout;
    learner.waiting_rows = sc_waiting_rows(layout);
    learner.cells = (sc_cells *)array;
    learner.short_profile = (sc_real *)(learner.cells + 1);
    learner.long_profile = learner.short_profile + layout->short_cycle;
    learner.short_errors = learner.long_profile + layout->long_cycle;
    learner.products = learner.short_errors + layout->short_cycle;
    learner.totals = (sc_totals *)(learner.products + sc_row_start(layout->anchors, SC_PRODUCTS));
    learner.coefficients = (sc_real *)(learner.totals + layout->anchors);
    learner.limits = learner.coefficients + sc_row_start(layout->anchors, SC_INPUTS);
    learner.waiting = (sc_waiting *)(learner.limits + sc_row_start(layout->anchors, SC_COLUMNS));
    learner.levels = (sc_real *)(learner.waiting + learner.waiting_rows);
    learner.width_scale = learner.levels + layout->levels;
    learner.waiting_ends = learner.width_scale + sc_row_start(layout->levels, layout->anchors);
    return learner;
}

/* The anchor's row for a forecast made at `position`. Until then, it holds the forecast of that position. */
static inline int32_t sc_waiting_row(const sc_layout *layout, int32_t anchor, int32_t position) {
    int32_t first = 0;
    for (int32_t earlier = 0; earlier < anchor; earlier++) {
        first += layout->anchor[earlier];
    }
    return first + sc_modulo(position, layout->anchor[anchor]);
}

static inline sc_real *sc_waiting_ends(const sc_learner *learner, int32_t level, int32_t row) {
    return learner->waiting_ends + sc_row_start(level * learner->waiting_rows + row, 2);
}

/* How much a step, from 1, takes from the first `anchor` at or beyond it. The rest comes from the anchor before. */
static inline sc_real sc_anchor_share(const sc_layout *layout, int32_t anchor, int32_t step) {
    const int32_t before = anchor ? layout->anchor[anchor - 1] : 0;
    return (sc_real)(step - before) / (sc_real)(layout->anchor[anchor] - before);
}

#endif
