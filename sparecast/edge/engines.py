"""Chooses what runs a bundle: the compiled kernel, or the graph in onnxruntime."""

import os
import sysconfig
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np

from sparecast.core.arrays import Floats
from sparecast.core.bundle import Bundle
from sparecast.core.contract import Answer, Engine, Policy
from sparecast.core.deep import CORRECTOR, HELD_BY_GRAPH
from sparecast.core.errors import InputError, check_choice
from sparecast.core.outliers import OUTLIER_LIMITS
from sparecast.core.rows import Rows
from sparecast.edge.deep.corrector import CorrectorSession
from sparecast.edge.repairs import NumpyRepairs, Repairs
from sparecast.edge.results import Forecast
from sparecast.edge.untrained import untrained_answer
from sparecast.kernel.engine import KernelEngine, KernelTables, why_not_in_kernel
from sparecast.kernel.interface import Extension, Shortcut, compiled

NATIVE, ONNX = "native", "onnx"
_CHOICES, _VARIABLE = ("auto", NATIVE, ONNX), "SPARECAST_ENGINE"

Answering = Callable[[Rows, Floats, Policy], Answer]


@dataclass(frozen=True)
class EngineChoice:
    """The `engine` with its public `name`, and the `reason` that it was chosen.

    Repairs and learning come from the compiled `extension` whenever there is one, even if the graph forecasts. With
    `holds_deep_model`, the engine's answers are complete. `shortcut` gives a quick way to forecast one row.
    """

    name: str
    reason: str
    engine: Engine
    repairs: Repairs
    extension: Extension | None = None
    holds_deep_model: bool = True
    shortcut: Callable[[Policy], Shortcut[Forecast]] | None = None

    @classmethod
    def named(cls, bundle: Bundle, wanted: str) -> Self:
        source = "engine"
        if wanted == "auto":
            source = _VARIABLE
            wanted = os.environ.get(_VARIABLE, "").strip().lower() or "auto"
        check_choice(source, wanted, _CHOICES)
        extension, obstacle = compiled(), why_not_in_kernel(bundle.manifest)
        if not bundle.manifest.is_trained:
            if wanted == NATIVE and source == "engine":
                raise InputError("engine is native, but the kernel runs only trained bundles. Use auto.")
            choice = cls.standing_in(
                bundle,
                partial(untrained_answer, bundle),
                KernelTables(bundle) if extension and wanted != ONNX else None,
            )
            return replace(choice, name=ONNX, reason="a model with no training needs no kernel", extension=extension)
        if wanted == ONNX:
            extension, obstacle = None, f"{source} is onnx"
        elif not extension and sysconfig.get_config_var("Py_GIL_DISABLED"):
            obstacle = "free-threaded Python has no compiled kernel (the usual build of Python has one)"
        elif not extension:
            obstacle = "this install has no compiled kernel (install it again where there is a C compiler)"
        if obstacle and wanted == NATIVE:
            raise InputError(f"{source} is native, but {obstacle}. Use auto or onnx.")
        tables = KernelTables(bundle) if extension and bundle.manifest.kernel is not None else None
        kind = bundle.manifest.deep.kind if bundle.manifest.deep else None
        if extension and tables and not obstacle:
            network = CorrectorSession(bundle, tables.network_inputs) if kind == CORRECTOR else None
            kernel = KernelEngine(tables, network, Forecast(np.empty(0), "", pooled=False, filled=0))
            reason = f"the compiled kernel can run this bundle, with {extension.INSTRUCTIONS}"
            return cls(NATIVE, reason, kernel, tables, extension, kind in (None, CORRECTOR), kernel.shortcut)
        from sparecast.edge.graph import GraphEngine

        graph, holds_deep_model = GraphEngine(bundle), kind in (None, *HELD_BY_GRAPH)
        needs_effects = bundle.effects and OUTLIER_LIMITS in bundle.arrays  # to tell whether a window is sound
        shortcut = graph.shortcut if holds_deep_model and bundle.context == bundle.lags and not needs_effects else None
        return cls(ONNX, str(obstacle), graph, tables or NumpyRepairs(bundle), extension, holds_deep_model, shortcut)

    def described(self) -> dict[str, str]:
        return {"name": self.name, "reason": self.reason}

    @classmethod
    def standing_in(cls, bundle: Bundle, answering: Answering, repairs: Repairs | None = None) -> Self:
        """For a model that has no graph, such as one that was just fitted."""
        engine, holds_deep_model = _StandIn(bundle, answering), not bundle.manifest.has_costly_deep_model
        return cls("fitted", "the model has no graph", engine, repairs or NumpyRepairs(bundle), None, holds_deep_model)


@dataclass(frozen=True)
class _StandIn:
    bundle: Bundle
    answering: Answering

    def answer(self, rows: Rows, credit: Floats, policy: Policy) -> Answer:
        answer = self.answering(rows, credit, policy)
        return answer._replace(forecast=self.bundle.held(answer.forecast, rows))
