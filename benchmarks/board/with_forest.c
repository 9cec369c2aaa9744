/* The least that a forest needs around it: a ring of values, and its features. It has no interval, and no holes. */
#include "forest.h"

enum { KEPT = 169, LAGS = 12 };
static const int lags[LAGS] = {1, 2, 3, 4, 23, 24, 25, 48, 144, 167, 168, 169}; /* as in peers/emlearn_peer.py */
static float values[KEPT];
static int newest;

void start(void) {}

double forecast(double seconds, double value, double covariate) {
    (void)covariate;
    const uint32_t hours = (uint32_t)seconds / 3600;
    float features[LAGS + 3];
    values[newest = (newest + 1) % KEPT] = (float)value;
    for (int at = 0; at < LAGS; at++) {
        features[at] = values[(newest + 1 - lags[at] + KEPT) % KEPT];
    }
    features[LAGS] = (float)(hours % 24);
    features[LAGS + 1] = (float)((hours / 24 + 3) % 7);
    features[LAGS + 2] = features[0] - features[1];
    return forest_predict(features, LAGS + 3);
}
