"""What the estimators share. A search fits many models, so they train with no scores, timings or report."""

from typing import Any

from sparecast.core import extras
from sparecast.edge.loading import open_pipeline
from sparecast.workflows.forecaster import Forecaster
from sparecast.workflows.keywords import naming_keywords


def fitted_model(data: Any, options: dict[str, Any] | None, **named: Any) -> Forecaster:
    """`options` are any further keywords of `train`. None stands for a default."""
    extras.require("train", "Training")
    from sparecast.workflows.fitting import fit_bundle
    from sparecast.workflows.train_function import train

    keywords = {name: value for name, value in (named | (options or {})).items() if value is not None}
    keywords.pop("progress", None)
    if keywords.keys() & {"max_size", "max_latency_us"}:  # only the whole of training measures those
        return train(data, progress=False, **keywords).model
    with naming_keywords():
        return Forecaster(open_pipeline(fit_bundle(data, keywords)))
