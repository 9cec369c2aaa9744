"""Everything that a stream on a device needs from a bundle: the kernel's `sc_device`, and the sizes of its memory."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.bundle import Bundle
from sparecast.core.contract import NETWORK_GRAPH, Policy
from sparecast.core.deep import CORRECTOR
from sparecast.core.errors import InputError, listed
from sparecast.core.read_plan import AGGREGATIONS, ReadPlan
from sparecast.edge.alarms import detector
from sparecast.edge.alarms.alarms import cycle_of, limit_of
from sparecast.edge.deep.corrector import CorrectorSession
from sparecast.edge.intervals import Intervals, interval_ends
from sparecast.edge.learning.layout import Layout
from sparecast.edge.pipeline import Pipeline
from sparecast.export.firmware import times
from sparecast.export.firmware.dense import Layer, dense_layers
from sparecast.export.firmware.literals import Structs, can_be_text
from sparecast.export.firmware.model import single_precision_model, singles
from sparecast.kernel.checked import NONE, Fields
from sparecast.kernel.engine import why_not_in_kernel
from sparecast.kernel.tables import repair_fields

_ABSENT = (None, "zero", "previous")  # as in sc_answer.h
_RECEIPTS, _RECEIPTS_IF_GATHERING = 4, 16
_LARGEST_VALUE = 1e17  # as in sc_history.h
_HIGH_LEVEL = 64  # times the spread, from which values are kept as pairs of floats
_MOST_NUMBERS = 4_000_000  # in the tables of the series: 16 MB of flash
_LAYOUT = np.dtype(
    [*((name, np.int32) for name in "horizon short long levels anchors".split()), ("anchor", np.int32, 8)]
)


@dataclass(frozen=True)
class Device:
    """`state` and `scratch` give the length of each array of floats, in the caller's struct and on the stack.

    `network` is the ONNX graph of a network that the gate may choose but the kernel cannot run.
    """

    bundle: Bundle
    policy: Policy
    ids: list[str]
    level: float
    anomaly_threshold: float
    fields: Fields
    state: dict[str, int]
    scratch: dict[str, int]
    network: bytes | None

    @classmethod
    def of(cls, pipeline: Pipeline, ids: list[str], level: float, learn: bool, anomaly_threshold: float) -> Self:
        bundle, policy = pipeline.bundle, pipeline.policy
        _check(bundle, policy, ids)
        rows = np.array([bundle.indices[series] for series in ids])
        model, centers = single_precision_model(bundle, policy, rows)
        graph, layers = _network(bundle, model)
        learner = pipeline.wanted([level], learn=learn).learner
        layouts = [learner.layout(row) for row in rows.tolist()] if learner else []
        intervals, ungated = pipeline.intervals, Intervals(bundle, gated=False)
        assert isinstance(intervals, Intervals)
        fields = {
            "model": model,
            "policy": vars(replace(policy, burst=float(policy.burst))),
            "clock": times.clock_fields(bundle, rows),
            "read_plan": _read_plan(bundle.read_plan),
            "repairs": _repairs(bundle, rows),
            "covariates": times.covariate_fields(bundle.design, centers),
            "dense": _dense(layers),
            "learning": {"level": level, "layout": _layouts(layouts)},
            "alarms": {
                "limit": min(limit_of(anomaly_threshold), 3e38),
                "cycle": np.array([cycle_of(bundle, row) for row in rows.tolist()], np.int32),
            },
            "offsets": singles(intervals.offsets(interval_ends(level))),
            "ungated_offsets": singles(ungated.offsets(interval_ends(level)) if graph and not layers else []),
        }
        state = _state(bundle, rows, fields, max((layout.size for layout in layouts), default=0))
        return cls(
            bundle,
            policy,
            ids,
            level,
            anomaly_threshold,
            fields,
            state,
            _scratch(fields, state),
            None if layers else graph,
        )

    @property
    def runs_network(self) -> bool:
        return bool(self.fields["dense"]["layers"])

    @property
    def receipts(self) -> int:
        """How many of the latest observations it can tell from new ones."""
        return _RECEIPTS_IF_GATHERING if self.bundle.read_plan.gathers else _RECEIPTS

    @property
    def learns(self) -> bool:
        return bool(self.state["learner"])


def _check(bundle: Bundle, policy: Policy, ids: list[str]) -> None:
    if obstacle := why_not_in_kernel(bundle.manifest):
        raise InputError(
            f"--c cannot export this bundle: {obstacle}. Train it again with the default --method and --selector, and "
            "with --deep fcnn to run the network in C too, or --deep none for the smallest code."
        )
    if (deep := bundle.manifest.deep) and deep.kind != CORRECTOR and policy.budget:
        raise InputError(
            "--c cannot call this bundle's deep model, which was not trained by Sparecast. Pass --deep-budget 0 to "
            "export the cheap routes alone."
        )
    times.check_steps(bundle)
    if unfit := [
        name
        for name in [*ids, *(text for entry in bundle.design.covariates for text in (entry.name, *entry.words))]
        if not can_be_text(name)
    ]:
        raise InputError(f"--c: C cannot hold {listed(unfit)} as text. Give it a plainer name, and train again.")
    per_series = (bundle.lags + len(bundle.regressors)) * bundle.horizon + (
        bundle.effects.table.shape[1] if bundle.effects else 0
    )
    if len(ids) * per_series > _MOST_NUMBERS:
        raise InputError(
            f"--c: the tables of {len(ids):,} series would take over {4 * _MOST_NUMBERS // 10**6} MB. Choose fewer "
            "with --series, or train with fewer --lags or a shorter --horizon."
        )


def _network(bundle: Bundle, model: Fields) -> tuple[bytes | None, list[Layer]]:
    if model["network"]["route"] == NONE:
        return None, []
    network = CorrectorSession(bundle, context := model["network"]["context"])
    network.warm_up()
    graph = bundle.arrays[NETWORK_GRAPH].tobytes()
    return graph, dense_layers(graph, network, bundle.lags, context)


def _dense(layers: list[Layer]) -> Fields:
    widths = [len(layer.weights) for layer in layers] + [len(layer.biases) for layer in layers[-1:]]
    weights = np.concatenate([np.empty(0), *(table.ravel() for layer in layers for table in layer)])
    sizes = {"layers": len(layers), "widest": max(widths, default=0)}
    return sizes | {"width": np.array(widths, np.int32), "weights": singles(weights)}


def _read_plan(plan: ReadPlan) -> Fields:
    return {
        "combine": AGGREGATIONS.index(plan.agg or "mean"),
        "absent": _ABSENT.index(plan.absent) if plan.absent in _ABSENT else 0,
        "gathers": plan.gathers,
    }


def _repairs(bundle: Bundle, rows: Ints) -> Fields:
    repairs = repair_fields(bundle, rows)
    usual = repairs["usual_sentinels"]["sentinel"]
    # float32 rounds a long row of nines to an ordinary number such as 10000000, which is no sentinel.
    rounded = np.unique(singles(usual[np.abs(usual) <= _LARGEST_VALUE]))
    sentinels = rounded[rounded.astype(np.float64) % 1000 != 0]
    by_series = {name: singles(repairs[name]) for name in ("most_variance", "usual_rise", "outlier_limits")}
    return repairs | by_series | {"usual_sentinels": {"count": len(sentinels), "sentinel": sentinels}}


def _layouts(layouts: list[Layout]) -> Structs:
    return Structs("sc_layout", np.frombuffer(b"".join(layout.packed for layout in layouts), _LAYOUT))


def _state(bundle: Bundle, rows: Ints, fields: Fields, learner_size: int) -> dict[str, int]:
    level, spread = bundle.usual[rows].T
    is_high = fields["repairs"]["usual_rise"].any() or (np.abs(level) >= _HIGH_LEVEL * spread).any()
    slots = int((fields["covariates"]["covariate"].rows["slots"] + 1).sum())
    window = {"values": 2 * bundle.lags, "remainders": 2 * bundle.lags * is_high}  # of both segments
    steps = dict.fromkeys(("forecast", "lower", "upper"), bundle.horizon)
    return window | steps | {"covariates": 2 * slots, "learner": learner_size, "detector": detector.SIZE}


def _scratch(fields: Fields, state: dict[str, int]) -> dict[str, int]:
    model, features = fields["model"], fields["model"]["features"]
    has_effects = bool(model["effects"]["size"])
    return dict.fromkeys(("linear", "low", "high"), model["horizon"]) | {
        "terms": 5 + features["positions"] + model["horizon"] + features["series_terms"],  # `sc_term_count`
        "features": features["count"] + 1,
        "effect": model["lags"] + has_effects * model["horizon"],  # repairs borrow it too
        "ordinary": model["lags"] * (2 if fields["repairs"]["usual_rise"].size else 1),
        "of_week": has_effects * model["horizon"],
        "window": model["lags"],
        "covariates": model["width"],
        "trial": (state["values"] + state["remainders"])
        // 2
        * bool(state["learner"] and fields["read_plan"]["absent"]),
        "network": 2 * fields["dense"]["widest"],
    }
