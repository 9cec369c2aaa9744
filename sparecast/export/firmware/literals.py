"""Numbers, text and nested tables as C source, and the bytes that they take."""

import string
import textwrap
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparecast.kernel.checked import Fields

_PLAIN = frozenset((string.ascii_letters + string.digits + " _-.,:;+=#()[]").encode())
_LONGEST_STRING = 4095  # that every C99 compiler takes
_FLOAT_TYPES = {4: ("float", "f"), 8: ("double", "")}


class Structs(NamedTuple):
    """A table whose `rows` are of the C type `kind`."""

    kind: str
    rows: NDArray[Any]


def text(value: str) -> str:
    """Only harmless characters stand for themselves, so the literal cannot end a comment or hold a trigraph."""
    return '"' + "".join(chr(byte) if byte in _PLAIN else f"\\{byte:03o}" for byte in value.encode()) + '"'


def can_be_text(value: str) -> bool:
    encoded = value.encode(errors="replace")
    return b"\0" not in encoded and len(encoded) <= _LONGEST_STRING and encoded.decode() == value


def number(value: Any) -> str:
    if np.ndim(value) or np.asarray(value).dtype.names:
        return "{" + ", ".join(map(number, value)) + "}"
    if not isinstance(value, float | np.floating):
        return str(int(value))
    kind, suffix = _FLOAT_TYPES[np.asarray(value).itemsize]
    if not np.isfinite(value):
        return f"({kind})" + ("NAN" if np.isnan(value) else "INFINITY" if value > 0 else "-INFINITY")
    return np.format_float_scientific(value, trim="-", exp_digits=1) + suffix


@dataclass
class Definitions:
    """Collects constant definitions. `size` counts their bytes on a 32-bit core, without padding."""

    parts: list[str] = field(default_factory=list)
    size: int = 0

    def struct(self, kind: str, name: str, fields: Fields) -> None:
        """`fields` are in the order of the C type, since C++ has no designated initialisers before C++20."""
        self.parts.append(f"static const {kind} {name} = {self._initialiser(name, fields, '')};")

    def names(self, name: str, values: list[str]) -> None:
        self.size += sum(len(value.encode()) + 5 for value in values)
        items = "".join(f"    {text(value)},\n" for value in values)
        self.parts.append(f"static const char *const {name}[] = {{\n{items}    NULL}};")

    def _initialiser(self, name: str, value: Any, indent: str) -> str:
        if isinstance(value, dict):
            inner = indent + "    "
            lines = [
                f"{inner}/* {key} */ {self._initialiser(f'{name}_{key}', part, inner)},\n"
                for key, part in value.items()
            ]
            return "{\n" + "".join(lines) + indent + "}"
        self.size += 8 if isinstance(value, float) else 4
        if isinstance(value, np.ndarray):
            kind = _FLOAT_TYPES[value.itemsize][0] if value.dtype.kind == "f" else f"{value.dtype.name}_t"
            value = Structs(kind, value.ravel())
        return self._table(name, value) if isinstance(value, Structs) else number(value)

    def _table(self, name: str, table: Structs) -> str:
        if not table.rows.size:
            return "NULL"
        self.size += table.rows.nbytes
        items = list(map(number, table.rows))
        per_line = max(1, 116 // (2 + max(map(len, items))))
        lines = ",\n".join(", ".join(items[start : start + per_line]) for start in range(0, len(items), per_line))
        self.parts.append(f"static const {table.kind} {name}[] = {{\n{textwrap.indent(lines, '    ')}}};")
        return name
