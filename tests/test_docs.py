"""Runs the manual's examples, on the first weeks of the demo's data so that they are quick."""

import re
import runpy
import shlex
import shutil
import subprocess
from contextlib import ExitStack

import nbformat
import pandas as pd
import pytest
from nbclient import NotebookClient

import sparecast
from servers import serving
from sparecast.evaluation.baselines import published
from sparecast.workflows import demo
from support import BIN, ROOT, cli, program

pytestmark = pytest.mark.slow

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
# These are what runs the tests.
ELSEWHERE = ("make ", ". .venv")


def examples(page):
    return re.findall(r"^```(sh|python)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture(scope="module")
def after_the_demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("docs")
    table = pd.read_csv(data := demo.write_data(folder / "demo"))[4000:4650]
    table.to_csv(data, index=False)
    table[["time", "registered"]].rename(columns={"registered": "load"}).to_csv(folder / "load.csv", index=False)
    sparecast.train(data, value=demo.SERIES, deep="fcnn", progress=False).export(folder / "demo/bundle")
    return folder


@pytest.mark.parametrize("page", [*filter(examples, PAGES)], ids=lambda page: page.name)
def test_the_examples_run(page, after_the_demo, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(after_the_demo, tmp_path / "work"))
    monkeypatch.setattr(published, "FORESTS", 1)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    with ExitStack() as servers:
        for language, code in examples(page):
            if language == "python":
                exec(code, {})
                continue
            for line in code.replace("\\\n", " ").splitlines():
                words = shlex.split(line, comments=True)
                if words[:2] == ["sparecast", "serve"]:
                    client = servers.enter_context(serving([BIN / "sparecast", *words[1:]], tmp_path / "home"))
                    assert client.get("/model").status_code == 200
                elif words[0] == "curl" or "|" in words:
                    program("curl")
                    line = line.replace("localhost:3000", f"127.0.0.1:{client.port}") if "curl" in words else line
                    shell = f"PATH={shlex.quote(str(BIN))}:$PATH; export no_proxy='*'; {line}"
                    printed = subprocess.run(
                        ["bash", "-eo", "pipefail", "-c", shell], capture_output=True, text=True, check=True
                    ).stdout
                    assert re.search(r'"values": ?\[', printed) and '"error"' not in printed, printed
                elif not line.startswith(ELSEWHERE):
                    assert words[0] == "sparecast" and (ran := cli(*words[1:])).status == 0, ran.err


def test_the_notebook_runs_and_shows_a_bar_a_report_and_a_picture(after_the_demo, tmp_path):
    notebook = nbformat.read(ROOT / "examples/forecast.ipynb", 4)
    (shutil.copytree(after_the_demo, tmp_path / "work") / "examples").mkdir()
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path / "work/examples"}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", ())]
    assert any("left" in output.get("text", "") for output in outputs)
    assert any("data:image/png" in output.get("data", {}).get("text/html", "") for output in outputs)
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 2


def test_the_page_of_options_is_up_to_date():
    page = runpy.run_path(str(ROOT / "docs/build.py"))["options_page"]()
    assert (ROOT / "docs/options.md").read_text(encoding="utf-8") == page, "run: python docs/build.py options"


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings]


def test_the_readme_lists_every_page_and_the_benchmarks_page_every_script():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")] == []
    blocks = re.findall(r"<!-- (\w+) -->\n(?!<!-- end)", (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8"))
    assert {script.stem for script in ROOT.glob("benchmarks/*.py")} - set(blocks) == {"common", "rebuild"}


def test_the_benchmarks_page_holds_figures_and_no_verdicts():
    page = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8")
    assert not re.search(r"\b(Met|Missed)\b", page)
    assert "F1" not in page.partition("<!-- headlines -->")[2].partition("<!-- end -->")[0]


def test_the_readmes_gain_over_the_linear_model_is_that_of_the_defaults():
    table = (ROOT / "docs/benchmarks.md").read_text(encoding="utf-8").partition("<!-- accuracy -->\n")[2].splitlines()
    column = [cell.strip() for cell in table[0].split("|")].index("Default against linear")
    gains = [-float(row.split("|")[column].strip(" %")) for row in table[2:6]]
    assert f"from {-min(gains):z.0f}% worse to {max(gains):z.0f}% better than its" in " ".join(
        PAGES[0].read_text("utf-8").split()
    )


def test_the_manual_says_that_validation_is_not_unseen_for_the_intervals():
    intervals = (ROOT / "docs/methods.md").read_text(encoding="utf-8").partition("## Quantiles and intervals")[2]
    assert "Validation also picks the lags" in intervals and "leaves validation unseen" not in intervals
