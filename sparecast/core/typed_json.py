"""Dataclasses from JSON and back. A field's annotation is its check."""

import json
from collections.abc import Mapping
from dataclasses import MISSING, field, fields, is_dataclass
from functools import cache
from math import isfinite
from types import UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

from sparecast.core.errors import listed, quoted

Parsed = TypeVar("Parsed")
_WORDS = {bool: "true or false", int: "a whole number", float: "a number", str: "text"}
_annotations = cache(get_type_hints)


class MismatchError(ValueError):
    """Names the entry that is wrong, as in "budget.burst must be a number, but is "ten"."""


def stored_as(key: str, **options: Any) -> Any:
    """A field that has another name in JSON."""
    return field(metadata={"key": key}, **options)


def require(condition: object, where: str, wanted: str, given: object) -> None:
    if not condition:
        shown = quoted(given) if isinstance(given, str) else quoted(json.dumps(dump(given)))[1:-1]
        raise MismatchError(f"{where} must be {wanted}, but is {shown}")


def parse(kind: type[Parsed], content: Any, where: str = "") -> Parsed:
    """`kind` is a dataclass. An entry may be left out if its field has a default, and further entries are ignored."""
    require(type(content) is dict, where, "an object", content)
    values = {}
    for name, key, annotation, is_required in _fields(kind):
        place = f"{where}.{key}".lstrip(".")
        if key in content:
            values[name] = _value(annotation, content[key], place)
        elif is_required:
            raise MismatchError(f"{place} is missing")
    return kind(**values)


def dump(value: Any) -> Any:
    """What `parse` takes."""
    if is_dataclass(value):
        return {key: dump(getattr(value, name)) for name, key, _, _ in _fields(type(value))}
    if isinstance(value, Mapping):
        return {key: dump(entry) for key, entry in value.items()}
    return list(map(dump, value)) if isinstance(value, list | tuple) else value


def _fields(kind: type) -> list[tuple[str, str, Any, bool]]:
    """Each field's name, key and annotation, and whether it has no default."""
    annotations = _annotations(kind)
    return [
        (
            declared.name,
            declared.metadata.get("key", declared.name),
            annotations[declared.name],
            declared.default is MISSING and declared.default_factory is MISSING,
        )
        for declared in fields(kind)
    ]


def _value(annotation: Any, given: Any, where: str) -> Any:
    origin, arguments = get_origin(annotation), get_args(annotation)
    if annotation is Any:
        return given
    if origin in (Union, UnionType):  # only ever a type or None
        return None if given is None else _value(arguments[0], given, where)
    if origin is Literal:
        require(given in arguments, where, f"one of {listed(arguments)}", given)
        return given
    if origin is tuple:
        return _tuple(arguments, given, where)
    if origin is Mapping:
        require(type(given) is dict, where, "an object", given)
        return {key: _value(arguments[1], entry, f"{where}.{key}") for key, entry in given.items()}
    if annotation not in _WORDS:
        return parse(annotation, given, where)
    fits = type(given) is annotation
    if annotation is float:
        fits = abs(given) < 1e308 if type(given) is int else fits and isfinite(given)
    elif annotation is bool:
        fits = type(given) in (bool, int) and given in (0, 1)
    require(fits, where, _WORDS[annotation], given)
    return given


def _tuple(kinds: tuple[Any, ...], given: Any, where: str) -> tuple[Any, ...]:
    require(type(given) is list, where, "a list", given)
    if kinds[-1] is Ellipsis:
        if kinds[0] is str and set(map(type, given)) <= {str}:  # a bundle may have a great many ids
            return tuple(given)
        kinds = kinds[:1] * len(given)
    require(len(given) == len(kinds), where, f"a list of {len(kinds)}", given)
    return tuple(_value(kind, given[at], f"{where}[{at}]") for at, kind in enumerate(kinds))
