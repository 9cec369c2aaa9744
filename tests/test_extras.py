"""The wheel with each extra, outside the checkout. Each environment links to just the packages that it declares."""

import os
import subprocess
import sys
import sysconfig
from importlib.metadata import distribution, distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from checkpoints import tiny_checkpoint
from servers import dask_cluster, serving
from support import fit, hourly_frame

pytestmark = pytest.mark.slow

# Runs several commands in one process, so that torch is imported once.
COMMANDS = """
import shlex, sys, sparecast.cli
assert sparecast.__file__.startswith(sys.prefix)
for line in sys.argv[1:]:
    sparecast.cli.sparecast.main(shlex.split(line), standalone_mode=False)
"""


def environment(folder, wheel, extra):
    subprocess.run([sys.executable, "-m", "venv", "--without-pip", folder], check=True)
    subprocess.run(
        [sys.executable, "-m", "pip", "-q", "--python", folder / "bin/python", "install", "--no-deps", wheel],
        check=True,
    )
    site, wanted = Path(sysconfig.get_path("purelib", vars={"base": folder})), [("sparecast", ""), ("sparecast", extra)]
    for name, wanted_extra in wanted:
        package = next(iter(distributions(name=name, path=[str(site)]))) if name == "sparecast" else distribution(name)
        for requirement in map(Requirement, package.requires or ()):
            if not requirement.marker or requirement.marker.evaluate({"extra": wanted_extra}):
                wanted += [
                    pair
                    for its_extra in ("", *requirement.extras)
                    if (pair := (canonicalize_name(requirement.name), its_extra)) not in wanted
                ]
        for top in {file.parts[0] for file in package.files} - {"..", "__pycache__"}:
            if not (site / top).exists():
                (site / top).symlink_to(package.locate_file(top))
    return folder / "bin"


def run(programs, folder, *lines):
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return subprocess.run(
        [programs / "python", "-c", COMMANDS, *lines], cwd=folder, env=variables, capture_output=True, text=True
    )


def test_the_train_extra_runs_its_commands(wheel, tmp_path):
    hourly_frame(hours=150).to_excel(tmp_path / "data.xlsx", index=False)
    programs = environment(tmp_path / "env", wheel, "train")
    ran = run(
        programs,
        tmp_path,
        "inspect data.xlsx",
        "recommend data.xlsx",
        "train data.xlsx -o b --lags 6 --deep fcnn",
        "explain b data.xlsx --series a --plot why.png",
        "refresh b data.xlsx",
        "export b --series a -o cut",
        "train data.xlsx -o trees --lags 6 --method tsms",
        "validate data.xlsx --deep none --folds 2",
        "compare data.xlsx --methods linear,last-value --no-f1",
        "train data.xlsx -o far --cluster tcp://127.0.0.1:1",
    )
    assert "Friedman" in ran.stdout and "--cluster needs sparecast[cluster]" in ran.stderr, ran.stderr


def test_the_cluster_extra_trains_on_a_cluster(wheel, csv_file, tmp_path):
    with dask_cluster(tmp_path, workers=1) as (address, _):
        ran = run(
            environment(tmp_path / "env", wheel, "cluster"),
            tmp_path,
            f"train {csv_file} -o b --deep none --cluster {address}",
        )
    assert ran.returncode == 0 and (tmp_path / "b/report.html").exists(), ran.stderr


def test_the_serve_extra_serves_with_no_training_package(wheel, bundle, model, tmp_path):
    programs = environment(tmp_path / "env", wheel, "serve")
    assert not list(programs.parent.glob("lib/*/site-packages/torch"))
    with serving([programs / "sparecast", "serve", bundle], tmp_path / "home", cwd=tmp_path, PYTHONPATH="") as client:
        call = {"series": "a", "history": list(range(12)), "time": "2024-02-05T07:00"}
        assert client.post("/forecast", json=call).json()["values"] == model.forecast(**call).values.tolist()
        assert "<h1>Sparecast</h1>" in client.get("/").text
        assert client.post("/read_file", content="12,5 13,1").json()["series"][0]["newest"] == [12.5, 13.1]


def test_the_base_install_exports_a_dense_network_as_c(wheel, bundle, tmp_path):
    ran = run(environment(tmp_path / "env", wheel, ""), tmp_path, f"export {bundle} --series b --c load")
    assert "The network runs in C too" in ran.stdout and (tmp_path / "load/Makefile").exists(), ran.stderr


def test_the_pretrained_extra_forecasts_a_file_with_no_torch_and_the_base_install_runs_its_bundle(
    wheel, tiny, tmp_path
):
    frame = hourly_frame(hours=150)
    frame.pivot(index="ds", columns="unique_id", values="y").to_csv(tmp_path / "wide.csv", sep=";", decimal=",")
    frame.to_csv(tmp_path / "tidy.csv", index=False)
    base, extra = (environment(tmp_path / f"env-{name}", wheel, name) for name in ("", "pretrained"))
    assert (
        "sparecast[pretrained]"
        in run(base, tmp_path, f"forecast pretrained:{tiny_checkpoint(tmp_path / 'new')} tidy.csv").stderr
    )
    assert not list(extra.parent.glob("lib/*/site-packages/torch"))
    ran = run(extra, tmp_path, f"forecast pretrained:{tmp_path / 'new'} wide.csv --horizon 2 --level 80")
    assert ran.stdout.count(",deep,") == 6, ran.stderr
    fit(frame, tmp_path / "b", deep=tiny, deep_budget=1, lags=12)
    assert run(base, tmp_path, "forecast b tidy.csv").stdout.count(",deep") == 3
