"""Runs the manual's examples, and checks what it takes from the code and from the benchmarks page.

`make docs` checks the links and their anchors.
"""

import json
import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient
from PIL import Image

import sparecast
from servers import serving
from sparecast.evaluation.baselines import published
from sparecast.workflows import demo
from support import BIN, ROOT, cli, program

pytestmark = pytest.mark.slow

README = ROOT / "README.md"
PAGES, GUIDES = [README, *sorted(ROOT.glob("docs/*.md"))], sorted(ROOT.glob("docs/guides/*.md"))
BUILD = runpy.run_path(str(ROOT / "docs/build.py"))


@dataclass
class Followed:
    """The `names` that a page's Python has set, and what each of its commands `printed`."""

    names: dict[str, Any] = field(default_factory=dict)
    printed: list[str] = field(default_factory=list)


def examples(page: Path) -> list[tuple[str, str]]:
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def in_process(words: list[str]) -> str:
    """A `sparecast` command, which may end with `< FILE` and `> FILE`. A new process would import torch again."""
    files = {}
    while words[-2] in ("<", ">"):
        *words, sign, files[sign] = words
    ran = cli(*words[1:], stdin=Path(files["<"]).read_bytes() if "<" in files else b"")
    assert ran.status == 0, ran.err
    if ">" in files:
        Path(files[">"]).write_text(ran.out, encoding="utf-8")
    return ran.out


def in_shell(line: str) -> str:
    script = f"PATH={shlex.quote(str(BIN))}:$PATH; export no_proxy='*'; {line}"
    ran = subprocess.run(["bash", "-eo", "pipefail", "-c", script], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
    return ran.stdout


def follow(page: Path, pretrained: str) -> Followed:
    """Run the examples in order, in the current folder. `pretrained` stands in for Chronos-2."""
    followed = Followed()
    with ExitStack() as servers:
        for language, text in examples(page):
            code = text.replace("pretrained:chronos-2", pretrained)
            if language == "python":
                exec(code, followed.names)
                continue
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:2] == ["sparecast", "serve"]:
                    client = servers.enter_context(serving([BIN / "sparecast", *words[1:]], Path("home").absolute()))
                    assert client.get("/model").status_code == 200
                elif words[0] == "curl" or "|" in words:
                    if words[0] == "curl":
                        program("curl")
                        line = line.replace("localhost:3000", f"127.0.0.1:{client.port}")
                    followed.printed.append(answer := in_shell(line))
                    assert re.search(r'"values": ?\[', answer) and '"error"' not in answer, answer
                else:
                    followed.printed.append(in_process(words) if words[0] == "sparecast" else in_shell(line))
    return followed


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    """With only four weeks of the bike rentals, so that the examples are quick."""
    folder = tmp_path_factory.mktemp("docs")
    table = pd.read_csv(data := demo.write_data(folder / "demo"))[4000:4650]
    table.to_csv(data, index=False)
    pd.read_csv(folder / "demo/load.csv", usecols=["time", "load"])[:200].to_csv(folder / "load.csv", index=False)
    sparecast.train(data, value=demo.SERIES, deep="fcnn", progress=False).export(folder / "demo/bundle")
    return folder


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, after_the_demo, tiny, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(after_the_demo, tmp_path / "work"))
    monkeypatch.setattr(published, "FORESTS", 1)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    followed = follow(page, tiny)
    assert followed.names or any(followed.printed)


