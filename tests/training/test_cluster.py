import subprocess
import sys
import time
from unittest import mock

import numpy as np
import pytest

import sparecast
from servers import dask_cluster, free_port
from sparecast.training import panel, workers
from support import hourly_frame, switching_frame

pytestmark = pytest.mark.slow

# The command line, stopped before it could reach any address but the loopback one.
GUARDED = """
import os, sys
def guard(event, arguments):
    if event == "socket.connect" and isinstance(arguments[1], tuple) and arguments[1][0] != "127.0.0.1":
        print("aimed at", arguments[1], file=sys.stderr, flush=True)
        os._exit(9)
sys.addaudithook(guard)
from sparecast.cli import main
main()
"""
FILES = ("model.onnx", "arrays.npz", "manifest.json")


def test_a_cluster_gives_the_same_bundle_even_if_a_worker_is_killed(tmp_path):
    from distributed import Client

    data = tmp_path / "data.csv"
    switching_frame(hours=500).to_csv(data, index=False)
    command = [sys.executable, "-c", GUARDED, "train", data, "-o", tmp_path / "far", "--lags", "12"]
    with (
        dask_cluster(tmp_path, workers=2) as (address, processes),
        Client(address, timeout=60, set_as_default=False) as watcher,
    ):
        watcher.wait_for_workers(2, 60)
        with subprocess.Popen([*command, "--cluster", address], stderr=subprocess.PIPE, text=True) as training:
            while "Training" not in (line := training.stderr.readline()):
                assert line
            deadline = time.monotonic() + 60
            while sum(map(bool, watcher.processing().values())) < 2:  # each holds a network
                assert time.monotonic() < deadline
                time.sleep(0.02)
            processes[0].kill()
            rest = training.stderr.read()
        assert training.returncode == 0, rest
        assert len(watcher.nthreads()) == 1
        # EM blows up the least difference in rounding.
        mixture = {"method": "mixture", "experts": "regression,forest", "prune": False, "lags": 4, "progress": False}
        reports = [
            sparecast.train(hourly_frame(hours=150), cluster=cluster, **mixture).report for cluster in (address, None)
        ]
        assert reports[0]["test"] == reports[1]["test"]
    near = sparecast.train(data, lags=12, jobs=1, progress=False).export(tmp_path / "near")
    assert "deep" in sparecast.load(near).routes
    assert [name for name in FILES if (near / name).read_bytes() != (tmp_path / "far" / name).read_bytes()] == []


def test_an_absent_scheduler_is_named(frame):
    with (
        mock.patch.object(workers, "_CONNECT_SECONDS", 0.3),
        pytest.raises(sparecast.SparecastError, match="no Dask scheduler"),
    ):
        sparecast.train(frame, cluster=f"tcp://127.0.0.1:{free_port()}", progress=False)


def test_how_the_series_are_shared_out_changes_nothing(frame, tmp_path):
    whole = sparecast.train(frame, deep="none", lags=12, jobs=1, progress=False).export(tmp_path / "whole")
    with mock.patch.object(panel, "_PART_VALUES", 500):
        parts = sparecast.train(frame, deep="none", lags=12, jobs=2, progress=False).export(tmp_path / "parts")
    assert (whole / "model.onnx").read_bytes() == (parts / "model.onnx").read_bytes()


def test_work_handed_out_counts_as_cpu_time():
    def spin():
        end = time.thread_time() + 0.05
        while time.thread_time() < end:
            np.ones(100).sum()

    for jobs in (1, 2):
        team = workers.Workers(jobs)
        start = team.cpu_seconds()
        team.map(spin, [()] * 4)
        assert team.cpu_seconds() - start >= 0.2
