"""Explains the newest forecast of a stream, from its series' state."""

from typing import Any

import numpy as np

from sparecast.core.errors import InputError, quoted
from sparecast.core.rows import RawRows
from sparecast.edge.results import Forecasted
from sparecast.edge.streaming.answerer import Answerer
from sparecast.edge.streaming.state import SeriesState
from sparecast.edge.turns import Turns


def explain_newest(answerer: Answerer, series: str, state: SeriesState | None) -> tuple[dict[str, Any], Forecasted]:
    """The explanation, and the forecast that it is of. `state` must be the caller's own copy."""
    from sparecast.edge.explaining.explainer import Explainer

    bundle, pipeline = answerer.bundle, answerer.pipeline
    if state is None or np.isnan(state.current.next_forecast) or len(state.current.window) != bundle.context:
        raise InputError(f"Series {quoted(series)} has no forecast to explain yet. Push more values first.")
    if not isinstance(covariates := answerer.covariates_of(state), np.ndarray):
        raise InputError(f"Series {quoted(series)} has no forecast to explain, as it lacks a covariate.")
    index, seconds, position = bundle.index(series), state.wall / bundle.ticks_per_second, state.current.position
    credit, has_learnt = max(state.credit_used, 0.0), state.learner_state is not None
    wanted = answerer.wanted if answerer.scored_level else pipeline.wanted(learn=answerer.learner is not None)
    learner = wanted.learner
    learning = learner.learning(state.learner_state, index, position, seconds, closes=False) if learner else None
    has_called = state.deep_call is not None and state.deep_call.position == position and state.credit_used >= 0
    turns = Turns.one(credit, learning, position, state.deep_call, observed=has_called or not pipeline.carries)
    forecasted = pipeline.forecast(RawRows.one(state.current.window, index, seconds, covariates), wanted, turns)
    explanation = Explainer(pipeline).explain(forecasted, 0, series, credit, in_stream=True)
    if state.credit_used < 0 and explanation["score"] is not None:
        explanation["reason"] = "The newest value was missing, repeated or partial, so it could spend no credit."
    if not np.isclose(explanation["values"][0], first_value := state.current.next_forecast, rtol=1e-9, atol=0):
        cause = (
            "This stream does not learn. With learning,"
            if has_learnt and not answerer.learner
            else "A late value has changed the inputs since"
        )
        explanation["reason"] += f" {cause} the forecast was given as {first_value:.6g}."
    return explanation | {"budget_left": state.credit}, forecasted
