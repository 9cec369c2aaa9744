import json
import random
import select
import shutil
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from itertools import islice
from unittest import mock

import numpy as np
import pandas as pd
import pytest

import sparecast
from sparecast.core.clock.spelled import spelled_time
from sparecast.edge.streaming import runner
from sparecast.edge.streaming.lines import arrivals
from sparecast.edge.streaming.sqlite import SqliteStore
from support import BIN, ROOT, cli, export_model, fit, one_series

pytestmark = pytest.mark.slow


def line(series, moment, value):
    return json.dumps({"series": series, "time": moment.isoformat(), "value": value}).encode() + b"\n"


@pytest.fixture(scope="module")
def lines(frame):
    return [line(*row) for row in frame.sort_values("ds", kind="stable").values]


def answers(bundle, content, *flags):
    ran = cli("run", bundle, *flags, stdin=content)
    assert ran.status == 0, ran.err
    return [json.loads(text) for text in ran.out.splitlines()]


@contextmanager
def running(*arguments):
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([BIN / "sparecast", "run", *arguments], bufsize=0, **pipes) as process:
        try:
            yield process
        finally:
            process.kill()


def ask(process, content):
    process.stdin.write(content)
    return json.loads(process.stdout.readline())


def test_run_backtest_and_python_streams_agree(bundle, model, frame, lines, csv_file):
    ran, stream = answers(bundle, b"".join(lines)), model.stream()
    for answer, (name, moment, value) in zip(ran, frame.sort_values("ds", kind="stable").values, strict=True):
        pushed = stream.push(name, value, moment)
        expected = (pushed.values.tolist(), pushed.route) if pushed else (None, None)
        assert (answer["series"], answer["time"], answer["values"], answer["route"]) == (
            name,
            moment.isoformat(),
            *expected,
        )
    by_cutoff = {(answer["series"], answer["time"]): answer for answer in ran}
    table = cli("backtest", bundle, csv_file, "--last", 1).table().groupby(["unique_id", "cutoff"]).first()
    assert table["route"].tolist() == [by_cutoff[key]["route"] for key in table.index]
    np.testing.assert_allclose(table["forecast"], [by_cutoff[key]["values"][0] for key in table.index], rtol=1e-6)


def test_csv_lines_give_what_json_lines_give(bundle, frame, lines):
    rows = frame.sort_values("ds", kind="stable")[:90]
    expected, style = answers(bundle, b"".join(lines[:90])), {"index": False, "date_format": "%Y-%m-%dT%H:%M:%S"}
    assert answers(bundle, rows.to_csv(header=False, **style).encode().strip()) == expected
    reordered = rows[["ds", "y", "unique_id"]].to_csv(sep=";", decimal=",", lineterminator="\r\n", **style)
    assert answers(bundle, reordered.encode("utf-8-sig")) == [
        {"header": True, "values": None, "route": None},
        *expected,
    ]


def test_a_bad_line_gets_an_error_with_its_number_and_the_stream_goes_on(bundle, lines):
    bad = [
        b"",
        b"{",
        b"[1]",
        b"\xff\xfe",
        b"a,noon,1",
        b"a,2024-01-01,warm",
        b"a,b,c,d",
        b'a,"x',
        b"x" * 300_000,
        b"[" * 5000,
    ]
    bad += [b'{"series": "a", "time": "2024-01-02"}', b'{"series": [], "value": 1}', b'{"series": "a", "value": 1e999}']
    bad += [b'{"series": "\\ud800", "time": "2024-01-02", "value": 1}', b'{"series": "a", "time": NaN, "value": 1}']
    ran = answers(bundle, b"".join([*lines[:40], b"\n".join(bad) + b"\n", *lines[40:60]]))
    assert [answer["line"] for answer in ran if "error" in answer] == list(range(41, 41 + len(bad)))
    assert [answer for answer in ran if "error" not in answer] == answers(bundle, b"".join(lines[:60]))


