"""How much a request may ask. docs/serving.md lists these for users."""

from sparecast.core.errors import InputError

BODY_BYTES = 16 * 2**20
ARROW_BYTES = 64 * 2**20
BODY_SECONDS = 10
SERIES = 100_000
HISTORY = 100_000
OBSERVATIONS = 10_000
ID_LENGTH = 1000
FORECAST_VALUES = 2_000_000


class TooLargeError(InputError):
    """Answered with 413."""


def check_batch(rows: int, horizon: int, field: str) -> None:
    if rows > (max_rows := min(SERIES, FORECAST_VALUES // horizon)):
        raise TooLargeError(f"{field}: {rows:,} in one request, and the limit is {max_rows:,}. Send fewer at a time.")
