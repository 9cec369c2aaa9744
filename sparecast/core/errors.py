"""Errors that the user can mend. Each message names the cause and the remedy."""

from collections.abc import Collection, Iterable


class SparecastError(Exception):
    """Base of every error caused by input. Its message names the cause and the remedy.

    Example:
        >>> import sparecast
        >>> try:
        ...     sparecast.load("nowhere")
        ... except sparecast.SparecastError as error:
        ...     print(error)
        There is no bundle at nowhere. Check the path, or make one with `sparecast train`.
    """


class InputError(SparecastError, ValueError):
    """An argument or option is wrong."""


class DataError(SparecastError, ValueError):
    """A file or frame cannot be read as time series."""


class UndatedError(DataError):
    """The data have no dates, and the bundle counts them."""


class BundleError(SparecastError):
    """A bundle cannot be read or written."""


class StateError(SparecastError):
    """A stream's state cannot be used."""


class StateUnavailableError(OSError):
    """The state cannot be reached just now, through no fault of the input. Trying again is safe."""


class MissingExtraError(SparecastError, ImportError):
    """A feature needs an extra that is not installed."""


def check_choice(flag: str, given: object, choices: Collection[str]) -> None:
    if not isinstance(given, str) or given not in choices:
        raise InputError(f"{flag} must be one of {listed(choices, 30)}, but got {quoted(given)}.")


def quoted(value: object, limit: int = 60) -> str:
    """The user's text as it is shown in a message: on one line, without control characters, and not too long."""
    text = str(value)
    shown = "".join(char if char.isprintable() else repr(char)[1:-1] for char in text[:limit])
    return f'"{shown}{"..." if len(text) > limit else ""}"'


def listed(values: Iterable[object], limit: int = 8) -> str:
    """The first few of `values`, quoted, and how many more there are."""
    values = list(values)
    shown = ", ".join(quoted(value) for value in values[:limit])
    return shown if len(values) <= limit else f"{shown} and {len(values) - limit:,} more"


def counted(count: int, noun: str) -> str:
    """ "1 row", "1,200 rows", "3 series"."""
    return f"{count:,} {noun}" if count == 1 or noun.endswith("series") else f"{count:,} {noun}s"
