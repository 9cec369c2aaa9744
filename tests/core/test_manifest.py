"""A manifest that was edited and sealed again gets an error that names the entry."""

import json
import re
import shutil
from functools import reduce
from operator import getitem

import pytest

import sparecast
from sparecast.core.bundle import Bundle
from sparecast.core.bundle.files import sealed
from sparecast.export.folder import write_folder
from support import ROOT, cli

FIXTURES = sorted((ROOT / "tests/fixtures").glob("bundle-*/bundle"))
SITE, COVARIATES = (ROOT / f"tests/fixtures/bundle-3-state-3{kind}/bundle" for kind in ("-site", ""))
LEFT_OUT = object()


def stored(bundle):
    return json.loads((bundle / "manifest.json").read_text())


def edited(path, keys, value):
    bundle, manifest = Bundle.read(path), stored(path)
    parent = reduce(getitem, keys[:-1], manifest)
    if value is LEFT_OUT:
        del parent[keys[-1]]
    else:
        parent[keys[-1]] = value
    return sealed(manifest, bundle.graph, bundle.arrays)


@pytest.mark.parametrize("engine", ["auto", "onnx"])
@pytest.mark.parametrize(
    ("keys", "value", "message"),
    [
        (["horizon"], "2", 'horizon must be a whole number, but is "2"'),
        (["horizon"], LEFT_OUT, "horizon is missing"),
        (["lags"], 0, "lags must be from 1 to 2,048, but is 0"),
        (["lags"], 9, "is damaged"),
        (["window"], None, "window must be an object, but is null"),
        (["budget", "burst"], "ten", 'budget.burst must be a number, but is "ten"'),
        (["budget", "deep_budget"], 10, "budget.deep_budget must be from 0 to 1, but is 10"),
        (["clock", "frequency", "unit"], "fortnight", "clock.frequency.unit must be one of"),
        (["clock", "timezone"], "Europe/Atlantis", "clock.timezone must be a time zone"),
        (["clock", "hours", "runs"], [[6, 900]], "clock.hours must be runs of open slots within a week"),
        (["reading", "agg"], "median", 'reading.agg must be one of "mean"'),
        (["reading", "margins"], [1], "reading.margins must be a list of 2, but is [1]"),
        (["reading", "na"], [-999], "reading.na[0] must be text, but is -999"),
        (["series"], [], "series must be a list of distinct ids"),
        (["series"], ["a"], "does not have a row for each series"),
        (["routes"], ["deep"], 'routes must be a list that starts with "linear"'),
    ],
)
def test_the_error_names_the_entry(tmp_path, engine, keys, value, message):
    with pytest.raises(sparecast.SparecastError, match=re.escape(message)):
        sparecast.load(write_folder(tmp_path / "b", edited(SITE, keys, value)), engine=engine)


def every_key(content, keys=()):
    for key, entry in content.items() if isinstance(content, dict) else list(enumerate(content))[:1]:
        if key not in ("checksums", "inputs", "outputs", "metrics"):
            yield (*keys, key)
            yield from every_key(entry, (*keys, key)) if isinstance(entry, dict | list) else ()


@pytest.mark.parametrize("path", [SITE, COVARIATES], ids=["site", "covariates"])
@pytest.mark.slow
def test_no_edit_gives_a_plain_python_error(path):
    from sparecast.edge.forecaster import ArrayForecaster
    from sparecast.edge.pipeline import Pipeline

    refused = 0
    for keys in every_key(stored(path)):
        for value in (LEFT_OUT, None, "text", -1, [[]]):
            try:
                model = ArrayForecaster(Pipeline(Bundle.from_files("edited", edited(path, keys, value)), deep_budget=0))
                known = {entry["name"]: [1.0] * entry["values"] for entry in model.covariates}
                model.explain([1.0] * 8, "a", "2024-01-02T10:00", covariates=known)
                model.stream(level=90, learn=True).push("a", 1.0, "2024-01-02T10:00")
            except sparecast.SparecastError:
                refused += 1
    assert refused > 150


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: path.parent.name)
def test_export_changes_only_what_was_asked_and_keeps_the_format(path, tmp_path):
    assert cli("export", path, "--deep-budget", 0.25, "-o", tmp_path / "b").status == 0
    before, after = stored(path), stored(tmp_path / "b")
    assert after | {"checksums": None} == before | {
        "checksums": None,
        "budget": before["budget"] | {"deep_budget": 0.25},
    }


@pytest.mark.parametrize(("lags", "complaint"), [("ten", "lags"), (11, "fails its checksum")])
def test_an_edit_with_no_new_checksum_is_named_if_it_cannot_be_right(bundle, tmp_path, lags, complaint):
    path = shutil.copytree(bundle, tmp_path / "b") / "manifest.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"lags": lags}))
    with pytest.raises(sparecast.SparecastError, match=complaint):
        sparecast.load(path.parent)
