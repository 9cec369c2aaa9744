import os

os.environ["ORT_DISABLE_TELEMETRY"] = "1"
os.environ["BENTOML_DO_NOT_TRACK"] = "true"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)  # hundreds of processes would each compile the package again
if "PYTEST_XDIST_WORKER" in os.environ:  # the cores are taken, so further threads and processes only cost time
    os.environ.update(
        dict.fromkeys(("LOKY_MAX_CPU_COUNT", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "SPARECAST_THREADS"), "1")
    )

import pytest
from filelock import FileLock
from hypothesis import HealthCheck, settings

import sparecast
from checkpoints import tiny_checkpoint
from support import build_wheel, hourly_frame

settings.register_profile(
    "seeded", derandomize=True, database=None, deadline=None, max_examples=40, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("conformance")


@pytest.fixture(scope="session", autouse=True)
def graph_cache(tmp_path_factory):
    """So that no test reads or fills the user's own."""
    os.environ["SPARECAST_CACHE"] = str(tmp_path_factory.mktemp("graphs"))


@pytest.fixture(scope="session")
def tiny(tmp_path_factory):
    """The name of a pretrained model with random weights."""
    return f"pretrained:{tiny_checkpoint(tmp_path_factory.mktemp('checkpoint') / 'tiny')}"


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
    """It is slow to compile, so the workers of one run share it."""
    own = tmp_path_factory.getbasetemp()
    folder = (own.parent if "PYTEST_XDIST_WORKER" in os.environ else own) / "wheel"
    with FileLock(f"{folder}.lock"):
        return next(folder.glob("*.whl"), None) or build_wheel(folder)
