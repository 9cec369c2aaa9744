"""Opens what a user named, together with the data that it is to forecast."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

from sparecast.core.bundle import Bundle
from sparecast.core.covariates import Covariate
from sparecast.core.covariates.by_step import with_context
from sparecast.core.errors import listed
from sparecast.core.pretrained import names_pretrained
from sparecast.data.dataset import Dataset
from sparecast.data.for_bundle import read_for
from sparecast.data.options import ReadOptions
from sparecast.data.read import read
from sparecast.data.schema import ReadSchema
from sparecast.edge.loading import Setting, may_carry
from sparecast.edge.planning.rolling import check_horizon
from sparecast.edge.untrained import untrained_bundle, window_of
from sparecast.pretrained.cache import Converted, converted
from sparecast.pretrained.source import source_named
from sparecast.workflows.predict import Note


def bundle_and_data(
    name: str,
    data: Any,
    reading: ReadOptions,
    horizon: Any,
    deep_budget: float | str | None,
    note: Note,
    by: tuple[str, ...] = (),
) -> tuple[Bundle, Dataset]:
    if names_pretrained(name):
        source_named(name)  # so that a wrong name is refused before a long file is read
        return untrained_for(partial(converted, name), data, reading, horizon, may_carry(deep_budget), note, by)
    bundle = Bundle.read(name)
    return bundle, read_as_trained(bundle, data, reading, horizon, note, by)


def read_as_trained(
    bundle: Bundle, data: Any, reading: ReadOptions, horizon: Any, note: Note, by: tuple[str, ...] = ()
) -> Dataset:
    check_horizon(bundle, horizon)
    Setting(future=reading.future, past=reading.past).check_settled(bundle)
    return read_for(bundle, data, reading, note, by)


def untrained_for(
    model: Callable[[bool], Converted],
    data: Any,
    reading: ReadOptions,
    horizon: Any,
    carries: bool,
    note: Note,
    by: tuple[str, ...] = (),
) -> tuple[Bundle, Dataset]:
    """The data are read as for training, and settle the step and the covariates. `model` gives the graph that takes
    covariates, or the one that does not."""
    steps, dataset = Setting(horizon=horizon).steps, read(data, reading, ReadSchema(by=by))
    for text in dataset.notes:
        note(text)
    clock, (lags, season) = dataset.clock, window_of(dataset.clock, dataset.season)
    usable, covariates = [], []
    for column in dataset.covariates:
        covariate = Covariate.covering(column.name, column.known, column.periods, clock.frequency, lags, steps, lags)
        if with_context(covariate, clock, lags).context:
            usable.append(column)
            covariates.append(replace(covariate, sentinels=column.sentinels, words=column.words))
    names = {column.name for column in usable}
    if unused := [column.name for column in dataset.covariates if column.name not in names] + list(reading.static):
        note(
            f"With no training, {listed(unused)} cannot be used. The deep model takes covariates in the series' own "
            "steps, or in days or longer beside even steps. A trained bundle takes any."
        )
    plan = replace(dataset.read_plan, has_hours=False)  # each series' grid has its own
    bundle = untrained_bundle(model(bool(usable)), clock, steps, (lags, season), tuple(covariates), plan, carries)
    return bundle, replace(dataset, covariates=usable)
