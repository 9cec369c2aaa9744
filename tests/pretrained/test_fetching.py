"""Finding a checkpoint, and the cache of its graph. The hub is a server of the test's own, on loopback."""

import hashlib
import json
import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import numpy as np
import pytest

import sparecast
from checkpoints import tiny_checkpoint
from sparecast.pretrained import conversion, source
from support import cli

HISTORY = np.sin(np.arange(50.0))


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("SPARECAST_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def folder(tmp_path):
    return tiny_checkpoint(tmp_path / "tiny")


def forecast(folder):
    return sparecast.load(f"pretrained:{folder}").forecast(HISTORY).values


def test_a_second_start_builds_nothing_but_a_changed_checkpoint_or_a_damaged_graph_is_built_again(folder, cache):
    first = forecast(folder)
    with mock.patch.object(conversion, "convert", side_effect=AssertionError("it was built again")):
        assert forecast(folder) == first
    (graph,) = cache.glob("*.onnx")
    graph.write_bytes(graph.read_bytes()[:-100] + bytes(100))
    assert forecast(folder) == first
    assert forecast(tiny_checkpoint(folder, seed=5)) != first
    assert sorted(file.suffix for file in cache.iterdir()) == [".json", ".onnx"]


def test_a_cache_that_cannot_be_written_costs_only_a_note(folder, cache, caplog):
    cache.write_text("a file is in the way")
    assert np.isfinite(forecast(folder)) and "SPARECAST_CACHE" in caplog.text


def edit_config(**changes):
    return lambda folder: (folder / "config.json").write_text(
        json.dumps(json.loads((folder / "config.json").read_text()) | changes)
    )


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (
            lambda folder: (folder / "model.safetensors").rename(folder / "pytorch_model.bin"),
            "has no model.safetensors",
        ),
        (lambda folder: (folder / "config.json").unlink(), "has no config.json"),
        (lambda folder: (folder / "config.json").write_text("<html>"), "damaged or cut short"),
        (lambda folder: os.truncate(folder / "model.safetensors", 20_000), "damaged or cut short"),
        (edit_config(architectures=["ChronosBoltModelForForecasting"]), "not a Chronos-2 model"),
        (edit_config(chronos_config={}), "context_length is missing"),
        (edit_config(d_ff=64), "has the shape"),
        (edit_config(num_layers=10**9), "has no tensor encoder.block.2"),
        (edit_config(num_layers=1), "has no place for"),
    ],
)
def test_a_wrong_file_gets_a_clear_error_and_leaves_no_cache(folder, cache, spoil, message):
    spoil(folder)
    before = sorted(folder.iterdir())
    with pytest.raises(sparecast.SparecastError, match=message):
        forecast(folder)
    assert not cache.exists() and sorted(folder.iterdir()) == before


@pytest.mark.parametrize("name", ["", "chronos2", "./nowhere", "/no/where", "tiny/typo", "a/b/c"])
def test_a_name_that_is_no_model_is_refused_without_asking_the_hub(folder, name, monkeypatch):
    monkeypatch.chdir(folder.parent)
    with mock.patch.object(source.Hub, "files", side_effect=AssertionError("it asked the hub")):
        ran = cli("forecast", f"pretrained:{name}", "no-data.csv")
    assert ran.status == 2 and "names no pretrained model. Use pretrained:chronos-2" in ran.err


def test_a_download_that_is_not_the_published_file_is_deleted(folder):
    def download(hub, name):
        (path := folder / "downloaded").write_bytes(b"something else")
        return path

    with (
        mock.patch.object(source.Hub, "_download", download),
        pytest.raises(sparecast.SparecastError, match="not the file"),
    ):
        source.PINNED.files()
    assert not (folder / "downloaded").exists()


@pytest.mark.slow
def test_from_the_hub_with_a_cut_download_a_wrong_name_and_then_no_network(folder, cache, tmp_path):
    asked, faults = [], ["garbled", "cut"]

    class Hub(BaseHTTPRequestHandler):
        def do_HEAD(self):
            asked.append(self.path)
            name = self.path.removeprefix("/someone/tiny/resolve/main/")
            content = (folder / name).read_bytes() if name in ("config.json", "model.safetensors") else b""
            self.send_response(200 if content else 404)
            headers = {
                "X-Repo-Commit": "a" * 40,
                "ETag": hashlib.sha256(content).hexdigest(),
                "Content-Length": len(content),
            }
            for key, value in (headers if content else {"X-Error-Code": "RepoNotFound", "Content-Length": 0}).items():
                self.send_header(key, str(value))
            self.end_headers()
            return content

        def do_GET(self):
            content, fault = self.do_HEAD(), faults[0] if faults and "safetensors" in self.path else None
            self.wfile.write({"garbled": bytes(len(content)), "cut": b""}.get(fault, content))

        def log_message(self, *_):
            pass

    def load(name):
        program = "import sparecast, time\ntime.sleep = lambda _: 0\n"
        program += f"try: print(sparecast.load('pretrained:{name}').routes)\n"
        program += "except sparecast.SparecastError as error: print(error)"
        variables = {
            "HF_ENDPOINT": f"http://127.0.0.1:{server.server_port}",
            "HF_HOME": str(tmp_path / "hub"),
            "NO_PROXY": "*",
            "no_proxy": "*",
        }
        return subprocess.run(
            [sys.executable, "-c", program],
            env=os.environ | variables,
            capture_output=True,
            text=True,
            check=True,
            cwd=tmp_path,
        ).stdout

    with ThreadingHTTPServer(("127.0.0.1", 0), Hub) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        assert "Check the name" in load("someone/else")
        for message in ("damaged or cut short", "Cannot download model.safetensors"):
            assert message in load("someone/tiny") and not cache.exists()
            faults.pop(0)
        assert "deep" in load("someone/tiny")
        server.shutdown()
    assert {path.rpartition("/")[2] for path in asked} == {"config.json", "model.safetensors"}
    assert "deep" in load("someone/tiny")
    assert "Check the network" in load("someone/other")
