"""Reads data as a bundle's training data were read. A tidy file needs only the base install."""

from collections.abc import Callable
from typing import Any

from sparecast.core.bundle import Bundle
from sparecast.core.errors import listed
from sparecast.data.dataset import Dataset
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.data.schema import ReadSchema

Note = Callable[[str], None]


def read_for(bundle: Bundle, data: Any, options: ReadOptions, note: Note, by: tuple[str, ...] = ()) -> Dataset:
    """The series are to be grouped `by` these columns."""
    schema = ReadSchema(
        bundle.clock,
        bundle.read_plan,
        tuple(bundle.indices),
        bundle.design.covariates,
        {series: bundle.hours(index) for series, index in bundle.indices.items()} if bundle.read_plan.has_hours else {},
        bundle.design.static.columns if bundle.design.static else (),
        by,
    )
    dataset = read(data, options, schema)
    for text in dataset.notes:
        note(text)
    unknown = [series.id for series in dataset.series if series.id not in bundle.indices]
    if unknown and bundle.manifest.is_trained:
        model = "pooled model is used" + " on the cheap route" * bundle.manifest.has_costly_deep_model
        note(f"Training never saw {listed(unknown)}, so the {model}. It saw {listed(bundle.indices, 3)}.")
    return dataset
