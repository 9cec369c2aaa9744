"""The bodies of requests."""

from typing import Annotated, Any

import bentoml
from pydantic import ConfigDict, Field, ValidationError
from starlette.requests import Request

MOST_SERIES = 100_000
MOST_HISTORY = 100_000

Number = Annotated[float, Field(strict=True, allow_inf_nan=False)]
History = Annotated[list[Number | None], Field(max_length=MOST_HISTORY, fail_fast=True)]
Id = Annotated[str, Field(max_length=1000)]
Time = Annotated[str, Field(max_length=100)] | Annotated[int, Field(strict=True)] | Number


class Body(bentoml.IODescriptor):
    model_config = ConfigDict(extra="forbid")

    @classmethod
    async def from_http_request(cls, request: Request, serde: Any) -> Any:
        """The guard has parsed the body already, always as JSON. BentoML's other formats are never reached."""
        return request.scope["sparecast.body"]


class ForecastBody(Body):
    history: History = Field(description="Oldest value first. null is a missing value.")
    series: Id | None = None
    time: Time | None = Field(None, description="The time of the newest value: ISO 8601, or an integer step.")
    level: Number | None = Field(None, description="Adds an interval that should hold this percentage of values.")


class ForecastManyBody(Body):
    histories: Annotated[list[History], Field(max_length=MOST_SERIES, fail_fast=True)]
    series: Annotated[list[Id], Field(max_length=MOST_SERIES, fail_fast=True)] | None = None
    time: Time | Annotated[list[Time], Field(max_length=MOST_SERIES, fail_fast=True)] | None = None
    level: Number | None = None


def complaint(error: ValidationError) -> str:
    """The first fault, naming its field as in `histories[2][7]`."""
    fault = error.errors(include_url=False, include_input=False, include_context=False)[0]
    field, *inside = fault["loc"] or ("body",)
    return f"{str(field)[:100]}{''.join(f'[{part}]' for part in inside if isinstance(part, int))}: {fault['msg']}"
