"""What a stream writes to its file."""

import shutil
import sqlite3
from contextlib import closing

import pytest

import sparecast
from sparecast.edge.streaming.record import STATE_VERSION
from sparecast.edge.streaming.stream import observe
from support import ROOT, covariate_data, export_model, hourly_frame


def bytes_logged_by_each(stream, state, pushes):
    """How much each push adds to the write-ahead log. A reader keeps SQLite from starting that log again."""
    log = state.with_name(f"{state.name}-wal")
    with closing(sqlite3.connect(state, isolation_level=None)) as reader:
        reader.execute("BEGIN")
        reader.execute("SELECT * FROM about").fetchall()
        sizes = []
        for push in pushes:
            stream.push(*push)
            sizes.append(log.stat().st_size)
    return (sizes[-1] - sizes[0]) / (len(sizes) - 1)


@pytest.mark.slow
def test_an_observation_writes_a_few_small_pages_whatever_the_window(tmp_path):
    frame = hourly_frame(1500)[:1500]
    trained = sparecast.train(frame, lags=336, horizon=24, deep="none", progress=False)
    pushes = [(name, value, time) for name, time, value in frame.values]
    with sparecast.load(export_model(trained, tmp_path / "b")).stream(tmp_path / "state.db", level=90) as stream:
        for push in pushes[:400]:
            stream.push(*push)
    with sparecast.load(tmp_path / "b").stream(tmp_path / "state.db", level=90) as stream:
        assert 1000 < bytes_logged_by_each(stream, tmp_path / "state.db", pushes[400:600]) < 5000


def test_covariates_do_not_make_the_whole_record_move(tmp_path):
    load, _ = covariate_data(days=25)
    load = load[load["unique_id"] == "a"]
    trained = sparecast.train(load, past="price", lags=24, deep="none", progress=False)
    pushes = [(name, value, time, {"price": price}) for name, time, value, price in load.values]
    model = sparecast.load(export_model(trained, tmp_path / "b"))
    with model.stream(tmp_path / "state.db") as stream:
        for push in pushes[:400]:
            stream.push(*push)
    with model.stream(tmp_path / "state.db") as stream:
        assert 1000 < bytes_logged_by_each(stream, tmp_path / "state.db", pushes[400:]) < 5000


def test_the_write_ahead_log_is_moved_into_the_file_and_does_not_grow_for_ever(model, frame, tmp_path):
    with model.stream(tmp_path / "state.db") as stream:
        for name, time, value in frame[:1600].values:
            stream.push(name, value, time)
        assert (tmp_path / "state.db-wal").stat().st_size < 2.5e6


@pytest.mark.parametrize("shared", [False, True])
def test_a_released_file_gets_small_pages_once_nobody_else_has_it_open(tmp_path, shared):
    folder = ROOT / "tests/fixtures/bundle-1-state-1"
    model, state = sparecast.load(folder / "bundle"), shutil.copy(folder / "state.db", tmp_path)

    def pragmas():
        with closing(sqlite3.connect(state)) as db:
            return [
                db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("page_size", "user_version", "journal_mode")
            ]

    if shared:
        with closing(sqlite3.connect(state)) as other:
            other.execute("SELECT * FROM about").fetchall()
            model.stream(state).close()
            assert pragmas() == [4096, STATE_VERSION, "wal"]
    model.stream(state).close()
    assert pragmas() == [512, STATE_VERSION, "wal"]


def test_a_write_reaches_the_disk_itself_on_macos_too(model, tmp_path):
    with model.stream(tmp_path / "state.db") as stream:
        settings = [stream._store._db.execute(f"PRAGMA {name}").fetchone() for name in ("synchronous", "fullfsync")]
    assert settings == [(2,), (1,)]


def test_writes_to_the_other_tables_are_checkpointed_too(model, tmp_path):
    with model.stream(tmp_path / "state.db") as stream:
        for number in range(1500):
            stream._store.header(b"time,value,%d" % number)
        assert (tmp_path / "state.db-wal").stat().st_size < 700_000


def test_two_streams_on_one_file_see_each_others_values_and_a_refused_batch_leaves_none(model, frame, tmp_path):
    rows, alone = [("a", value, time) for _, time, value in frame[:60].values], model.stream()
    with model.stream(tmp_path / "state.db") as one, model.stream(tmp_path / "state.db", max_unknown=0) as other:
        for at, row in enumerate(rows):
            refused = [other._observer.check(name, 99.0, row[2]) for name in ("a", "stranger")]
            with pytest.raises(sparecast.SparecastError, match="never saw"):
                observe(other._observer, other._store, refused, whole=True)
            assert repr((one if at % 5 < 2 else other).push(*row)) == repr(alone.push(*row))
