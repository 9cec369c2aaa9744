"""A model goes wherever Python objects go, as it carries its bundle's bytes."""

import copy
import multiprocessing
import pickle
import shutil
from concurrent.futures import ProcessPoolExecutor
from operator import methodcaller

import joblib
import numpy as np
import pytest

import sparecast
from support import windows


def through_a_file(thing, folder):
    joblib.dump(thing, folder / "thing.joblib")
    return joblib.load(folder / "thing.joblib")


WAYS = {
    "pickle": lambda thing, _: pickle.loads(pickle.dumps(thing)),
    "deepcopy": lambda thing, _: copy.deepcopy(thing),
    "copy": lambda thing, _: copy.copy(thing),
    "joblib": through_a_file,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize("options", [{}, {"deep_budget": 0.5, "engine": "onnx"}, {"route": "deep"}], ids=str)
def test_a_forecaster_survives_with_its_options_when_its_folder_is_gone(bundle, frame, tmp_path, way, options):
    model, calls = sparecast.load(shutil.copytree(bundle, tmp_path / "b"), **options), windows(frame, 12)
    expected = model.forecast_many(*calls, level=90)
    model.explain(*(column[0] for column in calls))
    model.owner = "planning"
    shutil.rmtree(tmp_path / "b")
    other = WAYS[way](model, tmp_path)
    answers = other.forecast_many(*calls, level=90)
    assert (type(other), other.owner, answers.routes) == (sparecast.Forecaster, "planning", expected.routes)
    np.testing.assert_array_equal([answers.values, answers.upper], [expected.values, expected.upper])


@pytest.mark.parametrize("way", WAYS)
def test_what_training_returns_survives(trained, frame, tmp_path, way):
    expected = trained.model.predict(frame)
    other = WAYS[way](trained, tmp_path)
    assert other.model.predict(frame).equals(expected) and other.report == trained.report


def test_both_reach_a_spawned_process(trained, frame, tmp_path):
    calls = windows(frame, 12)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        there = pool.submit(methodcaller("forecast_many", *calls), trained.model).result()
        assert pool.submit(repr, trained).result() == repr(trained)
    np.testing.assert_array_equal(there.values, trained.model.forecast_many(*calls).values)
