"""The base install, in environments of its own outside the checkout."""

import json
import os
import platform
import subprocess
import sys
import sysconfig
import tomllib
import zipfile

import numpy as np
import pytest

import sparecast
from support import ROOT, cli, copy_sources, program, unavailable

pytestmark = pytest.mark.slow

SCRIPT = """
import importlib.util, json, sys
import sparecast

model = sparecast.load(sys.argv[1], route="deep")
values = model.forecast(list(range(30)), "a", "2024-02-05T07:00", level=90).values.tolist()
heavy = [name for name in ("torch", "pandas", "sklearn", "onnx") if importlib.util.find_spec(name)]
print(json.dumps({"values": values, "heavy": heavy, "engine": model._pipeline.choice.name, "file": sparecast.__file__}))
"""


def run(*command, **options):
    return subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)


def environment(folder, *requirements, **variables):
    run(sys.executable, "-m", "venv", "--without-pip", folder, check=True)
    install = [sys.executable, "-m", "pip", "--python", folder / "bin/python", "install", "--no-compile", *requirements]
    installed = run(*install, env=os.environ | {"PYTHONPATH": ""} | variables)  # or pip finds the checkout installed
    if installed.returncode and "No matching distribution" in installed.stderr:
        unavailable("the package index is out of reach, or lacks these versions for this Python")
    assert installed.returncode == 0, installed.stderr
    return folder / "bin"


@pytest.fixture(scope="module")
def base(wheel, tmp_path_factory):
    return environment(tmp_path_factory.mktemp("base"), wheel, "-c", ROOT / "constraints.txt")


def check_forecast(programs, bundle, folder, engine="native"):
    ran = run(programs / "python", "-I", "-c", SCRIPT, bundle, cwd=folder, env=os.environ | {"PATH": str(programs)})
    assert ran.returncode == 0, ran.stderr
    result = json.loads(ran.stdout)
    expected = sparecast.load(bundle, route="deep").forecast(list(range(30)), "a", "2024-02-05T07:00").values
    np.testing.assert_allclose(result["values"], expected, rtol=1e-5)
    assert result["engine"] == engine
    assert result["heavy"] == [] and not result["file"].startswith(str(ROOT))


def test_the_wheel_forecasts_with_no_heavy_package(base, bundle, tmp_path):
    check_forecast(base, bundle, tmp_path)


def test_a_git_url_installs_and_runs_on_the_oldest_versions_allowed(bundle, tiny, csv_file, tmp_path):
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    oldest = [need.replace(">=", "==") for need in needs if ">=" in need]
    programs = environment(tmp_path / "old", "--only-binary", "numpy", f"git+{ROOT.as_uri()}", *oldest)
    check_forecast(programs, bundle, tmp_path)
    expected = cli("forecast", tiny, csv_file).table()["forecast"]  # this also leaves the graph in the cache
    ran = run(programs / "sparecast", "forecast", tiny, csv_file)
    np.testing.assert_allclose([float(line.split(",")[2]) for line in ran.stdout.splitlines()[1:]], expected, 1e-2)


def test_with_no_compiler_a_git_url_still_installs_and_runs_on_the_graph(bundle, tmp_path):
    program("git")
    if not (ROOT / ".git").exists():
        pytest.skip("this is not a git checkout")
    source = ["--no-cache-dir", f"git+{ROOT.as_uri()}", "-c", ROOT / "constraints.txt"]
    programs = environment(tmp_path / "plain", *source, CC=str(tmp_path / "no-such-compiler"))
    check_forecast(programs, bundle, tmp_path, engine="onnx")
    assert "no compiled kernel" in run(programs / "sparecast", "profile", bundle, "--seconds", 0.01).stdout.replace(
        "\n", " "
    )


def test_the_wheel_is_for_every_python_from_the_oldest_on(wheel):
    assert "-cp311-abi3-" in wheel.name


