/* Where each thing that a series has learnt lies in one flat array. `edge/learning/layout.py` describes the parts. */
#ifndef SC_LEARNT_H
#define SC_LEARNT_H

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
} sc_cells;

typedef struct {
    sc_real rows, gain, effort; /* the last two are sums of the correction times the error, and of its square */
} sc_totals;

/* A forecast whose value is yet to come. */
typedef struct {
    sc_real plain, scale, correction, inputs[SC_INPUTS];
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
    sc_real *stretch;      /* [levels, anchors] */
    sc_real *waiting_ends; /* [levels, waiting_rows, 2] */
} sc_learnt;

static inline int32_t sc_waiting_rows(const sc_layout *layout) {
    int32_t rows = 0;
    for (int32_t anchor = 0; anchor < layout->anchors; anchor++) {
        rows += layout->anchor[anchor];
    }
    return rows;
}

/* How many numbers the array holds. */
static inline size_t sc_learnt_size(const sc_layout *layout) {
    const int32_t rows = sc_waiting_rows(layout);
    const int32_t profiles = 2 * layout->short_cycle + layout->long_cycle;
    const int32_t regressions = layout->anchors * (SC_PRODUCTS + 3 + SC_INPUTS + SC_COLUMNS) + rows * (3 + SC_INPUTS);
    const int32_t intervals = layout->levels * (1 + layout->anchors + 2 * rows);
    return sizeof(sc_cells) / sizeof(sc_real) + (size_t)profiles + (size_t)regressions + (size_t)intervals;
}

static inline sc_learnt sc_view_learnt(const sc_layout *layout, sc_real *array) {
    sc_learnt learnt;
    learnt.layout = layout;
    learnt.waiting_rows = sc_waiting_rows(layout);
    learnt.cells = (sc_cells *)array;
    learnt.short_profile = (sc_real *)(learnt.cells + 1);
    learnt.long_profile = learnt.short_profile + layout->short_cycle;
    learnt.short_errors = learnt.long_profile + layout->long_cycle;
    learnt.products = learnt.short_errors + layout->short_cycle;
    learnt.totals = (sc_totals *)(learnt.products + sc_row_start(layout->anchors, SC_PRODUCTS));
    learnt.coefficients = (sc_real *)(learnt.totals + layout->anchors);
    learnt.limits = learnt.coefficients + sc_row_start(layout->anchors, SC_INPUTS);
    learnt.waiting = (sc_waiting *)(learnt.limits + sc_row_start(layout->anchors, SC_COLUMNS));
    learnt.levels = (sc_real *)(learnt.waiting + learnt.waiting_rows);
    learnt.stretch = learnt.levels + layout->levels;
    learnt.waiting_ends = learnt.stretch + sc_row_start(layout->levels, layout->anchors);
    return learnt;
}

/* The anchor's row for a forecast made at `position`. Until then, it holds the forecast of that position. */
static inline int32_t sc_waiting_row(const sc_layout *layout, int32_t anchor, int32_t position) {
    int32_t first = 0;
    for (int32_t earlier = 0; earlier < anchor; earlier++) {
        first += layout->anchor[earlier];
    }
    return first + sc_modulo(position, layout->anchor[anchor]);
}

static inline sc_real *sc_waiting_ends(const sc_learnt *learnt, int32_t level, int32_t row) {
    return learnt->waiting_ends + sc_row_start(level * learnt->waiting_rows + row, 2);
}

/* How much a step, from 1, takes from the first `anchor` at or beyond it. The rest comes from the anchor before. */
static inline sc_real sc_anchor_share(const sc_layout *layout, int32_t anchor, int32_t step) {
    const int32_t before = anchor ? layout->anchor[anchor - 1] : 0;
    return (sc_real)(step - before) / (sc_real)(layout->anchor[anchor] - before);
}

#endif
