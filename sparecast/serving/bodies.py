"""The JSON bodies of requests."""

import re
from itertools import islice
from typing import Annotated, Any, Literal

import bentoml
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from sparecast.core.errors import InputError
from sparecast.core.limits import MOST_HORIZON
from sparecast.edge.intervals import MOST_QUANTILES
from sparecast.serving import limits

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
History = Annotated[list[Number | None], Field(max_length=limits.HISTORY, fail_fast=True)]
Id = Annotated[str, Field(max_length=limits.ID_LENGTH)]
Time = Annotated[str, Field(max_length=100)] | Annotated[int, Field(strict=True)] | Number
Flag = Annotated[bool, Field(strict=True)]
Word = Annotated[str, Field(max_length=limits.ID_LENGTH)]
Timed = Annotated[
    dict[Annotated[str, Field(max_length=100)], Number | Flag | Word | None], Field(max_length=limits.HISTORY)
]
Values = Annotated[list[Number | Flag | Word | None], Field(max_length=limits.HISTORY, fail_fast=True)]
Probabilities = Annotated[list[Number], Field(fail_fast=True)] | Number  # the forecaster checks their count and range
Horizon = Annotated[int, Field(strict=True, ge=1, le=MOST_HORIZON)]
Over = Literal["sum", "max", "min"]
HORIZON = "The steps to forecast. Fewer than the model's own are cut, and more are rolled forward."
_OVER = "Takes the steps together, so that the answer has one value: their total, their peak or their lowest."
_COVARIATES = (
    "For each name, its values by time, or in order up to the last that the forecast needs. A static column takes one "
    "word. See /model."
)
_MANY = Field(max_length=limits.SERIES, fail_fast=True)
_KEY, _MAX_KEYS = re.compile(rb'"\s*:'), 12 * limits.OBSERVATIONS
_TYPES = re.compile(
    r"constrained-\w+|int|float|bool|(list|dict|literal)\[.*"
)  # pydantic puts these in the path of a fault
_TIME = "The time of the newest value: ISO 8601, or an integer step."
_LEVEL = "Adds an interval that should hold this percentage of values."
QUANTILES = (
    f"Adds these quantiles of each step, in this order: 1 to {MOST_QUANTILES} probabilities from 0.0005 to 0.9995."
)


class Body(bentoml.IODescriptor):
    model_config = ConfigDict(extra="forbid")

    @classmethod
    def parse(cls, content: bytes) -> Any:
        """An error names the first faulty field, as in `histories[2][7]`."""
        # pydantic makes an error for every unknown key, which for a million of them takes many seconds.
        if len(content) > 100_000 and next(islice(_KEY.finditer(content), _MAX_KEYS, None), None):
            raise limits.TooLargeError(f"body: it has over {_MAX_KEYS:,} keys. Send fewer observations at a time.")
        try:
            return cls.model_validate_json(content or b"{}")
        except ValidationError as error:
            faults = error.errors(include_url=False, include_input=False, include_context=False)
        # A field of several types has a fault for each, and the most specific is the one that was meant.
        field_faults = (fault for fault in faults if fault["loc"][:1] == faults[0]["loc"][:1])
        fault = max(field_faults, key=lambda fault: (fault["type"] == "too_long", len(fault["loc"])))
        field, *location = fault["loc"] or ("body",)
        nested = field in ("observations", "covariates")
        named = [part for part in location if isinstance(part, int) or (nested and not _TYPES.fullmatch(part))]
        path = "".join(f"[{part}]" if isinstance(part, int) else f".{part[:100]}" for part in named)
        error_class = limits.TooLargeError if fault["type"] == "too_long" else InputError
        raise error_class(f"{str(field)[:100]}{path}: {fault['msg']}")


class ExplainBody(Body):
    history: History = Field(description="Oldest value first. null is a missing value. /model says how many it needs.")
    series: Id | None = None
    time: Time | None = Field(None, description=_TIME)
    covariates: dict[Id, Values | Timed | Word] | None = Field(None, description=_COVARIATES)
    level: Number | None = Field(None, description=_LEVEL)
    quantiles: Probabilities | None = Field(None, description=QUANTILES)


class ForecastBody(ExplainBody):
    horizon: Horizon | None = Field(None, description=HORIZON)
    over: Over | None = Field(None, description=_OVER)


class ForecastManyBody(Body):
    histories: Annotated[list[History], _MANY]
    series: Annotated[list[Id], _MANY] | None = None
    time: Time | Annotated[list[Time], _MANY] | None = Field(None, description=f"{_TIME} One for all, or one for each.")
    covariates: dict[Id, Values | Timed | Annotated[list[Values], _MANY] | Word] | None = Field(
        None, description=_COVARIATES
    )
    level: Number | None = Field(None, description=_LEVEL)
    quantiles: Probabilities | None = Field(None, description=QUANTILES)
    horizon: Horizon | None = Field(None, description=HORIZON)
    over: Over | None = Field(None, description=_OVER)
    by: Literal["all"] | Annotated[list[Word], _MANY] | None = Field(
        None, description='Adds up series: "all", or the name of each history\'s group. The answer lists the groups.'
    )


class Observation(BaseModel):
    model_config = ConfigDict(extra="forbid")

    series: Id | None = None
    time: Time = Field(description="Required, since it is what makes a retry safe.")
    value: Number | None
    covariates: dict[Id, Number | Flag | Timed | Word | None] | None = Field(
        None, description="Each for this time, or by time."
    )


class ObserveBody(Body):
    observations: Annotated[list[Observation], Field(max_length=limits.OBSERVATIONS, fail_fast=True)]
    level: Number | None = Field(None, description=_LEVEL)
    quantiles: Probabilities | None = Field(None, description=QUANTILES)


class EmptyBody(Body):
    pass
