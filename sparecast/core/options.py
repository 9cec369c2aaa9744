"""How an option is declared. Its keyword, its flag, its help and its check all come from that one declaration.

This module, and those that declare options, do not import numpy, so that `--help` stays quick.
"""

from dataclasses import MISSING, dataclass, field, fields
from typing import Any

from sparecast.core.checks import Check
from sparecast.core.errors import check_choice

COMMON = "Common options"


@dataclass(frozen=True)
class Option:
    """On the command line the option takes a value of type `kind`, and may be given again if it is `repeatable`.

    A switch, whose kind is bool, is turned off by its `off_flag`. `default_text` says what a default of None means.
    Without a `check`, a value must be one of the `choices`, if there are any.
    """

    name: str
    default: Any
    help: str
    group: str
    check: Check | None = None
    kind: type = str
    metavar: str | None = None
    choices: tuple[str, ...] = ()
    repeatable: bool = False
    off_flag: str | None = None
    default_text: str | None = None

    @property
    def flag(self) -> str:
        return "--" + self.name.replace("_", "-")

    @property
    def description(self) -> str:
        return self.help.replace("{choices}", ", ".join(self.choices))

    def checked(self, given: Any) -> Any:
        """None stands for the default."""
        if given is None:
            return self.default
        if self.check:
            return self.check(self.flag, given)
        if self.choices:
            check_choice(self.flag, given, self.choices)
        return given


def option(default: Any, group: str, help: str, check: Check | None = None, **command_line: Any) -> Any:
    """A field of an `Options` class. `command_line` are further fields of `Option`, and `help` may hold "{choices}"."""
    return field(default=default, metadata={"option": {"help": help, "group": group, "check": check} | command_line})


@dataclass(frozen=True, kw_only=True)
class Options:
    """A subclass is a frozen, keyword-only dataclass of `option` fields. Its values are checked when it is made."""

    def __post_init__(self) -> None:
        for name, declaration in self.declared().items():
            object.__setattr__(self, name, declaration.checked(getattr(self, name)))

    @classmethod
    def declared(cls) -> dict[str, Option]:
        return {
            option_field.name: Option(option_field.name, option_field.default, **option_field.metadata["option"])
            for option_field in fields(cls)
            if option_field.default is not MISSING and "option" in option_field.metadata
        }


def by_group(options: list[Option]) -> dict[str, list[Option]]:
    """The common options first, and the other groups as they come."""
    groups: dict[str, list[Option]] = {COMMON: []}
    for declaration in options:
        groups.setdefault(declaration.group, []).append(declaration)
    return {title: members for title, members in groups.items() if members}
