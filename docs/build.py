"""Writes what the manual takes from elsewhere: python docs/build.py [options] [readme] [pictures]

options    The page of options, from the command line's help.
readme     The README's figures and its picture of error against cost, from the benchmarks page.
pictures   The other pictures. They need the demo's files, so run `sparecast demo` first.
"""

import inspect
import json
import re
import shutil
import sys
import textwrap
from pathlib import Path
from typing import Any

import click

from sparecast.cli import sparecast as commands
from sparecast.core.options import COMMON

DOCS = Path(__file__).parent
README, CHART = DOCS.parent / "README.md", DOCS / "error-and-cost.png"
# A figure of the README links to its section of the benchmarks page, and the link's title names its row and column.
FIGURE = re.compile(r'\[([\d.,]+)\](\(docs/benchmarks\.md#([\w-]+)\s+"([^";]+);\s+([^"]+)"\))')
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


def tables_under(anchor: str) -> list[dict[str, dict[str, str]]]:
    """The tables that a script wrote in that section of the benchmarks page. Each has its cells by row and column."""
    tables = []
    for section in (DOCS / "benchmarks.md").read_text(encoding="utf-8").split("\n## "):
        heading = section.partition("\n")[0]
        if re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") == anchor:
            for table in re.findall(r"(?:^\|.*\n)+", section.partition("<!--")[2], re.M):
                header, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines())
                tables.append({row[0]: dict(zip(header[1:], row[1:], strict=True)) for row in rows})
    return tables


def measured(figure: re.Match[str]) -> str:
    """What the benchmarks page has for a `FIGURE`."""
    row, column = (" ".join(name.split()) for name in figure.group(4, 5))
    for table in tables_under(figure[3]):
        if column in table.get(row, ()):
            return table[row][column]
    raise LookupError(f'README.md quotes "{row}; {column}", but no table under benchmarks.md#{figure[3]} has that.')


def update_readme() -> None:
    text = README.read_text(encoding="utf-8")
    for figure in FIGURE.finditer(text):
        if figure[1] != measured(figure):
            print(f"{figure[4]}; {figure[5]}: {figure[1]} is now {measured(figure)}. Check its sentence.")
    README.write_text(FIGURE.sub(lambda figure: f"[{measured(figure)}]{figure[2]}", text), encoding="utf-8")


def chart_points() -> dict[str, list[float]]:
    """Each forecaster's microseconds and error."""
    return {
        name: [float(row[column].replace(",", "")) for column in ("CPU time, us", "Error")]
        for name, row in tables_under("error-against-cost")[0].items()
    }


def draw_chart() -> None:
    """The file keeps its points as its description, so that a test can tell when it is out of date."""
    from sparecast.methods.plotting import BLUE, GREY, INK, ORANGE
    from sparecast.report.drawing import figure_of

    points = chart_points()
    # name: (its colour, its marker, its label's offset in points)
    looks = {
        "Cheap route": (BLUE, "o", (9, 0)),
        "Carried route": (BLUE, "o", (-9, 0)),
        "Deep route": (BLUE, "o", (9, -7)),
        "Chronos-2": (ORANGE, "D", (9, 7)),
        "mlforecast": (INK, "s", (-9, 0)),
        "statsforecast": (INK, "s", (9, 0)),
    }

    def draw(figure: Any) -> None:
        axes = figure.subplots()
        for name, point in points.items():
            colour, marker, offset = looks[name]
            label = f"Sparecast, {name.lower()}" if colour == BLUE else name
            place = {"xytext": offset, "textcoords": "offset points", "ha": "left" if offset[0] > 0 else "right"}
            axes.plot(*point, marker, color=colour, markersize=8)
            axes.annotate(label, point, color=INK, va="center", **place)
        axes.set(xscale="log", xlim=(1, 2e7), xlabel="CPU time of one forecast (log scale)")
        axes.set_xticks(
            [10**power for power in range(7)], ["1 µs", "10 µs", "100 µs", "1 ms", "10 ms", "100 ms", "1 s"]
        )
        axes.minorticks_off()
        axes.margins(y=0.15)
        axes.grid(color=GREY, alpha=0.25)
        axes.set(ylabel="Error (repeating the day before is 1)")
        axes.set_title("Ten hourly series, a day ahead. Lower and further left is better.")

    figure_of(draw, (7.5, 3.8)).savefig(CHART, dpi=130, metadata={"Description": json.dumps(points)})


def draw_pictures() -> None:
    import sparecast
    from sparecast.report import plots
    from sparecast.report.drawing import save

    file = "demo/load.csv"
    model = sparecast.train(file, value="load", future="temperature", horizon=24).model
    sparecast.plot(file, model.predict(file, level=80), history=96).savefig(DOCS / "guides/load.png", dpi=110)
    # This one shows the gate at work, and the default may train no network.
    report = sparecast.train("demo/bikeshare.csv", value=["casual", "registered"], deep="fcnn").report
    example = next(forecast for forecast in report["evidence"]["forecasts"] if forecast["series"] == "registered")
    save(lambda figure: plots.forecasts(example, True, figure), (8, 2.4), DOCS / "demo.png")
    shutil.copy("demo/components.png", DOCS)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["options", "readme", "pictures"]
    if "options" in wanted:
        (DOCS / "options.md").write_text(options_page(), encoding="utf-8")
    if "readme" in wanted:
        update_readme()
        draw_chart()
    if "pictures" in wanted:
        draw_pictures()