@pytest.mark.parametrize(
    "style",
    ["%d/%m/%Y %H:%M:%S", "%m/%d/%y %I:%M %p", "%d.%m.%Y %H:%M", "%b %d, %Y %I %p", "%Y-%b-%d %H:%M", "%Y%m%d%H"],
)
def test_times_are_read_as_the_training_file_wrote_them(style, tmp_path):
    frame = one_series(np.sin(range(400)), "h")[["ds", "y"]]
    frame.to_csv(data := tmp_path / "log.csv", index=False, date_format=style)
    bundle = fit(data, tmp_path / "bundle", lags=4, deep="none")
    spelled, iso = (answers(bundle, sent) for sent in (data.read_bytes(), frame.to_csv(index=False).encode()))
    assert spelled[-1]["values"] and [one | {"time": 0} for one in spelled] == [one | {"time": 0} for one in iso]


@pytest.mark.parametrize(
    ("text", "meant"), [("Nov 2019", "2019-11-01"), ("2019Q3", "2019-07-01"), ("30/04/98 24:00", "1998-05-01")]
)
def test_months_quarters_and_short_years_mean_what_they_do_in_a_file(text, meant):
    assert spelled_time(text, True, False) == pd.Timestamp(meant)


@pytest.mark.parametrize("moment", ["01/02/2024 10:00", "31 Feb 2024", "1 Feb 2024 13:00 PM", "1 Feb 2024 10:00 CET"])
def test_a_time_that_could_be_misread_is_refused_also_on_standard_error(bundle, moment):
    ran = cli("run", bundle, stdin=f"a,{moment},1\n".encode() * 2)
    assert ran.out.count("is not a date and time") == 2 and ran.err.count("Line 1 was refused") == 1


def test_too_many_unknown_series_get_errors_and_late_lines_are_marked(bundle):
    ran = answers(bundle, b"x,2024-01-02,1\ny,2024-01-02,1\nz,2024-01-02,1\nx,2024-01-01T22:00,1\n", "--max-unknown", 2)
    assert "limit of 2" in ran[2]["error"] and ran[3]["late"] and "error" not in ran[1]


def test_a_pipe_that_ends_within_a_line_answers_it_and_stores_nothing(bundle, frame, tmp_path):
    rows, state = frame[:30].to_csv(index=False, header=False).encode().splitlines(keepends=True), tmp_path / "state.db"
    cut = rows[20][: rows[20].rindex(b",") + 2]
    last = answers(bundle, b"".join([*rows[:20], cut]), "--state", state)[-1]
    assert last["stored"] is False and last["values"] == answers(bundle, b"".join([*rows[:20], cut]))[-1]["values"]
    assert answers(bundle, b"".join(rows[20:]), "--state", state) == answers(bundle, b"".join(rows))[20:]


def test_a_last_line_of_a_file_or_of_json_needs_no_line_end(bundle, frame, lines, tmp_path):
    rows = frame[:21].to_csv(index=False, header=False).encode().splitlines(keepends=True)
    (tmp_path / "log.csv").write_bytes(b"".join(rows[:19]).strip())
    with (tmp_path / "log.csv").open("rb") as file:
        subprocess.run([BIN / "sparecast", "run", bundle, "--state", tmp_path / "state.db"], stdin=file, check=True)
    assert "stored" not in answers(bundle, line(*frame.values[19]).strip(), "--state", tmp_path / "state.db")[0]
    assert answers(bundle, rows[20], "--state", tmp_path / "state.db") == answers(bundle, b"".join(rows))[20:]


