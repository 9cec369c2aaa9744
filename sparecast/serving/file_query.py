"""The query of /read_file and /forecast_file: how to read the body, and what to forecast."""

from typing import Annotated, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError
from starlette.datastructures import QueryParams

from sparecast.core.errors import InputError
from sparecast.core.limits import MOST_HORIZON
from sparecast.serving.bodies import HORIZON, QUANTILES, Id

_Texts = Annotated[list[Annotated[str, Field(max_length=200)]], Field(max_length=20)]  # a URL holds only so much
_LISTS = ("time", "id", "value", "na")


class ReadQuery(BaseModel):
    model_config = ConfigDict(extra="forbid")

    name: Annotated[str, Field(min_length=1, max_length=255)] = Field(
        "The file", description="What messages call the file. Nothing is opened by this name."
    )
    time: _Texts = Field([], description="The time column, or each part of a split one.")
    id: _Texts = Field([], description="The column that names the series.")
    value: _Texts = Field([], description="A column to forecast.")
    na: _Texts = Field([], description="Other text or a number for a missing value.")
    decimal: Literal[".", ","] | None = Field(None, description="The decimal mark.")
    dayfirst: bool | None = Field(None, description="Whether 03/04/2024 is the third of April.")
    empty_rows: Literal["missing", "skip"] | None = Field(
        None, description="With no time column, what an empty row is."
    )
    timezone: Id | None = Field(None, description="The local clock, such as Europe/Berlin.")
    sheet: Id | None = Field(None, description="The sheet of a workbook.")
    encoding: Id | None = Field(None, description="The encoding of a text file, such as cp1250.")
    series: Id | None = Field(None, description="For a file of one series: the id to forecast it as.")
    end: Id | None = Field(None, description="For a file with no times: the time of its last row, in ISO 8601.")

    @classmethod
    def parse(cls, query: bytes) -> Self:
        parameters = QueryParams(query)
        given: dict[str, object] = {
            name: parameters.getlist(name) if name in _LISTS else parameters[name] for name in parameters
        }
        if "quantiles" in given:
            given["quantiles"] = [word for text in parameters.getlist("quantiles") for word in text.split(",")]
        try:
            return cls.model_validate(given)
        except ValidationError as error:
            fault = error.errors(include_url=False)[0]
            raise InputError(f"{str(fault['loc'][0] if fault['loc'] else 'query')[:100]}: {fault['msg']}") from None


class ForecastQuery(ReadQuery):
    level: Annotated[float, Field(ge=1, le=99.9)] = Field(90, description="The percentage that the interval holds.")
    quantiles: list[float] = Field([], description=QUANTILES)
    horizon: Annotated[int, Field(ge=1, le=MOST_HORIZON)] | None = Field(None, description=HORIZON)
