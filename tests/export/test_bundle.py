import json
import shutil
import subprocess
import sys
from dataclasses import replace
from unittest import mock

import pytest

import sparecast
from sparecast.export import folder
from sparecast.export.parity import ParityError
from sparecast.methods.aalf import graph
from support import cli

pytestmark = pytest.mark.slow


@pytest.fixture
def copy(bundle, tmp_path):
    return shutil.copytree(bundle, tmp_path / "copy")


def edit_manifest(path, **changes):
    manifest = json.loads((path / "manifest.json").read_text())
    (path / "manifest.json").write_text(json.dumps(manifest | changes, indent=4), newline="\r\n")


def test_a_bundle_holds_these_files(bundle):
    names = {"manifest.json", "model.onnx", "arrays.npz", "report.json", "report.html"}
    assert {file.name for file in bundle.iterdir()} == names
    test = json.loads((bundle / "report.json").read_text())["test"]
    assert list(test) == ["seasonal_naive", "linear", "deep", "oracle", "model"]
    assert all(list(scores) == ["rmse", "smape", "mase", "mae", "mape", "deep_share"] for scores in test.values())


@pytest.mark.parametrize("name", ["manifest.json", "model.onnx", "arrays.npz"])
def test_a_damaged_or_incomplete_bundle_says_which(copy, name):
    (copy / name).write_bytes((copy / name).read_bytes()[:-20])
    with pytest.raises(sparecast.SparecastError, match=f"is damaged: {name}"):
        sparecast.load(copy)
    (copy / name).unlink()
    with pytest.raises(sparecast.SparecastError, match=f"is incomplete: {name} is missing"):
        sparecast.load(copy)


def test_a_manifest_may_be_laid_out_again_but_not_changed(copy):
    edit_manifest(copy)
    assert sparecast.load(copy).series == ["a", "b", "c"]
    edit_manifest(copy, series=["b", "a", "c"])
    with pytest.raises(sparecast.SparecastError, match="is damaged"):
        sparecast.load(copy)
    edit_manifest(copy, format_version=99)
    with pytest.raises(sparecast.SparecastError, match=r"format version 99, which is newer.*Upgrade"):
        sparecast.load(copy)


def test_a_wrong_path_is_named(bundle, tmp_path):
    for path, message in ((tmp_path / "nowhere", "no bundle at"), (bundle / "model.onnx", "a bundle is a folder")):
        with pytest.raises(sparecast.SparecastError, match=message):
            sparecast.load(path)


CRASH = """
import os, sys
from sparecast.export import folder
from sparecast.workflows.repack import repack

path, calls, atomic = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "exchange"
files = repack(path, (), 0.5)
if not atomic:
    folder._exchange = lambda *_: False
if sys.argv[3] == "no links":
    folder._link_others = lambda *_: False

def crash_later(event, arguments):
    global calls
    if event in ("open", "os.rename", "os.remove", "os.rmdir"):
        calls -= 1
        if calls < 0:
            os._exit(9)

sys.addaudithook(crash_later)
folder.write_folder(path, files)
os._exit(0)
"""


@pytest.mark.parametrize("system", ["exchange", "two renames", "no links"])
def test_a_crash_at_any_step_of_a_write_leaves_the_old_bundle_or_the_new(bundle, tmp_path, system):
    budgets = []
    for calls in range(100):
        path = shutil.copytree(bundle, tmp_path / str(calls) / "bundle")
        status = subprocess.run([sys.executable, "-c", CRASH, path, str(calls), system]).returncode
        budgets.append(sparecast.load(path).deep_budget)
        if status != 9:
            break
    assert status == 0 and budgets == sorted(budgets) and budgets.count(0.1) > 5 and budgets[-1] == 0.5


def test_a_full_disk_leaves_the_old_bundle_and_no_litter(trained, copy):
    with (
        mock.patch.object(folder.os, "fsync", side_effect=OSError(28, "No space left on device")),
        pytest.raises(sparecast.SparecastError, match="No space left"),
    ):
        trained.export(copy)
    assert sparecast.load(copy).lags == 12 and list(copy.parent.iterdir()) == [copy]


def test_writing_never_destroys_other_files(trained, copy, tmp_path):
    (copy / "notes.txt").write_text("mine")
    trained.export(copy)
    assert (copy / "notes.txt").read_text() == "mine"
    (tmp_path / "site").mkdir()
    (tmp_path / "site/manifest.json").write_text("{}")
    for path, message in ((tmp_path / "site", "is not a bundle"), (copy / "notes.txt", "is a file")):
        with pytest.raises(sparecast.SparecastError, match=message):
            trained.export(path)
    assert (tmp_path / "site/manifest.json").read_text() == "{}"


def test_without_hard_links_an_open_state_file_in_the_bundle_survives_its_replacement(copy, frame):
    rows, model = frame[:30].values, sparecast.load(copy)
    with model.stream(copy / "state.db") as stream:
        for at, (name, time, value) in enumerate(rows[:-1]):
            stream.push(name, value, time)
            if at == 5:
                with mock.patch.object(folder.os, "link", side_effect=PermissionError(1, "Operation not permitted")):
                    assert cli("export", copy, "--deep-budget", 0.25).status == 0
    assert sparecast.load(copy).deep_budget == 0.25 and list(copy.parent.iterdir()) == [copy]
    with model.stream(copy / "state.db") as stream:
        assert stream.push("a", rows[-1][2], rows[-1][1]).filled == 0


def test_a_graph_that_disagrees_with_the_model_is_refused(frame):
    right = graph.linear_forecast
    with (
        mock.patch.object(
            graph,
            "linear_forecast",
            lambda linear, scope: right(replace(linear, weights=linear.weights * 1.001), scope),
        ),
        pytest.raises(ParityError, match="disagrees"),
    ):
        sparecast.train(frame, deep="none", progress=False)


def test_export_stores_another_budget_and_refuses_to_drop_series_in_place(copy):
    assert cli("export", copy, "--deep-budget", 0.25).status == 0
    assert sparecast.load(copy).deep_budget == 0.25
    assert cli("export", copy, "--series", "a").status == 2
    assert 'no series "z"' in cli("export", copy, "--series", "z", "-o", copy.parent / "cut").err
    assert sparecast.load(copy).series == ["a", "b", "c"]
