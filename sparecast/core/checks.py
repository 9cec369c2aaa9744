"""Checks of single arguments. Each takes the name that the user knows the argument by, and returns a clean value."""

import os
import re
from collections.abc import Callable, Iterable
from math import isfinite
from numbers import Integral, Real
from typing import Any

from sparecast.core.cost import Cost
from sparecast.core.errors import InputError, quoted
from sparecast.core.text import number_or_text

Check = Callable[[str, Any], Any]


def whole_number(name: str, given: Any, least: int, most: int) -> int:
    number = int(given) if isinstance(given, str) and given.isdecimal() and len(given) < 20 else given
    if isinstance(number, bool) or not isinstance(number, Integral) or not least <= int(number) <= most:
        raise InputError(f"{name} must be a whole number from {least:,} to {most:,}, but got {quoted(given)}.")
    return int(number)


def whole(least: int, most: int) -> Check:
    return lambda name, given: whole_number(name, given, least, most)


def number(range_in_words: str, in_range: Callable[[float], bool]) -> Check:
    def check(name: str, given: Any) -> float:
        if isinstance(given, bool) or not isinstance(given, Real) or not (isfinite(given) and in_range(float(given))):
            raise InputError(f"{name} must be a number, {range_in_words}, but got {quoted(given)}.")
        return float(given)

    return check


def budget(name: str, given: Any) -> float:
    if isinstance(given, bool) or not isinstance(given, Real) or not 0 <= float(given) <= 1:
        raise InputError(
            f"{name} is the share of forecasts that may use the deep model, from 0 to 1, but got {quoted(given)}. "
            "For 10%, pass 0.1."
        )
    return float(given)


def budget_or_cost(name: str, given: Any) -> float | str:
    """A share, which may be written as text, or else a `Cost` as text."""
    if not isinstance(given, str):
        return budget(name, given)
    if Cost.parse(given):
        return given.strip()
    if isinstance(share := number_or_text(given), str):
        raise InputError(
            f"{name} is a share of forecasts such as 0.1, or a mean time or energy for each such as 5ms or 20mJ, but "
            f"got {quoted(given)}."
        )
    return budget(name, share)


def last_share(given: Any) -> float:
    if not isinstance(given, Real) or not 0 < float(given) <= 1:
        raise InputError(f"--last is a share of each series, above 0 and at most 1, but got {quoted(given)}.")
    return float(given)


def switch(name: str, given: Any) -> bool:
    return bool(given)


def texts(name: str, given: Any) -> tuple[str, ...]:
    """One value, or several."""
    return tuple(map(str, given)) if isinstance(given, Iterable) and not isinstance(given, str) else (str(given),)


def paths(name: str, given: Any) -> tuple[str, ...]:
    candidates = given if isinstance(given, list | tuple) else [given]
    if not all(isinstance(path, str | os.PathLike) for path in candidates):
        raise InputError(f"{name} must be the path of a file, but got {quoted(given)}.")
    return tuple(map(str, candidates))


def size(name: str, given: Any) -> int:
    """A size such as "500kB", in bytes."""
    if match := re.fullmatch(r"(\d{1,15}\.?\d*) ?(?:([kmg])(i?))?b?", str(given).strip().lower(), re.A):
        amount, prefix, binary = match.groups()
        if total := int(float(amount) * (1024 if binary else 1000) ** " kmg".index(prefix or " ")):
            return total
    raise InputError(f"{name} must be a size such as 500kB, 2MB or a number of bytes, but got {quoted(given)}.")
