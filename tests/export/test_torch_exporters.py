"""torch's current exporter steps in when its TorchScript one fails or is gone."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import onnxruntime
import pytest
import spox
import torch
from torch import nn

import sparecast
from sparecast.core.contract import OPSET
from sparecast.export import from_torch
from support import ROOT, fit, hourly_frame, windows

pytestmark = pytest.mark.slow

FRAME = hourly_frame(hours=260)


@pytest.fixture
def without_torchscript(monkeypatch):
    export = torch.onnx.export

    def current_only(*arguments, dynamo, **options):
        if not dynamo:
            raise TypeError("the TorchScript exporter was removed")
        return export(*arguments, dynamo=dynamo, **options)

    monkeypatch.setattr(torch.onnx, "export", current_only)


def graph_of(module):
    window = spox.argument(spox.Tensor(np.float32, ("n", 6)))
    forecast = from_torch.from_torch(module, [np.ones((2, 6), np.float32)])(window)
    return spox.build({"window": window}, {"forecast": forecast}).SerializeToString()


def test_a_bundle_is_made_without_the_torchscript_exporter(without_torchscript, tmp_path, capfd):
    path = fit(FRAME, tmp_path / "b", method="deep", deep="fcnn", lags=24)
    assert "torch.onnx" not in "".join(capfd.readouterr()).replace("/", ".")
    graph = (path / "model.onnx").read_bytes()
    assert not any(note in graph for note in (bytes(ROOT), b"site-packages", b"pkg.torch"))
    proto = onnx.load_from_string(graph)
    assert (proto.ir_version, {opset.domain: opset.version for opset in proto.opset_import}[""]) == (8, OPSET)
    model, (histories, ids, times) = sparecast.load(path, route="deep"), windows(FRAME, 24)
    single = model.forecast(histories[0], ids[0], times[0])
    assert single.route == "deep"
    np.testing.assert_allclose(single.values, model.forecast_many(histories, ids, times).values[0], rtol=1e-6)


class Applies(nn.Linear):
    def __init__(self, function):
        super().__init__(6, 1)
        self.function = function

    def forward(self, window):
        return super().forward(self.function(window))


def test_an_operator_that_only_the_current_exporter_knows_gives_the_same_graph_each_time():
    module = Applies(torch.sinc)
    graph = graph_of(module)
    assert graph == graph_of(module)
    session = onnxruntime.InferenceSession(graph)
    for rows in (1, 5):
        window = torch.rand(rows, 6) + 0.1
        np.testing.assert_allclose(session.run(None, {"window": window.numpy()})[0], module(window).detach(), atol=1e-5)


def test_an_operator_that_neither_knows_is_named():
    with pytest.raises(sparecast.SparecastError, match=r"cannot export.*digamma.*Replace that layer"):
        module = Applies(lambda window: torch.digamma(window.abs() + 1))
        sparecast.train(FRAME, method="deep", deep=module, lags=6, progress=False)


def test_threads_take_turns_and_keep_to_the_quick_exporter(monkeypatch):
    monkeypatch.delattr(from_torch, "_export_with_dynamo")
    module = nn.Linear(6, 1)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(graph_of, [module] * 8))) == 1
