"""Writes a bundle as C sources."""

from pathlib import Path

from sparecast.core import checks
from sparecast.core.bundle import Bundle
from sparecast.core.errors import InputError, counted
from sparecast.edge.alarms.alarms import check_threshold
from sparecast.edge.intervals import check_level
from sparecast.edge.pipeline import Pipeline
from sparecast.export.firmware.device import Device
from sparecast.export.firmware.sources import Sources, name_for
from sparecast.workflows.repack import check_series


def write_c(
    path: str,
    output: str,
    series: tuple[str, ...],
    deep_budget: float | str | None,
    level: float,
    learn: bool,
    anomaly_threshold: float,
) -> list[str]:
    """Returns what to tell the user."""
    bundle = Bundle.read(path)
    budget = bundle.manifest.budget.cost if deep_budget is None else checks.budget_or_cost("--deep-budget", deep_budget)
    if isinstance(budget, str):
        raise InputError(
            f"--c cannot time the device for a budget of {budget}. Pass --deep-budget as a share, such as 0.1."
        )
    pipeline = Pipeline(bundle, budget)
    folder = Path(output).expanduser()
    ids = check_series(series, pipeline.bundle.indices) or list(pipeline.bundle.indices)
    device = Device.of(
        pipeline, ids, check_level(level, "--level"), learn, check_threshold(anomaly_threshold, "--anomaly-threshold")
    )
    sources = Sources.of(device, name_for(folder))
    sources.write(folder)
    lines = [
        f"Wrote {counted(len(ids), 'series')} to {folder}. Start with {sources.name}.h.",
        f"Flash: about {_kb(sources.tables + sources.code)} ({_kb(sources.tables)} of tables, and about "
        f"{_kb(sources.code)} of code on a Cortex-M4F).",
        f"RAM: about {_kb(sources.state + sources.stack)} ({sources.state:,} bytes for each series' state, and about "
        f"{_kb(sources.stack)} of stack).",
    ]
    if device.runs_network:
        lines.append("The network runs in C too. To leave it out, pass --deep-budget 0.")
    elif device.network:
        lines.append(
            f"The network cannot run in C, so the gate raises a flag that you may answer with {sources.name}.onnx or "
            "the HTTP service. To run a network in C, train with --deep fcnn. To drop the gate, pass --deep-budget 0."
        )
    return lines


def _kb(size: int) -> str:
    return f"{size / 1000:,.1f} kB"
