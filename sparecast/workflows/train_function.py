"""`sparecast.train`, with a keyword for each declared option."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, ParamSpec

from sparecast.core import extras
from sparecast.core.options import by_group
from sparecast.core.text import paragraph
from sparecast.data.options import ReadOptions
from sparecast.methods.table import BuiltInOptions
from sparecast.workflows.keywords import all_options, naming_keywords
from sparecast.workflows.progress import training_progress
from sparecast.workflows.trained import Trained

Arguments = ParamSpec("Arguments")


@dataclass(frozen=True, kw_only=True)
class _TrainArguments(ReadOptions, BuiltInOptions):
    """Never instantiated. Its constructor has the signature of `train`.

    An option's declared type is that of its checked value. Those that callers may also give as text are widened here.
    """

    data: Any = field(kw_only=False)
    progress: bool = True
    lags: int | Literal["auto"] | None = BuiltInOptions.lags  # type: ignore[assignment]
    split: Sequence[float] | str | None = BuiltInOptions.split  # type: ignore[assignment]
    bounds: Sequence[float | None] | str | None = BuiltInOptions.bounds  # type: ignore[assignment]
    weights: Mapping[str, float] | str | None = BuiltInOptions.weights  # type: ignore[assignment]
    max_size: int | str | None = BuiltInOptions.max_size  # type: ignore[assignment]


def _with_signature_of(
    arguments: Callable[Arguments, Any],
) -> Callable[[Callable[..., Trained]], Callable[Arguments, Trained]]:
    """Give a function the signature of `arguments`: for type checkers and editors by its type, and for `help` too."""

    def decorate(function: Callable[..., Trained]) -> Callable[Arguments, Trained]:
        groups = by_group(list(all_options().values()))
        parameters = inspect.signature(arguments).parameters
        names = ["data", *(declared.name for members in groups.values() for declared in members), "progress"]
        ordered = [parameters[name] for name in names if name in parameters]
        vars(function)["__signature__"] = inspect.Signature(ordered, return_annotation=Trained)
        function.__annotations__ = {parameter.name: parameter.annotation for parameter in ordered} | {"return": Trained}
        sections = [
            "\n".join(
                [f"{title}:", *(paragraph(f"{declared.name}: {declared.description}", "    ") for declared in members)]
            )
            for title, members in groups.items()
        ]
        function.__doc__ = "\n\n".join([inspect.cleandoc(function.__doc__ or ""), *sections])
        return function

    return decorate


@_with_signature_of(_TrainArguments)
def train(data: Any, *, progress: bool = True, **options: Any) -> Trained:
    """Train a forecaster, and return it as a `Trained`.

    The keywords below are the flags of `sparecast train`, and None stands for the default. Where a flag can be
    repeated, pass one value or a list. `covariates` may also be frames, `weights` a mapping, and `deep` a torch
    module.

    Args:
        data: A pandas or Polars frame, or a path. The time, the series and the frequency are found by themselves.
        progress: Whether to show a bar with the time left. A log gets plain lines instead.

    Example:
        >>> import pandas as pd, sparecast
        >>> frame = pd.DataFrame({"ds": pd.date_range("2024", periods=70), "y": [10, 12, 14, 15, 13, 6, 4] * 10})
        >>> trained = sparecast.train(frame, horizon=2, deep="none", progress=False)
        >>> trained.model.predict(frame)["forecast"].round().tolist()
        [10.0, 12.0]
    """
    extras.require("train", "Training")
    from sparecast.workflows import train as workflow

    with naming_keywords(), training_progress(progress) as report_progress:
        return workflow.train(data, options, report_progress)