@pytest.fixture
def guide(tiny, tmp_path, monkeypatch):
    """Follows a guide as a reader would: from the demo's files, and nothing else."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    demo.write_data(tmp_path / "demo")
    return lambda name: follow(ROOT / f"docs/guides/{name}.md", tiny)


def test_the_guide_to_load_beats_the_day_before_and_finds_that_heat_raises_the_peak(guide):
    names = guide("load").names
    assert names["summary"].overall["relative_mae"] < 0.5
    assert 0.7 < names["summary"].overall["coverage-80"] < 0.95
    assert len(names["forecasts"]) == 24 and names["hotter_peak"] > names["peak"] + 50


def test_the_guide_to_demand_orders_enough_to_run_out_one_time_in_twenty(guide):
    names = guide("demand").names
    is_ordered = names["demand"]["order"] > 0
    assert is_ordered.sum() == 3 and names["runs_out"][is_ordered].between(0.02, 0.08).all()
    assert (names["parts"]["promotion"] > 0.5).any()


def test_the_guide_to_a_sensor_raises_one_alarm_for_each_fault(guide):
    followed = guide("sensor")
    door, stuck = followed.names["alarms"]
    assert door == "2024-04-01 06:00:00" and "2024-04-07 12" < stuck < "2024-04-08 12"
    assert pd.read_csv("scores.csv")["anomaly"].sum() == 2
    assert json.loads(followed.printed[-1])["anomaly"]


def test_the_guide_to_a_new_series_forecasts_and_carries(guide):
    names = guide("new-series").names
    assert len(names["forecasts"]) == 24 and names["summary"].overall["rows"] == 48
    assert 0 < names["routes"]["deep"] <= 16 < names["routes"]["carried"]


def test_the_guide_to_a_microcontroller_gives_the_forecast_of_python(guide):
    program("make"), program("cc")
    *_, from_c, from_python = guide("microcontroller").printed
    expected = float(from_python.splitlines()[1].split(",")[2])
    assert float(from_c.split(",")[1]) == pytest.approx(expected, rel=1e-4)


def test_the_notebook_runs_and_shows_a_bar_a_report_and_a_picture(after_the_demo, tmp_path):
    notebook = nbformat.read(ROOT / "examples/forecast.ipynb", 4)
    (shutil.copytree(after_the_demo, tmp_path / "work") / "examples").mkdir()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path / "work/examples"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("left" in output.get("text", "") for output in outputs)
    assert any("data:image/png" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


def test_the_page_of_options_is_up_to_date():
    page = BUILD["options_page"]()
    assert (ROOT / "docs/options.md").read_text(encoding="utf-8") == page, "run: python docs/build.py options"


def test_the_readmes_figures_are_those_of_the_benchmarks_page():
    text = README.read_text(encoding="utf-8")
    figures = list(BUILD["FIGURE"].finditer(text))
    stale = [
        f"README.md:{len(text[: figure.end(1)].splitlines())}: {figure[1]} is now {now} ({figure[4]}; {figure[5]})"
        for figure in figures
        if figure[1] != (now := BUILD["measured"](figure))
    ]
    assert figures and not stale, "\n".join([*stale, "run: python docs/build.py readme"])


def test_the_readme_has_no_figure_that_goes_unchecked():
    section = README.read_text(encoding="utf-8").partition("## Figures and limits")[2].partition("\n## ")[0]
    assert section and re.findall(r"(?<![\w-])\d[\d.,]*", BUILD["FIGURE"].sub("", section)) == []


def test_the_readmes_picture_is_that_of_the_benchmarks_page():
    with Image.open(BUILD["CHART"]) as picture:
        assert json.loads(picture.info["Description"]) == BUILD["chart_points"](), "run: python docs/build.py readme"


def test_the_api_reference_has_every_public_name():
    listed = re.findall(r"^::: sparecast\.(\w+)", (ROOT / "docs/api.md").read_text(encoding="utf-8"), re.M)
    assert {*listed, "__version__"} == set(sparecast.__all__)


def test_the_readme_lists_every_page_and_the_benchmarks_page_every_script():
    text = README.read_text(encoding="utf-8")
    assert [page.name for page in PAGES[1:] + GUIDES if f"({page.relative_to(ROOT).as_posix()})" not in text] == []
    blocks = re.findall(r"<!-- (\w+) -->\n(?!<!-- end)", (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8"))
    assert {script.stem for script in ROOT.glob("benchmarks/*.py")} - set(blocks) == {"common", "rebuild"}
