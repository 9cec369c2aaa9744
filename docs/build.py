"""Writes what the manual takes from the code: python docs/build.py [options] [pictures]

The pictures need the demo's files, so run `sparecast demo` first.
"""

import inspect
import re
import shutil
import sys
import textwrap
from pathlib import Path

import click

from sparecast.cli import sparecast as commands
from sparecast.core.options import COMMON

DOCS = Path(__file__).parent
INTRODUCTION = """# Options

Every command and flag, as `sparecast COMMAND --help` gives them, or `--help-all` for `train` and `validate`.
`python docs/build.py options` writes this page.
In Python, the flags of `train` are keywords of `sparecast.train`, with `_` for `-`.
[How it works](concepts.md) defines the terms. The variables of [the service](serving.md#settings),
[MQTT](mqtt.md#passwords-and-tls) and [the engine](engines.md) are on their own pages."""


def options_page() -> str:
    """A flag that is declared once for several commands is described only under `train`."""
    sections, described = [INTRODUCTION], {}
    for name in dict.fromkeys(["train", *commands.commands]):
        command = commands.commands[name]
        context = click.Context(command, info_name=name, show_default=True, help_option_names=[])
        usage = " ".join(["sparecast", name, *command.collect_usage_pieces(context)])
        sections += [
            f"## {name}",
            f"`{usage}`",
            *(textwrap.fill(part, 120) for part in inspect.cleandoc(command.help).split("\n\n")),
        ]
        groups, shared = {}, []
        for option in (parameter for parameter in command.get_params(context) if isinstance(parameter, click.Option)):
            flag, text = option.get_help_record(context)
            if described.get(flag) == text and name != "train":
                shared.append(f"`{option.opts[0]}`")
                continue
            described |= {flag: text} if name == "train" else {}
            title = (
                option.declared.group
                if name == "train" and hasattr(option, "declared")
                else COMMON
                if name == "train"
                else "Options"
            )
            meaning, default = re.fullmatch(
                r"(.*?)(?:\s+\[default: \(?([^;]*?|.*?)\)?(?:; [^\]]*<=[^\]]*)?\])?", text, re.S
            ).groups("")
            groups.setdefault(title, []).append(f"| `{flag.replace('|', ' or ')}` | {meaning} | {default} |")
        sections += [
            "\n".join([f"| {title} | Meaning | Default |", "|---|---|---|", *rows]) for title, rows in groups.items()
        ]
        sections += [
            textwrap.fill(f"As for [train](#train): {', '.join(shared)}.", 120, break_on_hyphens=False)
        ] * bool(shared)
    return "\n\n".join(sections) + "\n"


def draw_pictures() -> None:
    import json

    import pandas as pd

    import sparecast
    from sparecast.report import plots
    from sparecast.report.drawing import save

    frame = pd.read_csv("demo/bikeshare.csv", usecols=["time", "casual", "registered"])
    model = sparecast.train(frame, horizon=24).model
    sparecast.plot(frame, model.predict(frame, level=[80, 95])).savefig(DOCS / "forecast.png", dpi=110)
    examples = json.loads(Path("demo/bundle/report.json").read_text())["evidence"]["forecasts"]
    example = next(forecast for forecast in examples if forecast["series"] == "registered")
    save(lambda figure: plots.forecasts(example, True, figure), (8, 2.4), DOCS / "demo.png")
    shutil.copy("demo/components.png", DOCS)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["options", "pictures"]
    if "options" in wanted:
        (DOCS / "options.md").write_text(options_page(), encoding="utf-8")
    if "pictures" in wanted:
        draw_pictures()
