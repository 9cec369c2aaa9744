import json

import numpy as np
import onnx
import pytest
import torch
from onnx import TensorProto
from torch import nn

import sparecast
from support import cli, export_model, fit, needs_kernel, picking_network, switching_frame, windows

pytestmark = pytest.mark.slow

FRAME = switching_frame(hours=260)


def train(**options):
    return sparecast.train(FRAME, progress=False, **options)


class WithContext(nn.Module):
    def __init__(self):
        super().__init__()
        self.layers = nn.Sequential(
            nn.LazyLinear(32), nn.BatchNorm1d(32), nn.ReLU(), nn.Dropout(0.05), nn.Linear(32, 1)
        )

    def forward(self, window, context):
        return self.layers(torch.cat([window, context], dim=1))


def test_a_module_is_trained_as_a_copy(tmp_path):
    module = nn.Sequential(nn.Linear(24, 32), nn.ReLU(), nn.Linear(32, 1))
    before = module[0].weight.clone()
    trained = train(deep=module, lags=24, first="linear")
    assert torch.equal(module[0].weight, before)
    assert trained.report["test"]["deep"]["rmse"] < 1.3 * trained.report["test"]["linear"]["rmse"]
    assert "deep" in sparecast.load(export_model(trained, tmp_path / "b")).routes


def test_a_module_may_take_the_context_and_the_seed_fixes_its_dropout(tmp_path):
    torch.manual_seed(0)  # its first weights would otherwise depend on the tests before
    options = {"deep": WithContext(), "lags": 6, "method": "deep", "refit": False, "progress": False}
    one, other = (sparecast.train(switching_frame(hours=900), **options) for _ in range(2))
    assert one.report["test"] == other.report["test"]
    assert one.report["test"]["deep"]["rmse"] < one.report["test"]["linear"]["rmse"]


@pytest.mark.parametrize(("opset", "kind"), [(13, TensorProto.FLOAT), (20, TensorProto.DOUBLE)])
def test_an_onnx_network_answers_as_it_is(tmp_path, opset, kind):
    network = picking_network(tmp_path / "naive.onnx", opset=opset, kind=kind)
    ran = cli(
        "train", "-", "-o", tmp_path / "b", "--deep", network, "--horizon", 2, stdin=FRAME.to_csv(index=False).encode()
    )
    assert ran.status == 0, ran.err
    histories, ids, times = windows(FRAME, 24)
    model = sparecast.load(tmp_path / "b", route="deep")
    np.testing.assert_allclose(model.forecast_many(histories, ids, times).values, histories[:, :2], rtol=1e-6)
    assert np.isfinite(model.forecast(np.full(24, 1e99), "a", times[0]).values).all()
    assert not any(
        b"someone" in file.read_bytes() or b"naive.onnx" in file.read_bytes() for file in (tmp_path / "b").iterdir()
    )


@pytest.mark.parametrize("lags", [None, 6, 48])
def test_an_onnx_network_leaves_the_lags_and_the_kernel_alone(tmp_path, lags):
    needs_kernel()
    path = fit(FRAME, tmp_path / "b", deep=picking_network(tmp_path / "naive.onnx"), horizon=2, lags=lags, refit=False)
    model, (histories, ids, times) = sparecast.load(path, engine="native"), windows(FRAME, 100)
    assert model.lags == fit(FRAME, deep="none", horizon=2, lags=lags).lags and model.context == max(model.lags, 24)
    ours, reference = (one.forecast_many(histories, ids, times) for one in (model, sparecast.load(path, engine="onnx")))
    deep = np.array(ours.routes) == "deep"
    assert ours.routes == reference.routes and 0 < deep.mean() < 0.3
    np.testing.assert_allclose(ours.values, reference.values, rtol=1e-9)
    np.testing.assert_allclose(ours.values[deep], histories[deep, -24:-22], rtol=1e-6)
    inputs = json.loads((path / "manifest.json").read_text())["inputs"]
    assert list(inputs) == [given.name for given in onnx.load(path / "model.onnx").graph.input][: len(inputs)]
    assert ("context" in inputs) == (model.lags < 24)


def test_a_network_that_does_not_fit_is_refused_with_the_remedy(tmp_path):
    (tmp_path / "text.onnx").write_text("not a model")
    for options, message in [
        ({"deep": nn.Linear(24, 1), "lags": 12}, r"must map a window \[n, 12\].*Pass the lags"),
        ({"deep": nn.Linear(24, 3), "lags": 24}, r"gave \[3, 3\]"),
        ({"deep": nn.Linear(24, 1).requires_grad_(False), "lags": 24}, "nothing to train"),
        ({"deep": picking_network(tmp_path / "a.onnx")}, "forecasts 2 steps. Pass horizon=2"),
        ({"deep": picking_network(tmp_path / "b.onnx", rows=1), "horizon": 2}, r"shape \[1, 24\].*any number of rows"),
        ({"deep": tmp_path / "text.onnx"}, "is not an ONNX model"),
        ({"deep": "absent.onnx"}, "cannot read absent.onnx"),
    ]:
        with pytest.raises(sparecast.SparecastError, match=message):
            train(**options)


class Recurrent(nn.Module):
    def __init__(self, rows=lambda window: window.shape[0]):
        super().__init__()
        self.rows, self.lstm, self.head = (
            rows,
            nn.LSTM(1, 4, batch_first=True),
            nn.Sequential(nn.GELU(), nn.Linear(24, 1)),
        )

    def forward(self, window):
        return self.head(self.lstm(window[:, :, None])[0].reshape(self.rows(window), -1))


@pytest.mark.filterwarnings("ignore")
def test_a_network_exported_at_torchs_own_opset_is_taken(tmp_path):
    module, rows = Recurrent().eval(), {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}}
    torch.onnx.export(module, (torch.zeros(2, 6),), tmp_path / "m.onnx", opset_version=20, dynamo=False, **rows)
    path = export_model(train(deep=tmp_path / "m.onnx", method="deep"), tmp_path / "b")
    history = np.linspace(-3, -2, 6)
    assert sparecast.load(path).forecast(history, "c", "2024-01-01").values == pytest.approx(
        module(torch.tensor(history[None]).float()).item(), abs=1e-5
    )


def test_a_module_that_fixes_its_rows_when_exported_is_refused_with_the_remedy():
    with pytest.raises(sparecast.SparecastError, match=r"use x.shape\[0\], not len"):
        train(deep=Recurrent(rows=len), lags=6, method="deep")