@pytest.mark.parametrize("flags", [(), ("--learn", "--level", "90", "--quantiles", "0.2,0.5")])
def test_after_kills_at_random_moments_the_output_equals_an_unbroken_run(bundle, lines, tmp_path, flags):
    rng, received = random.Random(0), []

    def feed(process, waiting, pause):
        with suppress(OSError):
            for start in range(0, len(waiting), 5):
                process.stdin.write(b"".join(waiting[start : start + 5]))
                time.sleep(pause)

    for kill in range(20):
        with running(bundle, "--state", tmp_path / "state.db", *flags) as process:
            feeder = threading.Thread(target=feed, args=(process, lines[len(received) :][:125], rng.choice([0, 0.001])))
            feeder.start()
            output = process.stdout.read(1) if kill % 5 else b""  # every fifth kill may fall in the start-up
            time.sleep(rng.uniform(0, 0.01 if output else 0.3))
            process.kill()
            feeder.join()
            whole = (output + process.stdout.read()).split(b"\n")[:-1]
            received += map(json.loads, whole[: rng.randint(len(whole) // 2, len(whole))])  # some die with the reader
    assert 100 < len(received) < len(lines)
    received += answers(bundle, b"".join(lines[len(received) :]), "--state", tmp_path / "state.db", *flags)
    assert received == answers(bundle, b"".join(lines), *flags)


def fleet(frame, series, steps):
    """Lines in time order. Training never saw these series."""
    rows = frame[:steps].values
    return [line(f"m{number}", moment, value + number) for _, moment, value in rows for number in range(series)]


def test_kills_between_the_writes_of_a_long_batch_change_no_answer(bundle, frame, tmp_path):
    """With a file for input, every line is waiting. The limit refuses the last series, whenever each is stored."""
    sent, state, received, rng = fleet(frame, 100, 150), tmp_path / "state.db", [], random.Random(0)
    sent.insert(5000, b"not a line\n")
    log, flags = tmp_path / "state.db-wal", ("--state", state, "--max-unknown", "99")

    def commits():
        with suppress(FileNotFoundError):
            return log.stat().st_mtime_ns

    for kill in range(6):
        (tmp_path / "rest").write_bytes(b"".join(sent[len(received) :]))
        command = [BIN / "sparecast", "run", bundle, *flags]
        with (
            (tmp_path / "rest").open("rb") as rest,
            subprocess.Popen(command, stdin=rest, stdout=subprocess.PIPE, bufsize=0) as process,
        ):
            if kill < 3:  # while it stores, and so before its first answer
                seen = {commits()}
                while len(seen) < 8 and not select.select([process.stdout], [], [], 0.001)[0]:
                    seen.add(commits())
            else:  # while it answers, as the pipe is full
                received += [json.loads(process.stdout.readline()) for _ in range(rng.randint(1, 1500))]
            process.kill()
    received += answers(bundle, b"".join(sent[len(received) :]), *flags)
    expected = answers(bundle, b"".join(sent), *flags[2:])
    assert sum("error" in answer for answer in expected) == 151
    assert [answer | {"line": 0} for answer in received] == [answer | {"line": 0} for answer in expected]


def test_waiting_lines_of_many_series_share_the_write_of_each_record(bundle, frame, tmp_path, monkeypatch):
    sent, saved, save = b"".join(fleet(frame, 300, 30)), [], SqliteStore._save
    monkeypatch.setattr(SqliteStore, "_save", lambda *given, **named: saved.append(save(*given, **named)))
    monkeypatch.setattr("sparecast.cli.edge._input_is_waiting", lambda: True)
    assert answers(bundle, sent, "--state", tmp_path / "state.db") == answers(bundle, sent)
    assert 300 <= len(saved) < 350


def test_a_lone_line_is_stored_and_answered_while_the_next_is_still_coming(bundle, lines, tmp_path):
    expected, flags = answers(bundle, b"".join(lines[:60])), ("--state", tmp_path / "state.db")
    with running(bundle, *flags) as process:
        assert [ask(process, sent) for sent in lines[:50]] == expected[:50]
        assert ask(process, lines[50] + lines[51][:9]) == expected[50]
        assert ask(process, lines[51][9:]) == expected[51]
    assert answers(bundle, b"".join(lines[52:60]), *flags) == expected[52:]


def test_a_header_is_stored_only_once_the_lines_before_it_are_answered(bundle, frame, tmp_path, monkeypatch):
    rows, state = frame[:30], ("--state", tmp_path / "state.db")
    sent = (
        rows[:20].to_csv(index=False, header=False) + rows[20:][["y", "ds", "unique_id"]].to_csv(index=False)
    ).encode()
    with monkeypatch.context() as patch:
        patch.setattr(runner, "observe", mock.Mock(side_effect=sparecast.SparecastError("The disk is full.")))
        assert cli("run", bundle, *state, stdin=sent).out == ""
    assert answers(bundle, sent, *state) == answers(bundle, sent)


def test_a_full_disk_stores_no_line_without_a_time_that_it_does_not_answer(tmp_path, monkeypatch):
    bundle = fit(pd.DataFrame({"ds": range(300), "y": np.sin(range(300))}), tmp_path / "bundle", lags=4, deep="none")
    sent = [f'{{"series": "m{at % 100}", "value": {at % 17}}}\n'.encode() for at in range(1500)]
    state, writes, observe = ("--state", tmp_path / "state.db"), iter(range(3)), runner.observe

    def until_full(*given, **named):
        if next(writes, None) is None:
            raise sparecast.SparecastError("The disk is full.")
        return observe(*given, **named)

    monkeypatch.setattr("sparecast.cli.edge._input_is_waiting", lambda: True)
    with monkeypatch.context() as patch:
        patch.setattr(runner, "observe", until_full)
        first = [json.loads(text) for text in cli("run", bundle, *state, stdin=b"".join(sent)).out.splitlines()]
    assert 0 < len(first) < len(sent)
    assert first + answers(bundle, b"".join(sent[len(first) :]), *state) == answers(bundle, b"".join(sent))


def test_the_lines_before_a_broken_input_are_handed_over_to_be_answered():
    arriving = arrivals(mock.Mock(side_effect=[b"1\n2\n3", ConnectionResetError]), lambda: True)
    assert list(islice(arriving, 3)) == [(b"1", True), (b"2", True), None]
    with pytest.raises(ConnectionResetError):
        next(arriving)


def test_a_replaced_bundle_is_picked_up_and_a_damaged_one_is_not(bundle, frame, tmp_path):
    path, rows = shutil.copytree(bundle, tmp_path / "b"), frame[:40].values
    shorter = sparecast.train(frame, lags=4, deep="none", progress=False)
    with running(path) as process:
        assert len([ask(process, line(*row)) for row in rows[:30]][-1]["values"]) == 2  # each is answered at once
        (path / "model.onnx").write_bytes(b"damaged")
        assert len(ask(process, line(*rows[30]))["values"]) == 2
        assert b"Keeping the old bundle" in process.stderr.readline()
        fit(one_series(np.arange(50.0), freq="D"), path)
        assert len(ask(process, line(*rows[31]))["values"]) == 2
        assert b"steps of 1 day" in process.stderr.readline()
        expected = (
            sparecast.load(export_model(shorter, path)).forecast(frame["y"][:33], "a", frame["ds"][32]).values.tolist()
        )
        assert ask(process, line(*rows[32]))["values"] == expected


def test_the_order_of_columns_survives_a_restart(bundle, frame, tmp_path):
    header, *rows = frame[["y", "unique_id", "ds"]][:30].to_csv(index=False).encode().splitlines(keepends=True)
    answers(bundle, b"".join([header, *rows[:20]]), "--state", tmp_path / "state.db")
    resumed = answers(bundle, b"".join(rows[20:]), "--state", tmp_path / "state.db")
    assert resumed == answers(bundle, b"".join([header, *rows]))[21:]


def test_lines_that_are_piped_again_count_no_sale_twice(tmp_path):
    frame = one_series(np.random.default_rng(0).uniform(50, 100, 601).round(2))
    bundle = fit(frame[:400], tmp_path / "bundle", absent="zero", lags=24, deep="none")
    sent, state = [line(*row) for row in frame.values], ("--state", tmp_path / "state.db", "--learn")
    first = answers(bundle, b"".join(sent[:600]), *state)
    again = answers(bundle, b"".join(sent[200:600]), *state)
    assert all(answer.get("late") or answer == before for answer, before in zip(again, first[200:], strict=True))
    assert answers(bundle, sent[600], *state) == answers(bundle, b"".join(sent), "--learn")[-1:]


def test_a_line_of_nested_json_is_read_as_training_read_it(tmp_path):
    case = ROOT / "tests/cases/tasmota-sensor.jsonl"
    flags = ("--deep", "none", "--value", "ENERGY.Power", "--past", "ENERGY.Voltage")
    assert cli("train", case, "-o", tmp_path / "bundle", *flags).status == 0
    *_, answer, refused = answers(tmp_path / "bundle", case.read_bytes() + b'{"Time": "2024-01-04", "ENERGY": {}}\n')
    assert (answer["series"], answer["time"]) == ("ENERGY.Power", "2024-01-03T10:15:00")
    assert answer["values"] == pytest.approx([354], abs=25) and '"ENERGY.Power"' in refused["error"]


def test_the_series_outranks_an_id_beside_it_in_either_order(bundle):
    fields = ['"series": "a"', '"id": 0', '"time": "2024-01-01", "value": 1']
    sent = "".join(f"{{{', '.join(order)}}}\n" for order in (fields, fields[::-1]))
    assert [answer["series"] for answer in answers(bundle, sent.encode())] == ["a", "a"]
