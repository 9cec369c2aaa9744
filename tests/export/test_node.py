import json
import shutil
import subprocess

import numpy as np

import sparecast
from support import ROOT, program, unavailable, windows


def test_the_node_example_matches_python(frame, tmp_path):
    folder = shutil.copytree(ROOT / "examples/node", tmp_path / "node", ignore=shutil.ignore_patterns("node_modules"))
    install = [program("npm"), "install", "--ignore-scripts", "--no-audit", "--no-fund", "--no-update-notifier"]
    if subprocess.run(install, cwd=folder, capture_output=True).returncode:
        unavailable("onnxruntime-web could not be installed")
    bundle = sparecast.train(frame, lags=12, horizon=2, deep="deepar", first="student", progress=False).export(
        tmp_path / "b"
    )
    histories, ids, times = windows(frame, 12)
    ids[0] = "stranger"
    rows = [
        {"series": name, "time": time.isoformat(), "history": history}
        for history, name, time in zip(histories.tolist(), ids, times, strict=True)
    ]
    ran = subprocess.run(
        [program("node"), "forecast.js", bundle], cwd=folder, input=json.dumps(rows), capture_output=True, text=True
    )
    assert ran.returncode == 0, ran.stderr
    answers, many = json.loads(ran.stdout), sparecast.load(bundle).forecast_many(histories, ids, times)
    assert [answer["route"] for answer in answers] == many.routes and set(many.routes) == {"linear", "student", "deep"}
    np.testing.assert_allclose([answer["values"] for answer in answers], many.values, rtol=1e-5, atol=1e-6)
