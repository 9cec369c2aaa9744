"""The data that the demo runs on, and its second part."""

import gzip
from collections.abc import Callable
from importlib.resources import files
from pathlib import Path

from sparecast.core.bundle import Bundle
from sparecast.core.errors import InputError
from sparecast.data.options import ReadOptions
from sparecast.edge.pipeline import Pipeline
from sparecast.workflows import demo_files

SERIES = ("casual", "registered")
WEATHER = ("temperature", "humidity", "weather")
_CUTOFF = "2011-12-06 23:00"
CREDIT = (
    "Hourly Capital Bikeshare rides in 2011 (Fanaee-T and Gama, UCI Machine Learning Repository, CC BY 4.0).\n"
    "Hours that the source does not list are counted as 0 rides."
)


def write_data(folder: Path) -> Path:
    """Put the data in `folder` as plain CSV, so that the other commands can be tried on it. The manual's made-up files
    go beside it, unless their names are taken."""
    content = gzip.decompress(files("sparecast.workflows").joinpath("demo_data/bikeshare.csv.gz").read_bytes())
    path = folder / "bikeshare.csv"
    try:
        if path.exists() and path.read_bytes() != content:
            raise InputError(
                f"{path} is not the demo's own file, and would be overwritten. Choose another folder with -o."
            )
        folder.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content)
        for name, make in (("sales.csv", demo_files.sales), ("load.csv", demo_files.load)):
            if not (folder / name).exists():
                make().to_csv(folder / name, index=False)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}. Choose another folder with -o.") from None
    return path


def day_ahead(data: Path, folder: Path, say: Callable[[str], None]) -> None:
    """Train with the weather on the hours up to a cutoff, and explain the forecast of the day after it."""
    import pandas as pd

    from sparecast.data.for_bundle import read_for
    from sparecast.methods.table import method_of
    from sparecast.report.explanation import explanation_text
    from sparecast.report.explanation_plot import plot_explanation
    from sparecast.workflows.explain import explain_latest
    from sparecast.workflows.train_function import train

    say("\nNow a day ahead, with public holidays and the weather. What was measured stands in for its forecast.")
    frame, options = pd.read_csv(data), {"value": SERIES[1], "future": WEATHER, "holidays": "US-DC", "deep": "none"}
    trained = train(frame[frame["time"] <= _CUTOFF], horizon=24, progress=False, **options)  # type: ignore[arg-type]
    pipeline = Pipeline(Bundle.read(trained.export(folder / "day-ahead")))
    dataset = read_for(pipeline.bundle, data, ReadOptions(), lambda _: None)
    (explanation,) = explain_latest(pipeline, dataset, None, False, lambda _: None, _CUTOFF)
    method, picture = method_of(pipeline.bundle.manifest), folder / "components.png"
    plot_explanation(explanation, method, picture)
    say(f"\n{explanation_text(explanation, method)}\n\nDrew that in {picture}")
