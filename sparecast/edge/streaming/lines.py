"""Lines of JSON or CSV to observations."""

import csv
import json
import re
from collections.abc import Callable, Iterator
from typing import Any

from sparecast.core.bundle import Bundle
from sparecast.core.covariates import FLAGS
from sparecast.core.errors import InputError, listed, quoted

LONGEST_LINE = 8192
FIELDS = ("series", "time", "value")
CHANNEL = "id"

_NAMES = {"unique_id": "series", "id": "series", "ds": "time", "timestamp": "time", "y": "value"}
_MISSING = ("", "-", "na", "n/a", "nan", "null", "none", "unknown", "unavailable")
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", re.A)


def arrivals(read: Callable[[int], bytes], is_waiting: Callable[[], bool]) -> Iterator[tuple[bytes, bool] | None]:
    """Each line with whether it is surely whole, and None whenever the next may take a while. Overlong ones are cut.

    `is_waiting` tells whether `read` would return at once. A last line with no line end comes between two Nones, and
    is whole only if it is JSON, which cannot be cut and stay valid.
    """
    rest = b""
    try:
        while chunk := read(2**16):
            *lines, rest = (rest + chunk).split(b"\n")
            rest = rest[: LONGEST_LINE + 1]
            for line in lines:
                yield line, True
            if not (lines and is_waiting()):
                yield None
    except OSError:  # the lines that came before the input broke are still answered
        yield None
        raise
    yield None
    if rest:
        yield rest, rest.rstrip(b" \t").endswith((b"\r", b"}"))
        yield None


class LineReader:
    """Also accepts the column names and the missing-value markers of the bundle's training data.

    If it `has_channels`, an id that is a number is not the series but a `CHANNEL` of the device that sent it.
    """

    def __init__(self, bundle: Bundle, has_channels: bool = False) -> None:
        plan, self._has_channels = bundle.read_plan, has_channels
        self._value_names = listed(dict.fromkeys([*(plan.value if len(plan.value) == 1 else ()), "value"]))
        self.expect_covariates(bundle)
        columns = {"series": plan.id, "time": plan.time, "value": plan.value}
        self._names = {names[0].lower(): field for field, names in columns.items() if len(names) == 1}
        self._ranks = {name: rank for rank, names in enumerate((_NAMES, self._names, FIELDS), 1) for name in names}
        self._names |= _NAMES | {field: field for field in FIELDS}
        self._missing = {*_MISSING, *(text.lower() for text in plan.na)}
        self._order: list[str] | None = None

    def expect_covariates(self, bundle: Bundle) -> None:
        static, covariates = bundle.design.static.columns if bundle.design.static else (), bundle.design.covariates
        self._with_words = {*static, *(covariate.name for covariate in covariates if covariate.words)}
        self._covariates = {name.lower(): name for name in (*static, *(covariate.name for covariate in covariates))}

    def fields(self, line: bytes) -> dict[str, Any] | None:
        """The line's series, time, value and covariates, or None for a CSV header, which sets the order of columns."""
        if len(line) > LONGEST_LINE:
            raise InputError(
                f"The line is longer than the limit of {LONGEST_LINE:,} bytes. Send one observation a line."
            )
        try:
            text = line.decode().strip("\ufeff \r\x00")
        except UnicodeDecodeError:
            raise InputError("The line is not valid UTF-8. Check the encoding, or the speed of the port.") from None
        if not text.strip():
            raise InputError("The line is empty.")
        fields = self._from_json(text) if text[0] in "{[" else self._from_csv(text)
        if fields is None:
            return None
        if "value" not in fields or isinstance(fields["value"], bool):
            raise InputError(
                f"value is absent or not a number. Send a number under {self._value_names}, or null if it is missing."
            )
        nested = fields.pop("covariates", None)
        if self._covariates:  # each may be a field of its own
            if not isinstance(nested, dict | None):
                raise InputError('covariates must be an object such as {"temperature": 3.5}.')
            named = ({key: value for key, value in fields.items() if key not in FIELDS} | (nested or {})).items()
            fields["covariates"] = {
                name: value if name in self._with_words else FLAGS.get(str(value).lower(), self._number(value))
                for key, value in named
                if (name := self._covariates.get(key.lower()))
            }
        return fields | {"value": self._number(fields["value"])}

    def _number(self, cell: Any) -> Any:
        if not isinstance(cell, str):
            return cell
        return (
            None if cell.strip().lower() in self._missing else float(cell) if _NUMBER.fullmatch(cell.strip()) else cell
        )

    def _from_json(self, text: str) -> dict[str, Any]:
        try:
            sent = dict(self._paths(json.loads(text)))
        except (ValueError, AttributeError, RecursionError):
            raise InputError(
                'The line is not a JSON object such as {"series": ..., "time": ..., "value": ...}.'
            ) from None
        fields: dict[str, Any] = {}
        # A device may send more than one name for a field, such as its own id beside the series.
        for key in sorted(sent, key=lambda key: self._ranks.get(key.lower(), 0)):
            is_channel = self._has_channels and key.lower() == CHANNEL and type(sent[key]) is int
            if is_channel:
                fields[CHANNEL] = str(sent[key])
            else:
                fields[self._names.get(key.lower(), key)] = sent[key]
        return fields

    def _paths(self, record: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
        """Each value under its path, as in "ENERGY.Power", which is how training names the columns of nested JSON."""
        for key, value in record.items():
            yield prefix + key, value
            if isinstance(value, dict) and (prefix or key != "covariates"):
                yield from self._paths(value, f"{prefix}{key}.")

    def _from_csv(self, text: str) -> dict[str, Any] | None:
        unquoted = re.sub(r'"[^"]*"', "", text)
        delimiter = next((mark for mark in "\t;" if mark in unquoted), ",")
        try:
            cells = [
                cell.strip()
                for cell in next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
            ]
        except csv.Error:
            raise InputError("The line has a stray quote or line break.") from None
        named = [self._names.get(cell.lower()) for cell in cells]
        if (
            "value" in named
            and sum(map(bool, set(named))) >= min(2, len(cells))
            and not any(map(_NUMBER.fullmatch, cells))
        ):
            self._order = [field or cell for field, cell in zip(named, cells, strict=True)]
            return None
        order = self._order or FIELDS[-len(cells) :]
        if len(cells) != len(order):
            raise InputError(f"The line has {len(cells)} cells, but {len(order)} were expected: {quoted(text)}.")
        # 1,234 could be either, but a device that writes semicolons writes decimal commas.
        return {
            field: cell.replace(",", ".") if delimiter == ";" and field not in ("series", "time") else cell
            for field, cell in zip(order, cells, strict=True)
        }
