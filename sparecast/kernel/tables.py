"""A bundle as the kernel's `sc_model`: nested fields, in the order and with the types of c/sc_model.h."""

from collections.abc import Mapping
from itertools import groupby
from typing import Any

import numpy as np

from sparecast.core.arrays import Floats, Ints
from sparecast.core.bounds import NEVER_FALLS
from sparecast.core.bundle import Bundle
from sparecast.core.contract import DEEP, LINEAR, PER_SERIES, STUDENT
from sparecast.core.deep import CORRECTOR
from sparecast.core.formulas.calendar import HOLIDAY_FLAGS
from sparecast.core.formulas.features import term_sizes
from sparecast.core.formulas.quantiles import EFFECT_SHARE, PROBABILITIES, SEASON_WEIGHT
from sparecast.core.limits import MOST_WIDTH
from sparecast.core.repair_rules import RepairRules
from sparecast.core.schedule import Schedule
from sparecast.kernel.checked import NONE, CheckedArrays, Fields, TableError, require
from sparecast.kernel.effect_tables import effect_fields

_EMPTY = np.empty(0)
_NO_FOREST = {"trees": 0, "depth": 0, "roots": _EMPTY, "nodes": _EMPTY}
NO_STUDENT: Fields = {"route": NONE, "forest": _NO_FOREST, "least": 0.0, "most": 0.0}
NO_STUDENT |= dict.fromkeys(("formulas", "first", "eligible"), _EMPTY)
NO_GATE: Fields = {"forest": _NO_FOREST, "shares": 0, "thresholds": _EMPTY, "quantile_scale": _EMPTY}
NO_NETWORK: Fields = {"route": NONE, "embedding": 0, "context": 0, "strength": 0.0, "series_inputs": _EMPTY}
_MOST_TERMS, _MOST_SLOTS, _FURTHEST_DAY = 2**14, 7 * 24 * 60, 10**7
_ROUTES = ([LINEAR], [LINEAR, STUDENT], [LINEAR, DEEP], [LINEAR, STUDENT, DEEP])


def model_fields(bundle: Bundle, rows: Ints | None = None) -> Fields:
    """With `rows`, the tables hold only those series. A bundle that the kernel cannot run gives its linear model."""
    try:
        fields = _Reader(bundle, bundle.arrays, bundle.unknown + 1).model(effect_fields(bundle, None))
        if rows is None:
            return fields
        cut = {name: table[rows] if name.startswith(PER_SERIES) else table for name, table in bundle.arrays.items()}
        fields = _Reader(bundle, cut, len(rows)).model(effect_fields(bundle, rows))
        fields["features"]["unseen"] = NONE
        return fields
    except TableError as fault:
        raise bundle.damaged(str(fault)) from None


def repair_fields(bundle: Bundle, rows: Ints | slice = slice(None)) -> Fields:
    """The kernel's `sc_repairs`."""
    rules = RepairRules.of(bundle)
    if any(table.shape != (bundle.unknown + 1,) for table in (rules.most_variance, rules.usual_rise)):
        raise bundle.damaged("series.meter has the wrong shape")
    rises = rules.usual_rise[rows].astype(np.float64)
    limits = _EMPTY if rules.outlier_limits is None else np.ascontiguousarray(rules.outlier_limits[rows], np.float64)
    return (
        {
            "warm_up": bundle.rule.warm_up,
            "removes_spikes": rules.removes_spikes,
            "removes_shifts": rules.removes_shifts,
            "declared": rules.declared.shape[1],
            "usual_sentinels": {"count": len(rules.usual_sentinels), "sentinel": rules.usual_sentinels},
            "declared_sentinel": rules.declared[rows],
        }
        | {"most_variance": rules.most_variance[rows].astype(np.float64)}
        | {"usual_rise": rises if rises.any() else _EMPTY, "outlier_limits": limits}
    )


def flattened(fields: Fields, prefix: str = "") -> Fields:
    """Nested fields by their whole names, such as "model.linear.weights"."""
    flat: Fields = {}
    for name, field in fields.items():
        flat |= flattened(field, f"{prefix}{name}.") if isinstance(field, dict) else {prefix + name: field}
    return flat


