/* What firmware does for each reading: it pushes it, and reads the forecast, the interval, the route and the rule.
 * The `covariate` is that of the next step. */
#include "rides_model.h"

static rides_model_state state;
static volatile double width;

void start(void) {
    if (!rides_model_restore(&state, &state, sizeof state)) {
        rides_model_start(&state, NULL);
        rides_model_save(&state, &state);
    }
}

double forecast(double seconds, double value, double covariate) {
#ifdef SETS_COVARIATE
    rides_model_set_covariate(&state, "temperature", seconds + 3600, covariate);
#else
    (void)covariate;
#endif
    rides_model_push(&state, seconds, value);
#ifdef READS_ALARMS
    width = rides_model_anomaly(&state) ? *rides_model_anomaly_reason(&state) : rides_model_anomaly_score(&state);
#endif
    const int explained = rides_model_rule(&state) + *rides_model_route(&state) + rides_model_wants_network(&state);
    width = explained ? rides_model_upper(&state, 1) - rides_model_lower(&state, 1) : 0;
    return rides_model_forecast(&state, 1);
}
