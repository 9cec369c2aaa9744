"""How much a request may ask. docs/serving.md lists these for users."""

import numpy as np

from sparecast.core.arrays import Ints
from sparecast.core.errors import InputError, counted

BODY_BYTES = 16 * 2**20
ARROW_BYTES = 64 * 2**20
BODY_SECONDS = 10
SERIES = 100_000
HISTORY = 100_000
OBSERVATIONS = 10_000
ID_LENGTH = 1000
FORECAST_VALUES = 2_000_000
PADDED_VALUES = 10_000_000
SAMPLED_VALUES = 300_000  # the steps of all the histories whose totals or peaks are asked for

# Of a posted data file, whose own size is held to BODY_BYTES.
UNPACKED_BYTES, FILE_CELLS, FILE_SERIES, FILE_FORECAST_VALUES = 64 * 2**20, 5_000_000, 1000, 200_000

# A request beyond any of these is worked on in a helper process.
QUICK_BYTES, QUICK_ROWS, QUICK_VALUES = 128 * 2**10, 500, 100_000


class TooLargeError(InputError):
    """Answered with 413."""


def check_batch(rows: int, horizon: int, field: str, quantiles: int = 0) -> None:
    """Each of the `quantiles` adds as many values to the answer as the forecast itself has."""
    if rows > (max_rows := min(SERIES, FORECAST_VALUES // (horizon * (1 + quantiles)))):
        condition = f" with {counted(quantiles, 'quantile')}" if quantiles else ""
        raise TooLargeError(
            f"{field}: {rows:,} in one request, and the limit{condition} is {max_rows:,}. Send fewer at a time."
        )


def check_file_forecast(series: int, horizon: int, quantiles: int) -> None:
    if (values := series * horizon * (1 + quantiles)) > FILE_FORECAST_VALUES:
        raise TooLargeError(
            f"body: its forecasts would have {values:,} values, and the limit is {FILE_FORECAST_VALUES:,}. Send fewer "
            "series, or ask for fewer steps or quantiles."
        )


def check_sampled(rows: int, horizon: int) -> None:
    if rows > (max_rows := SAMPLED_VALUES // horizon):
        raise TooLargeError(
            f"histories: {rows:,} in one request, and the limit with over or by is {max_rows:,}. Send fewer at a time."
        )


def check_padding(lengths: Ints, context: int, field: str) -> None:
    """Padding takes memory that the limit on the body does not count. `lengths` [n] are those of the histories."""
    if (padded := int(np.maximum(context - lengths, 0).sum())) > PADDED_VALUES:
        raise TooLargeError(
            f"{field}: padding the short ones to a length of {context:,} takes {padded:,} values, and the limit is "
            f"{PADDED_VALUES:,}. Send fewer at a time."
        )