class _Reader:
    def __init__(self, bundle: Bundle, arrays: Mapping[str, Any], rows: int) -> None:
        self.arrays, self.rows, self.deep = CheckedArrays(arrays), rows, bundle.manifest.deep
        self.lags, self.horizon, self.width = bundle.lags, bundle.horizon, bundle.design.width
        self.season, self.route_count = bundle.rule.season, len(bundle.routes)
        self.routes = list(bundle.routes) if bundle.manifest.kernel else [LINEAR]
        require(self.width <= MOST_WIDTH, "its covariates are too wide")
        require(self.routes in _ROUTES, "its routes are unknown")

    def model(self, effects: Fields) -> Fields:
        self._by_series("errors", 3)  # streams index with these two
        self.arrays.whole("series.grid", self.rows, 2, least=-(2**62), below=2**62, dtype=np.int64)
        schedule = self._schedule()
        holidays = self._holidays()
        features = self._features(flags=len(HOLIDAY_FLAGS) * bool(holidays["days"]))
        return {
            "lags": self.lags,
            "horizon": self.horizon,
            "width": self.width,
            "season": self.season,
            "linear": self._linear(),
            "features": features,
            "student": self._student(features["count"]),
            "gate": self._gate(features["count"]),
            "network": self._network(features["count"] - features["differences"]),
            "schedule": schedule,
            "holidays": holidays,
            "effects": effects,
            "bounds": self._bounds(),
            "intervals": self._intervals(bool(effects["size"])),
        }

    def _by_series(self, name: str, *shape: int | None, **options: Any) -> Any:
        return self.arrays.reals(f"series.{name}", self.rows, *shape, **options)

    def _linear(self) -> Fields:
        regressors = np.arange(self.width * ("series.on_covariates" in self.arrays), dtype=np.int16)
        if "linear.regressors" in self.arrays:
            regressors = self.arrays.whole("linear.regressors", None, below=self.width, dtype=np.int16)
        count = len(regressors)
        return {
            "weights": self._by_series("weights", self.lags, self.horizon),
            "on_covariates": self._by_series("on_covariates", count, self.horizon) if count else _EMPTY,
            "intercept": self._by_series("intercept", self.horizon),
            "on_origin": _EMPTY,
            "regressors": count,
            "regressor": regressors,
        }

    def _features(self, flags: int) -> Fields:
        arrays = self.arrays
        sizes = "count positions series_terms differences picks cycles unseen".split()
        tables = "position plus minus pick harmonics frequency usual_level series_term unit".split()
        scaler = {
            f"covariate_{name}": self._by_series(f"covariates.{name}", self.width) if self.width else _EMPTY
            for name in ("center", "scale")
        }
        if self.routes == [LINEAR]:
            return dict.fromkeys(sizes, 0) | {"unseen": NONE} | dict.fromkeys(tables, _EMPTY) | scaler
        position = arrays.whole("features.positions", None, below=self.lags, dtype=np.int16)
        pick = arrays.whole("features.picks", None, below=self.width, dtype=np.int16)
        own_terms = self._by_series("traits", None)
        terms = sum(term_sizes(len(position), self.horizon, own_terms.shape[1]))
        plus, minus = _differences(arrays.reals("features.projection", terms, None))
        speed = arrays.reals("calendar.speed", None)
        harmonics, frequency = _cycles(speed, arrays.reals("calendar.phase", len(speed)))
        count = len(plus) + len(pick) + len(speed) + flags
        require(own_terms.shape[1] and max(terms, count) < _MOST_TERMS, "its features are too few or too many")
        unseen = self.rows - 1 if self.deep and self.deep.serves_unseen else NONE
        counts = (count, len(position), own_terms.shape[1] - 1, len(plus), len(pick), len(harmonics), unseen)
        by_series = (own_terms[:, 0].copy(), own_terms[:, 1:].copy(), self._by_series("unit"))
        values = (*counts, position, plus, minus, pick, harmonics, frequency, *by_series)
        return dict(zip(sizes + tables, values, strict=True)) | scaler

    def _student(self, features: int) -> Fields:
        if STUDENT not in self.routes:
            return dict(NO_STUDENT)
        formulas = self.arrays.reals("student.formulas", None, features, self.horizon)
        least, most = self.arrays.reals("student.limits", 2).tolist()
        return {
            "route": self.routes.index(STUDENT),
            "forest": self.arrays.forest("student", features, len(formulas)),
            "least": least,
            "most": most,
            "formulas": formulas,
            "first": self.arrays.flags("series.student", self.rows),
            "eligible": self.arrays.flags("series.student.eligible", self.rows),
        }

    def _gate(self, features: int) -> Fields:
        if DEEP not in self.routes:
            return dict(NO_GATE)
        gains = self.arrays.reals("gate.gains", None, dtype=np.float32)
        forest = self.arrays.forest("gate", features, len(gains))
        nodes, is_leaf = forest["nodes"], forest["nodes"]["jump"] == 0
        nodes["number"][is_leaf] = gains[nodes["number"][is_leaf].astype(np.int64)]
        thresholds = self.arrays.reals("gate.thresholds", None, dtype=np.float32, infinite=True)
        require(len(thresholds) > 1, "gate.thresholds is too short")
        scale = self._by_series("gate.quantile_scale")
        return {"forest": forest, "shares": len(thresholds) - 1, "thresholds": thresholds, "quantile_scale": scale}

    def _network(self, exogenous: int) -> Fields:
        if DEEP not in self.routes:
            return dict(NO_NETWORK)
        if self.deep and self.deep.kind != CORRECTOR:
            return NO_NETWORK | {"route": self.routes.index(DEEP)}
        inputs = self._by_series("network.traits", None)
        require(0 <= (embedding := inputs.shape[1] - 3) < _MOST_TERMS, "series.network.traits has the wrong shape")
        return {
            "route": self.routes.index(DEEP),
            "embedding": embedding,
            "context": 2 + self.horizon + exogenous + embedding,
            "strength": float(self.arrays.reals("network.strength")),
            "series_inputs": inputs,
        }

    def _schedule(self) -> Fields:
        arrays, tables = self.arrays, ("pattern", "rank", "open_slots", "zero_cycle")
        if "series.schedule" not in arrays:
            return {"slots": 0, "has_zeros": 0} | dict.fromkeys(tables, _EMPTY)
        is_open = arrays.flags("schedule.open", None, None).astype(bool)
        patterns, slots = is_open.shape
        is_week = 0 < slots <= _MOST_SLOTS and slots % 7 == 0 and 86400 % (slots // 7) == 0
        require(is_week and is_open.any(axis=1).all(), "schedule.open is no week")
        zero_cycle = arrays.whole("schedule.zero_cycle", patterns, slots, below=slots + 1, dtype=np.int16)
        schedule = Schedule(arrays.whole("series.schedule", self.rows, below=patterns), is_open, zero_cycle)
        values = (schedule.pattern, schedule.rank.astype(np.int16), schedule.open_slots.astype(np.int16), zero_cycle)
        return {"slots": slots, "has_zeros": int(zero_cycle.any())} | dict(zip(tables, values, strict=True))

    def _holidays(self) -> Fields:
        """For the student's and the network's flags."""
        if "holidays.by_day" not in self.arrays or self.routes == [LINEAR]:
            return {"days": 0, "first_day": 0, "by_day": _EMPTY}
        by_day = self.arrays.whole("holidays.by_day", None, below=2**15, dtype=np.int16)
        require(0 < len(by_day) < _FURTHEST_DAY, "its holidays have no days")
        first_day = int(self.arrays.whole("holidays.first_day", least=-_FURTHEST_DAY, below=_FURTHEST_DAY))
        return {"days": len(by_day), "first_day": first_day, "by_day": by_day}

    def _bounds(self) -> Fields:
        never_negative, never_falls = np.isfinite(self._by_series("floor", 2, infinite=True)).T.astype(np.uint8, "C")
        binds = "bounds" in self.arrays
        low, high = self.arrays.reals("bounds", 2, infinite=True).tolist() if binds else (-np.inf, np.inf)
        ceiling = self._by_series("ceiling", infinite=True) if binds else np.full(self.rows, np.inf)
        return {
            "low": low,
            "high": high,
            "never_negative": never_negative,
            "never_falls": never_falls,
            "ceiling": ceiling,
            "keeps_rising": NEVER_FALLS in self.arrays,
        }

    def _intervals(self, has_effects: bool) -> Fields:
        offsets = self.arrays.reals("quantiles.offsets", 2, None, self.route_count, len(PROBABILITIES))
        return {
            "routes": self.route_count,
            "effect_share": float(self.arrays.reals(EFFECT_SHARE))
            if has_effects and EFFECT_SHARE in self.arrays
            else 0.0,
            "units": self._by_series("units", 2),
            "growth": self._by_series("growth", self.horizon),
            "level_share": self._by_series("level_share"),
            "season_weight": self._by_series("season_weight") if SEASON_WEIGHT in self.arrays else _EMPTY,
            "widening": self.arrays.reals("quantiles.widening", 2, self.lags),
            "group": self.arrays.whole("series.group", self.rows, below=offsets.shape[1]),
        }


def _differences(projection: Floats) -> tuple[Any, Any]:
    """Each column of the projection is one term less another. They are numbered from 1, and 0 stands for neither."""
    signs = [projection == sign for sign in (1, -1)]
    is_sparse = all(sign.sum(axis=0).max(initial=0) <= 1 for sign in signs) and np.isin(projection, (-1, 0, 1)).all()
    require(is_sparse, "features.projection holds more than differences")
    plus, minus = ((np.arange(1, len(projection) + 1) @ sign).astype(np.int16) for sign in signs)
    return plus, minus


def _cycles(speed: Floats, phase: Floats) -> tuple[Any, Floats]:
    """How many harmonics each cycle has, and its turns a second. A wave that is not the next one starts a cycle."""
    sines, firsts = speed[::2].tolist(), list[int]()
    is_paired = np.array_equal(speed, np.repeat(sines, 2)) and np.allclose(phase, np.arange(len(phase)) % 2 * np.pi / 2)
    require(is_paired and len(speed) < _MOST_TERMS, "its calendar is not pairs of sines and cosines")
    for at, wave in enumerate(sines):
        continues = at > 0 and np.isclose(wave, sines[firsts[-1]] * (at - firsts[-1] + 1), rtol=1e-13, atol=0)
        firsts.append(firsts[-1] if continues else at)
    harmonics = np.array([len(list(waves)) for _, waves in groupby(firsts)], dtype=np.int16)
    return harmonics, np.array([sines[first] for first in dict.fromkeys(firsts)]) / (2 * np.pi)
