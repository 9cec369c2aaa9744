/* A network of dense layers, with a ReLU after each but the last. */
#ifndef SC_DENSE_H
#define SC_DENSE_H

#include "sc_vectors.h"

typedef struct {
    int32_t layers; /* 0 if the network is of another kind, or there is none */
    int32_t widest;
    const int32_t *width;   /* [layers + 1], from the inputs to the outputs */
    const sc_real *weights; /* for each layer: its biases [outputs], and then its weights [inputs, outputs] */
} sc_dense;

/* `memory` [2, widest] begins with the inputs. Returns where in it the outputs are. */
static inline const sc_real *sc_run_dense(const sc_dense *dense, sc_real *memory) {
    const sc_real *weights = dense->weights;
    sc_real *inputs = memory;
    sc_real *outputs = memory + dense->widest;
    for (int32_t layer = 0; layer < dense->layers; layer++) {
        const int32_t width = dense->width[layer + 1];
        memcpy(outputs, weights, (size_t)width * sizeof *outputs);
        weights += width;
        for (int32_t at = 0; at < dense->width[layer]; at++, weights += width) {
            if (layer ? inputs[at] > 0 : inputs[at] != 0) { /* this is the ReLU, and it spares most of the work */
                sc_add_product(inputs + at, weights, 1, width, outputs);
            }
        }
        sc_real *const spent = inputs;
        inputs = outputs;
        outputs = spent;
    }
    return inputs;
}

#endif
