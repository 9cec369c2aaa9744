"""From the keywords of `sparecast.train`, or the flags of a command, to checked options."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from difflib import get_close_matches
from math import inf
from pathlib import PurePath
from typing import Any

from sparecast.core.errors import InputError, SparecastError, quoted
from sparecast.core.options import Option
from sparecast.core.pretrained import PREFIX, names_pretrained
from sparecast.data.options import ReadOptions
from sparecast.methods.table import method_named, training_options
from sparecast.training.options import CUSTOM, TrainOptions

_NUMBER, _SIZE = r"-?\d+(?:\.\d+)?(?:e[+-]\d+)?", r"[\d.e+]+ [kMG]?B\b"
_VALUE = rf""""[^"]*"|{_SIZE}|{_NUMBER}(?![\w-]|[.,]\d)|[\w-]+(?:[.,]\d+|,[a-z]+)*|[.,](?= |$)"""
# Text in quotes is the user's, and stays as it is. A flag may be followed by its value.
_FLAG = re.compile(rf"""(?:"[^"]*")|(?<![\w/.-])(--[a-z][a-z-]*)(?![\w/])(?: ({_VALUE}))?""")
# "=" marks a keyword, as in "Check value= and na=". Next to these words the name reads as a noun, and needs no mark.
_BEFORE_NOUN = ("fewer ", "more ", "smaller ", "larger ", "coarser ", "finer ")
_AFTER_NOUN = ("is", "as")
_OF_CALLS = ("--last", "--cutoff", "--start", "--stride", "--over", "--by", "--paths", "--level", "--learn")


@dataclass(frozen=True)
class Settings:
    """`notes` name the options that were given but have no effect."""

    reading: ReadOptions
    options: TrainOptions
    notes: list[str]


def all_options() -> dict[str, Option]:
    return training_options() | ReadOptions.declared()


def check_keywords(keywords: dict[str, Any]) -> Settings:
    """Every value is checked, also those that the chosen method has no use for."""
    reading, training = ReadOptions.declared(), training_options()
    _check_names("train", keywords, reading.keys() | training.keys())
    given = {name: declared.checked(keywords[name]) for name, declared in training.items() if name in keywords}
    method = method_named(given.get("method", TrainOptions.method))
    options = method.options(**{name: given[name] for name in given.keys() & method.options.declared().keys()})
    causes = {name: f"--method {method.name}" for name in given if not hasattr(options, name)} | options.unused()
    notes = [
        f"{training[name].flag} has no effect with {cause}."
        for name, cause in causes.items()
        if name in given and given[name] != training[name].default
    ]
    return Settings(ReadOptions(**{name: keywords[name] for name in keywords.keys() & reading.keys()}), options, notes)


def check_reading(call: str, keywords: dict[str, Any]) -> ReadOptions:
    _check_names(call, keywords, set(ReadOptions.declared()))
    return ReadOptions(**keywords)


def reported_options(options: TrainOptions) -> dict[str, Any]:
    """For `report.json`, with no path or address, as a bundle may be passed on."""
    values = {name: getattr(options, name, declared.default) for name, declared in training_options().items()}
    return values | {
        "split": options.shares,
        "refit": options.refits,
        "bounds": options.bounds and [None if end in (inf, -inf) else end for end in options.bounds],
        "deep": _without_folder(values["deep"]) if isinstance(values["deep"], str) else CUSTOM,
        "cluster": values["cluster"] is not None,
        "database": len(values["database"]),
    }


def _without_folder(deep: str) -> str:
    return PREFIX + PurePath(deep.removeprefix(PREFIX)).name if names_pretrained(deep) else deep


@contextmanager
def naming_keywords() -> Iterator[None]:
    try:
        yield
    except SparecastError as error:
        error.args = (with_keywords(str(error)),)
        raise


def with_keywords(message: str) -> str:
    """A message for a Python caller. Messages name flags, so `--deep none` becomes `deep="none"`."""
    by_flag = {flag: declared for declared in all_options().values() for flag in (declared.flag, declared.off_flag)}

    def as_keyword(match: re.Match[str]) -> str:
        flag, word = match.groups()
        if flag in _OF_CALLS:
            return match[0].removeprefix("--")
        if flag is None or flag not in by_flag:
            return match[0]
        declared, rest = by_flag[flag], match[0].removeprefix(flag)
        if declared.kind is bool:
            return f"{declared.name}={flag == declared.flag}{rest}"
        if word and (word.startswith('"') or re.fullmatch(_NUMBER, word)):
            return f"{declared.name}={word}"
        if word and (word.partition(",")[0] in declared.choices or any(map(str.isdecimal, word))):
            return f'{declared.name}="{word}"'
        is_noun = not match.start() or message.endswith(_BEFORE_NOUN, 0, match.start()) or word in _AFTER_NOUN
        return declared.name + ("" if is_noun else "=") + rest

    return _FLAG.sub(as_keyword, message)


def _check_names(call: str, given: Collection[str], known: set[str]) -> None:
    for name in sorted(set(given) - known):
        close = get_close_matches(name, known, 1)
        remedy = f"Did you mean {close[0]}?" if close else f"Its other keywords are {', '.join(sorted(known))}."
        raise InputError(f"{call} has no option {quoted(name)}. {remedy}")
