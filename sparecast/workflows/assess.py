"""`sparecast validate` and `sparecast compare`."""

import re
from dataclasses import replace
from typing import Any

import numpy as np

from sparecast.core import checks
from sparecast.core.errors import InputError, check_choice, quoted
from sparecast.core.pretrained import names_pretrained
from sparecast.data.dataset import Dataset
from sparecast.evaluation.comparison import BUDGETED, comparable_methods, compare_methods
from sparecast.evaluation.rolling import rolling_validation
from sparecast.training.deep.custom import with_custom_network
from sparecast.training.progress import Progress
from sparecast.workflows.keywords import check_keywords
from sparecast.workflows.reading import read_series


def validate(data: Any, folds: int, last: float, keywords: dict[str, Any], progress: Progress) -> dict[str, Any]:
    settings = check_keywords(keywords)
    options = with_custom_network(settings.options)
    folds = checks.whole_number("--folds", folds, 1, 10_000)
    dataset = read_series(data, settings.reading, progress, checks.last_share(last))
    return rolling_validation(dataset, options, folds, last, progress)


def compare(
    data: Any, methods: str | None, max_series: int, f1: bool, keywords: dict[str, Any], progress: Progress
) -> dict[str, Any]:
    settings = check_keywords(keywords)
    options = with_custom_network(settings.options)
    max_series = checks.whole_number("--max-series", max_series, 1, 10**6)
    requested = [name.strip() for name in methods.split(",")] if methods else comparable_methods()
    requested = [name if names_pretrained(name) else name.lower() for name in requested]
    for name in (names := list(dict.fromkeys(requested))):
        if not names_pretrained(name):
            _check_method(name)
    if len(names) < 2 or not options.shares[2]:
        raise InputError("A comparison needs two or more --methods, and a --split with a test part.")
    dataset = _sample(read_series(data, settings.reading, progress, options.shares[2]), max_series, options.seed)
    return compare_methods(dataset, options, names, f1, progress)


def _check_method(name: str) -> None:
    method, has_budget, budget = name.partition("@")
    check_choice("--methods", method, comparable_methods())
    if has_budget and not (method in BUDGETED and re.fullmatch(r"0?\.[0-9]+|0|1(\.0*)?", budget)):
        raise InputError(
            f"--methods: only {' and '.join(BUDGETED)} take a deep budget, which is a share from 0 to 1 as in "
            f"aalf@0.5, but got {quoted(name)}."
        )


def _sample(dataset: Dataset, max_series: int, seed: int) -> Dataset:
    if len(dataset.series) <= max_series:
        return dataset
    kept = np.sort(np.random.default_rng(seed).choice(len(dataset.series), max_series, replace=False))
    note = f"Compared on {max_series:,} of the {len(dataset.series):,} series, at random. --max-series changes that."
    return replace(dataset, series=[dataset.series[at] for at in kept], notes=[note, *dataset.notes])
