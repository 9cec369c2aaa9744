"""Everything that a stream on a device needs from a bundle: the kernel's `sc_device`, and the sizes of its memory."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.contract import NETWORK_GRAPH
from sparecast.core.errors import InputError, listed
from sparecast.core.sentinels import USUAL_SENTINELS
from sparecast.edge.engine import Engine
from sparecast.edge.intervals import Intervals
from sparecast.edge.learning.layout import Layout
from sparecast.edge.learning.learner import Learner
from sparecast.export.firmware import times
from sparecast.export.firmware.dense import Layer, dense_layers
from sparecast.export.firmware.literals import Structs, can_be_text
from sparecast.export.firmware.model import single_precision_model, singles
from sparecast.kernel.checked import Fields
from sparecast.kernel.native import why_not_native
from sparecast.kernel.network import NetworkRunner
from sparecast.kernel.tables import NONE

_COMBINE, _ABSENT = ("mean", "sum", "first", "last", "min", "max"), (None, "zero", "previous")  # as in sc_answer.h
_TRIAL_STEPS = 8  # as in sc_state.h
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

    engine: Engine
    ids: list[str]
    level: float
    fields: Fields
    state: dict[str, int]
    scratch: dict[str, int]
    network: bytes | None

    @classmethod
    def of(cls, engine: Engine, ids: list[str], level: float, learn: bool) -> Self:
        _check(engine, ids)
        rows = np.array([engine.indices[series] for series in ids])
        model, centers = single_precision_model(engine, rows)
        graph, layers = _network(engine, model)
        learner = Learner(engine, level)
        layouts = [learner.layout(row) for row in rows.tolist()] if learn else []
        ungated = Intervals(engine.bundle, gated=False)
        fields = {
            "model": model,
            "policy": vars(replace(engine.policy, burst=float(engine.policy.burst))),
            "clock": times.clock_fields(engine, rows),
            "reading": _reading(engine, rows),
            "repairs": _repairs(engine, rows),
            "covariates": times.covariate_fields(engine.design, centers),
            "dense": _dense(layers),
            "learning": {"level": level, "layout": _layouts(layouts)},
            "offsets": singles(engine.offsets(level)),
            "ungated_offsets": singles(ungated.offsets(level)),
        }
        state = _state(engine, rows, fields, max((layout.size for layout in layouts), default=0))
        return cls(engine, ids, level, fields, state, _scratch(fields), None if layers else graph)

    @property
    def runs_network(self) -> bool:
        return bool(self.fields["dense"]["layers"])

    @property
    def learns(self) -> bool:
        return bool(self.state["learner"])


def _check(engine: Engine, ids: list[str]) -> None:
    if obstacle := why_not_native(engine.bundle.manifest):
        raise InputError(
            f"--c cannot export this bundle: {obstacle}. Train it again with the default --method and --selector, and "
            "with --deep fcnn to run the network in C too, or --deep none for the smallest code."
        )
    times.check_steps(engine)
    if unfit := [name for name in [*ids, *(entry.name for entry in engine.design.covariates)] if not can_be_text(name)]:
        raise InputError(f"--c: C cannot hold {listed(unfit)} as text. Give it a plainer name, and train again.")
    per_series = (engine.lags + engine.design.width) * engine.horizon
    if len(ids) * per_series > _MOST_NUMBERS:
        raise InputError(
            f"--c: the tables of {len(ids):,} series would take over {4 * _MOST_NUMBERS // 10**6} MB. Choose fewer "
            "with --series, or train with fewer --lags or a shorter --horizon."
        )


def _network(engine: Engine, model: Fields) -> tuple[bytes | None, list[Layer]]:
    if model["network"]["route"] == NONE:
        return None, []
    network = NetworkRunner(engine.bundle, context := model["network"]["context"])
    network.warm_up()
    graph = engine.bundle.arrays[NETWORK_GRAPH].tobytes()
    return graph, dense_layers(graph, network, engine.lags, context)


def _dense(layers: list[Layer]) -> Fields:
    widths = [len(layer.weights) for layer in layers] + [len(layer.biases) for layer in layers[-1:]]
    weights = np.concatenate([np.empty(0), *(table.ravel() for layer in layers for table in layer)])
    sizes = {"layers": len(layers), "widest": max(widths, default=0)}
    return sizes | {"width": np.array(widths, np.int32), "weights": singles(weights)}


def _reading(engine: Engine, rows: Ints) -> Fields:
    reading = engine.bundle.manifest["reading"]
    all_sentinels = engine.repairs.triage()[0].tolist()
    sentinels = times.padded(
        [[sentinel for sentinel in all_sentinels if engine.repairs.is_sentinel(sentinel, row)] for row in rows.tolist()]
    )
    absent = reading.get("absent")
    return {
        "combine": _COMBINE.index(reading.get("agg") or "mean"),
        "absent": _ABSENT.index(absent) if absent in _ABSENT else 0,
        "sentinels": sentinels.shape[1],
        "sentinel": sentinels,
    }


def _repairs(engine: Engine, rows: Ints) -> Fields:
    keep = engine.bundle.manifest["reading"].get("keep", ())
    _, most_variance, is_meter = engine.repairs.triage()
    spread = engine.bundle.arrays["series.usual"][rows, 1]
    # float32 rounds a long row of nines to an ordinary number such as 10000000, which is no sentinel.
    rounded = np.unique(
        singles([sentinel for sentinel in USUAL_SENTINELS if abs(sentinel) <= _LARGEST_VALUE and "marks" not in keep])
    )
    sentinels = rounded[rounded.astype(np.float64) % 1000 != 0]
    return {
        "warm_up": engine.rule.warm_up,
        "removes_spikes": "spikes" not in keep,
        "removes_shifts": "shifts" not in keep,
        "usual_sentinels": {"count": len(sentinels), "sentinel": sentinels},
        "most_variance": singles(most_variance[rows]),
        "usual_rise": singles(np.where(is_meter[rows], np.where(spread > 0, spread, np.inf), 0)),
    }


def _layouts(layouts: list[Layout]) -> Structs:
    return Structs("sc_layout", np.frombuffer(b"".join(layout.packed for layout in layouts), _LAYOUT))


def _state(engine: Engine, rows: Ints, fields: Fields, learner_size: int) -> dict[str, int]:
    level, spread = engine.bundle.arrays["series.usual"][rows].T
    is_high = fields["repairs"]["usual_rise"].any() or (np.abs(level) >= _HIGH_LEVEL * spread).any()
    trial = min(_TRIAL_STEPS, engine.lags)
    slots = int((fields["covariates"]["covariate"].rows["slots"] + 1).sum())
    window = {"values": engine.lags, "remainders": engine.lags * is_high, "trial_values": trial}
    steps = dict.fromkeys(("forecast", "lower", "upper"), engine.horizon)
    return window | {"trial_remainders": trial} | steps | {"covariates": 2 * slots, "learner": learner_size}


def _scratch(fields: Fields) -> dict[str, int]:
    model, features = fields["model"], fields["model"]["features"]
    return dict.fromkeys(("linear", "low", "high"), model["horizon"]) | {
        "terms": 5 + features["positions"] + model["horizon"] + features["series_terms"],  # `sc_term_count`
        "features": features["count"] + 1,
        "raw": model["lags"],
        "filled": model["lags"],
        "covariates": model["width"],
        "network": 2 * fields["dense"]["widest"],
    }
