/* Where each of the tables in tables.py goes. */
#ifndef FIELDS_H
#define FIELDS_H

#include "rows.h"

#include <stddef.h>

typedef enum { WHOLE_NUMBER, REAL_NUMBER, TABLE } field_kind;

typedef struct {
    const char *name;
    size_t offset;
    field_kind kind;
    size_t item_size;
} field;

/* clang-format off */
#define WHOLE(name) {#name, offsetof(setting, name), WHOLE_NUMBER, 0}
#define REAL(name) {#name, offsetof(setting, name), REAL_NUMBER, 0}
#define ARRAY(name) {#name, offsetof(setting, name), TABLE, sizeof *((setting *)0)->name}

static const field FIELDS[] = {
    WHOLE(model.lags), WHOLE(model.horizon), WHOLE(model.width), WHOLE(model.season),

    ARRAY(model.linear.weights), ARRAY(model.linear.on_covariates), ARRAY(model.linear.intercept),
    ARRAY(model.linear.on_origin), WHOLE(model.linear.regressors), ARRAY(model.linear.regressor),

    WHOLE(model.features.count), WHOLE(model.features.positions), WHOLE(model.features.series_terms),
    WHOLE(model.features.differences), WHOLE(model.features.picks), WHOLE(model.features.cycles),
    WHOLE(model.features.unseen),
    ARRAY(model.features.position), ARRAY(model.features.plus), ARRAY(model.features.minus),
    ARRAY(model.features.pick), ARRAY(model.features.harmonics), ARRAY(model.features.frequency),
    ARRAY(model.features.usual_level), ARRAY(model.features.series_term), ARRAY(model.features.unit),
    ARRAY(model.features.covariate_center), ARRAY(model.features.covariate_scale),

    WHOLE(model.student.route), WHOLE(model.student.forest.trees), WHOLE(model.student.forest.depth),
    ARRAY(model.student.forest.roots), ARRAY(model.student.forest.nodes), REAL(model.student.least),
    REAL(model.student.most), ARRAY(model.student.formulas), ARRAY(model.student.first), ARRAY(model.student.eligible),

    WHOLE(model.gate.forest.trees), WHOLE(model.gate.forest.depth), ARRAY(model.gate.forest.roots),
    ARRAY(model.gate.forest.nodes), WHOLE(model.gate.shares), ARRAY(model.gate.thresholds),
    ARRAY(model.gate.quantile_scale),

    WHOLE(model.network.route), WHOLE(model.network.embedding), WHOLE(model.network.context),
    REAL(model.network.strength), ARRAY(model.network.series_inputs),

    WHOLE(model.schedule.slots), WHOLE(model.schedule.has_zeros), ARRAY(model.schedule.pattern),
    ARRAY(model.schedule.rank), ARRAY(model.schedule.open_slots), ARRAY(model.schedule.zero_cycle),

    WHOLE(model.holidays.days), WHOLE(model.holidays.first_day), ARRAY(model.holidays.by_day),

    WHOLE(model.effects.size), WHOLE(model.effects.unseen), WHOLE(model.effects.groups), WHOLE(model.effects.peers),
    WHOLE(model.effects.week_start), WHOLE(model.effects.week_points), WHOLE(model.effects.day_terms),
    WHOLE(model.effects.covariate_terms), WHOLE(model.effects.changes), WHOLE(model.effects.skips_closed),
    WHOLE(model.effects.cleans_ordinary), WHOLE(model.effects.calendar_step), REAL(model.effects.step),
    ARRAY(model.effects.table), ARRAY(model.effects.by_day), ARRAY(model.effects.change),
    ARRAY(model.effects.day_term), ARRAY(model.effects.covariate_term),

    REAL(model.bounds.low), REAL(model.bounds.high), ARRAY(model.bounds.never_negative),
    ARRAY(model.bounds.never_falls), ARRAY(model.bounds.ceiling), WHOLE(model.bounds.keeps_rising),

    WHOLE(model.intervals.routes), REAL(model.intervals.effect_share), ARRAY(model.intervals.units),
    ARRAY(model.intervals.growth),
    ARRAY(model.intervals.level_share), ARRAY(model.intervals.season_weight), ARRAY(model.intervals.widening),
    ARRAY(model.intervals.group),

    REAL(policy.budget), REAL(policy.burst), WHOLE(policy.force),

    WHOLE(repairs.warm_up), WHOLE(repairs.removes_spikes), WHOLE(repairs.removes_shifts), WHOLE(repairs.declared),
    WHOLE(repairs.usual_sentinels.count), ARRAY(repairs.usual_sentinels.sentinel), ARRAY(repairs.declared_sentinel),
    ARRAY(repairs.most_variance), ARRAY(repairs.usual_rise), ARRAY(repairs.outlier_limits),

    WHOLE(series),
};
/* clang-format on */

enum { FIELD_COUNT = sizeof FIELDS / sizeof *FIELDS };

#endif
