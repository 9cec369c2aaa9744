import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["BENTOML_DO_NOT_TRACK"] = "true"

import pytest
from hypothesis import HealthCheck, settings

import sparecast
from support import build_wheel, hourly_frame

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("conformance")


@pytest.fixture(scope="session")
def frame():
    return hourly_frame()


@pytest.fixture(scope="session")
def trained(frame):
    return sparecast.train(frame, lags=12, horizon=2, deep="fcnn", first="linear", refit=False, progress=False)


@pytest.fixture(scope="session")
def bundle(trained, tmp_path_factory):
    """Shared by many tests, so copy it before changing it."""
    return trained.export(tmp_path_factory.mktemp("shared") / "bundle")


@pytest.fixture(scope="session")
def model(bundle):
    return sparecast.load(bundle)


@pytest.fixture(scope="session")
def csv_file(frame, tmp_path_factory):
    path = tmp_path_factory.mktemp("data") / "hourly.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture(scope="session")
def wheel(tmp_path_factory):
    return build_wheel(tmp_path_factory.mktemp("wheel"))