@pytest.mark.skipif(sys.platform != "linux", reason="a manylinux wheel is built on Linux")
def test_the_manylinux_wheel_forecasts_on_the_kernel_with_no_compiler(bundle, tmp_path):
    program("micromamba")
    source = copy_sources(tmp_path)
    made = run(program("make"), "wheel", f"PYTHON={sys.executable}", cwd=source)
    assert made.returncode == 0, made.stdout + made.stderr
    (wheel,) = (source / "dist").iterdir()
    tag = f"manylinux_2_17_{platform.machine()}"
    assert "-cp311-abi3-" in wheel.name and tag in wheel.name
    assert json.loads(run(source / ".venv-wheel/bin/auditwheel", "show", "--json", wheel).stdout)["overall_tag"] == tag
    with zipfile.ZipFile(wheel) as archive:
        assert sys.base_prefix.encode() not in archive.read("sparecast/kernel/_compiled.abi3.so")
    requirements = "--only-binary=:all:", wheel, "-c", ROOT / "constraints.txt"
    check_forecast(environment(tmp_path / "clean", *requirements, PATH=str(tmp_path / "clean/bin")), bundle, tmp_path)


def test_free_threaded_python_builds_a_wheel_of_its_own_with_no_kernel(tmp_path):
    """setuptools knows such a Python by this variable, and then refuses the stable ABI."""
    script = "import sysconfig, setuptools.build_meta as backend; sysconfig.get_config_vars()['Py_GIL_DISABLED'] = 1"
    built = run(sys.executable, "-c", f"{script}; backend.build_wheel('..')", cwd=copy_sources(tmp_path))
    assert built.returncode == 0, built.stderr
    (wheel,) = tmp_path.glob("*.whl")
    assert "-abi3-" not in wheel.name and "-none-" not in wheel.name
    with zipfile.ZipFile(wheel) as archive:
        assert "sparecast/serving/bentofile.yaml" in archive.namelist()
        assert not [name for name in archive.namelist() if "_compiled" in name]


def test_free_threaded_python_says_why_it_runs_on_the_graph(bundle, monkeypatch):
    monkeypatch.setitem(sysconfig.get_config_vars(), "Py_GIL_DISABLED", 1)
    monkeypatch.setitem(sys.modules, "sparecast.kernel._compiled", None)
    assert "free-threaded Python has no" in " ".join(cli("profile", bundle, "--seconds", 0.01).out.split())
    with pytest.raises(sparecast.SparecastError, match="free-threaded Python"):
        sparecast.load(bundle, engine="native")


def test_the_base_install_reads_tidy_files_and_names_the_extra_for_the_rest(base, bundle, csv_file, tmp_path):
    assert run(base / "sparecast", "forecast", bundle, csv_file).stdout == cli("forecast", bundle, csv_file).out
    assert (
        run(base / "sparecast", "explain", bundle, csv_file).stdout == cli("explain", bundle, csv_file, "--no-shap").out
    )
    (tmp_path / "other.csv").write_text("time;a\n01.02.2024;1,5\n")
    for arguments, extra in (
        (["forecast", bundle, "other.csv"], "train"),
        (["train", csv_file, "-o", "b"], "train"),
        (["demo"], "train"),
        (["serve", bundle], "serve"),
    ):
        ran = run(base / "sparecast", *arguments, cwd=tmp_path)
        assert ran.returncode == 2 and f"sparecast[{extra}]" in ran.stderr and "Traceback" not in ran.stderr


def test_the_base_install_runs_streams_and_the_profiler(base, bundle, csv_file, tmp_path):
    ran = run(base / "sparecast", "run", bundle, "--state", tmp_path / "state.db", input=csv_file.read_text())
    assert len(json.loads(ran.stdout.splitlines()[-1])["values"]) == 2
    assert "real mix" in run(base / "sparecast", "profile", bundle, csv_file, "--seconds", 0.01).stdout


def test_the_base_install_resolves_to_wheels_for_aarch64(base, tmp_path):
    needs = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    platforms = [f"--platform=manylinux{version}_aarch64" for version in ("2014", "_2_27", "_2_28")]
    ran = run(sys.executable, "-m", "pip", "download", "--only-binary=:all:", *platforms, "-d", tmp_path, *needs)
    assert ran.returncode == 0, ran.stderr
    assert {file.name.split("-")[0] for file in tmp_path.glob("*aarch64*")} >= {"numpy", "onnxruntime"}
