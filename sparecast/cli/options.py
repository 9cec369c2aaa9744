"""Flags from the declared options, and help that groups them."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Any

import click

from sparecast.core.text import number_or_text

if TYPE_CHECKING:
    from sparecast.core.arrays import Floats
    from sparecast.core.options import Option

Declared = Callable[[], Iterable["Option"]]


class _DeclaredFlag(click.Option):
    """Its value is None unless it is given, so that the default stays where it was declared."""

    def __init__(self, declared: "Option") -> None:
        self.declared, default = declared, declared.default
        default_text = (
            ",".join(map(str, default)) if isinstance(default, tuple) else "" if default is None else str(default)
        )
        if declared.kind is bool:
            default_text = declared.flag[2:] if default else ""
        default_text = declared.default_text or default_text
        super().__init__(
            ["/".join(filter(None, (declared.flag, declared.off_flag)))],
            help=declared.description
            + (" Repeatable." if declared.repeatable else "")
            + (f"  [default: {default_text}]" if default_text else ""),
            type=declared.kind,
            is_flag=True if declared.kind is bool else None,
            default=None,
            show_default=False,
            metavar=declared.metavar,
            multiple=declared.repeatable,
        )


def _show_all(ctx: click.Context, _: click.Parameter, is_given: bool) -> None:
    if is_given and not ctx.resilient_parsing:
        ctx.meta[_SHOWS_ALL] = True
        click.echo(ctx.get_help(), color=ctx.color)
        ctx.exit()


_SHOWS_ALL = "sparecast.shows_all"
_HELP_ALL = click.Option(
    ["--help-all"], is_flag=True, is_eager=True, expose_value=False, callback=_show_all, help="Show every option."
)


class DeclaredCommand(click.Command):
    """A command with a flag for each option that `declared` gives. The flags are built only when it is run.

    If it is `brief`, `--help` shows the common ones alone, and `--help-all` shows them all.
    """

    def __init__(self, *arguments: Any, declared: Declared, brief: bool, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self._declared, self._brief = declared, brief

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        key = f"sparecast.flags.{self.name}"
        if key not in ctx.meta:
            ctx.meta[key] = [_DeclaredFlag(declared) for declared in self._declared()]
            if self._brief:
                ctx.meta[key].append(_HELP_ALL)
        parameters = super().get_params(ctx)
        return [*parameters[: len(self.params)], *ctx.meta[key], *parameters[len(self.params) :]]

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        from sparecast.core.options import COMMON

        groups: dict[str, list[tuple[str, str]]] = {COMMON: []}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                title = parameter.declared.group if isinstance(parameter, _DeclaredFlag) else COMMON
                groups.setdefault(title, []).append(record)
        shown = [COMMON] if self._brief and not ctx.meta.get(_SHOWS_ALL) else list(groups)
        for title in shown:
            with formatter.section(title):
                formatter.write_dl(groups[title])
        if others := [title for title in groups if title not in shown]:
            with formatter.section("More options, shown by --help-all"):
                formatter.write_text(f"{'. '.join(others)}.")


def command(declared: Declared, brief: bool = False) -> Callable[[Callable[..., None]], click.Command]:
    return click.command(cls=DeclaredCommand, declared=declared, brief=brief)


def reading(with_roles: bool = False) -> list["Option"]:
    """A bundle knows which covariates are past and which future, so only commands without one take those roles."""
    from sparecast.data.options import ReadOptions

    return [
        option
        for name, option in ReadOptions.declared().items()
        if with_roles or name not in ("past", "future", "static")
    ]


def forecasting() -> list["Option"]:
    """For a command that takes a bundle, or a pretrained model that must be told the covariates' roles."""
    return [option for option in reading(with_roles=True) if option.name != "static"]


def training(*names: str, without: tuple[str, ...] = (), with_roles: bool = True) -> list["Option"]:
    """The named options of training, or else all of them, and those of reading."""
    from sparecast.methods.table import training_options

    chosen = [
        option for name, option in training_options().items() if name in (names or [name]) and name not in without
    ]
    return chosen + reading(with_roles)


def loading(function: Callable[..., None]) -> Callable[..., None]:
    """The flags of commands that forecast with a bundle."""
    route = click.option("--route", metavar="NAME", help="Force one route, such as linear or deep.")
    return deep_budget(horizon(route(function)))


def setting(function: Callable[..., None]) -> Callable[..., None]:
    """What a pretrained model must be told by a command that reads no file."""
    freq = click.option("--freq", metavar="STEP", help="For a pretrained model: the step between values, such as 1h.")
    future, past = (
        click.option(
            f"--{role}", multiple=True, metavar="NAME", help=f"For a pretrained model: a {role} covariate. Repeatable."
        )
        for role in ("future", "past")
    )
    return freq(future(past(function)))


def levels(text: str | None) -> list[float]:
    from sparecast.edge.intervals import check_levels

    return [] if text is None else check_levels(_numbers(text))


def probabilities(text: str | None) -> "Floats | None":
    from sparecast.edge.intervals import check_quantiles

    return None if text is None else check_quantiles(_numbers(text), "--quantiles")


def _numbers(text: str) -> list[float | str]:
    return list(dict.fromkeys(map(number_or_text, text.split(","))))


deep_budget = click.option(
    "--deep-budget",
    metavar="BUDGET",
    help="Share of forecasts that may go deep, or a mean cost such as 5ms or 20mJ, if not the bundle's.",
)
horizon = click.option("--horizon", type=int, help="The steps to forecast.  [default: the bundle's, or else 1]")
anomaly_threshold = click.option(
    "--anomaly-threshold", default=0.5, metavar="SCORE", help="Raise an alarm above this score. Higher gives fewer."
)
learning = click.option("--learn", is_flag=True, help="Let each series correct its forecasts from its own errors.")
