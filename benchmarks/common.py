"""What the benchmarks share: the data, fair timing, peers in their own environment, and the printing of targets."""

import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from time import perf_counter
from typing import Any

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["BENTOML_DO_NOT_TRACK"] = "true"

HERE = Path(__file__).parent
DATA = Path(os.environ.get("SPARECAST_DATA", HERE.parents[1] / "shared" / "data"))

# name: (file, the few lags that the papers use)
SETS = {
    "NN5 daily": (DATA / "monash/nn5_daily_dataset_without_missing_values.tsf", 14),
    "elecdemand": (DATA / "monash/elecdemand_dataset.tsf", 48),
    "Melbourne pedestrians": (DATA / "sensors/melbourne_pedestrians.csv", 24),
    "M4 hourly": (DATA / "monash/m4_hourly_dataset.tsf", 24),
}


def machine() -> str:
    import onnxruntime

    from sparecast.workflows.measure import this_machine

    return f"{this_machine()}, Python {platform.python_version()}, onnxruntime {onnxruntime.__version__}"


def best_seconds(jobs: dict[str, Callable[[], object]], rounds: int = 15) -> dict[str, float]:
    """Each job's quickest round. Jobs take turns, so that a noisy moment does not fall on one alone."""
    best = dict.fromkeys(jobs, float("inf"))
    for _ in range(rounds):
        for name, job in jobs.items():
            start = perf_counter()
            job()
            best[name] = min(best[name], perf_counter() - start)
    return best


def target(name: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    """Say whether a target is met. That goes to standard error, as only figures belong on the benchmarks page."""
    met = (most is None or value <= most) and (least is None or value >= least)
    bounds = [f"{word} {bound:.4g}" for word, bound in (("at least", least), ("at most", most)) if bound is not None]
    print(f"{'Met' if met else 'MISSED'}: {name}: {value:.4g} ({' and '.join(bounds)})", file=sys.stderr, flush=True)


def figure(name: str, value: float, *, most: float | None = None, least: float | None = None) -> None:
    """Print a figure that no table holds, and check it against its target."""
    print(f"- {name[0].upper()}{name[1:]}: {value:.4g}", flush=True)
    target(name, value, most=most, least=least)


def headline(paper: str, figure: str, theirs: str, ours: str) -> None:
    """A row for the table at the top of the page."""
    print(f"\n<!-- headline | {paper} | {figure} | {theirs} | {ours} | -->\n", flush=True)


def heading(text: str) -> None:
    print(f"\n{text}:\n", flush=True)


def show(table: Any, corner: str, digits: int = 3) -> None:
    """Print a pandas table as Markdown, with `corner` over its index."""

    def cell(value: object) -> str:
        if not isinstance(value, float):
            return str(value)
        return (
            "-"
            if value != value
            else f"{value:,.0f}"
            if abs(value) >= 10 ** (digits - 1) - 0.05
            else f"{value:#.{digits}g}"
        )

    rows = [[corner, *table.columns], ["---"] * (len(table.columns) + 1), *table.astype(object).itertuples()]
    print()
    print("\n".join(f"| {' | '.join(map(cell, row))} |" for row in rows), end="\n\n", flush=True)


def peer_python() -> Path:
    """Peers have their own environment, so that they never become dependencies."""
    folder = HERE.parent / ".venv-peers"
    requirements = (HERE / "peers/requirements.txt").read_text()
    stamp = folder / "installed.txt"
    if not stamp.exists() or stamp.read_text() != requirements:
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        install = [folder / "bin/python", "-m", "pip", "install", "-qq", "-r", HERE / "peers/requirements.txt"]
        subprocess.run(install, check=True)
        stamp.write_text(requirements)
    return folder / "bin/python"


def run_peer(script: str, *arguments: object) -> Any:
    command = [peer_python(), HERE / "peers" / script, *map(str, arguments)]
    return json.loads(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.splitlines()[-1])


def write_tidy(data: Path, path: Path) -> Path:
    with path.open("w") as file:
        command = [sys.executable, "-m", "sparecast", "inspect", data, "--tidy"]
        subprocess.run(command, check=True, stdout=file, stderr=subprocess.DEVNULL)
    return path
