"""`sparecast run --mqtt` against a real mosquitto."""

import json
import os
import signal
import sqlite3
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import datetime

import pytest
from paho.mqtt import publish, subscribe

import sparecast
from servers import free_port, mosquitto
from sparecast.edge.mqtt.topics import Topics
from support import BIN, cli, fit, one_series, program

pytestmark = pytest.mark.slow

HOST = "127.0.0.1"


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@contextmanager
def runner(bundle, url, folder, *topics, **variables):
    """Yields the process once it has subscribed. `answers()` reads what it and those before it in `folder` printed."""
    flags = ["--mqtt", url, "--state", folder / "state.db", *(f"--topic={topic}" for topic in topics)]
    with (folder / "out").open("ab") as out, (folder / "err").open("wb") as err:
        process = subprocess.Popen(
            [BIN / "sparecast", "run", bundle, *flags], stdout=out, stderr=err, env=os.environ | variables
        )
    process.answers = lambda: [json.loads(line) for line in (folder / "out").read_text().split("\n")[:-1]]
    try:
        wait_until(lambda: "Subscribed" in (folder / "err").read_text() or process.poll() is not None)
        yield process
    finally:
        process.kill()
        process.wait()


def send(port, *messages, retain=False, **options):
    publish.multiple([(topic, payload, 1, retain) for topic, payload in messages], HOST, port, **options)


def retained(port, topic):
    """It waits until there is one."""
    while not (message := subscribe.simple(topic, hostname=HOST, port=port)).retain:
        pass
    return json.loads(message.payload)


def test_a_broker_restart_and_a_killed_runner_change_no_forecast(bundle, model, frame, tmp_path):
    rows = frame[frame["unique_id"] != "c"].sort_values("ds", kind="stable")[:900]
    stream, messages, expected = model.stream(), [], {}
    for series, moment, value in rows.itertuples(index=False):
        messages.append((f"site/{series}/load", json.dumps({"time": moment.isoformat(), "value": value})))
        forecast = stream.push(series, value, moment)
        expected[series, moment.isoformat()] = forecast and forecast.values.tolist()
    port = free_port()
    arguments = bundle, f"mqtt://{HOST}:{port}", tmp_path, "site/+/load"
    with mosquitto(port, tmp_path) as broker, runner(*arguments) as process:
        send(port, *messages[:300], retain=True)  # the last of these come again with each new subscription
        wait_until(lambda: len(process.answers()) >= 200)
        broker.terminate()
        broker.wait()
        with mosquitto(port, tmp_path):
            send(port, *messages[300:400])
            wait_until(lambda: len(process.answers()) >= 400)
            process.send_signal(signal.SIGSTOP)
            send(port, *messages[400:700])
            process.send_signal(signal.SIGCONT)
            wait_until(lambda: len(process.answers()) >= 420)
            process.kill()
            send(port, *messages[700:])
            with runner(*arguments) as process:

                def answered():
                    return {
                        (line["series"], line["time"]): line["values"]
                        for line in process.answers()
                        if "late" not in line
                    }

                wait_until(lambda: len(answered()) == len(expected))
                assert answered() == expected
                send(port, ("site/a/load", "fence"))
                wait_until(lambda: "error" in process.answers()[-1])
                assert retained(port, "sparecast/forecast/b")["values"] == list(expected.values())[-1]


def test_bare_numbers_count_once_whether_retained_or_sent_again(tmp_path):
    frame = one_series([1.0, 2.0, 4.0] * 200, "30D", name="rain")
    bundle = fit(
        frame.assign(ds=frame["ds"] - (frame["ds"].max() - datetime.now())), tmp_path / "b", agg="sum", deep="none"
    )
    port = free_port()
    arguments = bundle, f"mqtt://{HOST}:{port}", tmp_path, "#"

    def total():
        with sparecast.load(bundle).stream(tmp_path / "state.db") as stream:
            return stream._store.update(["rain"], lambda states, _: states["rain"].current.window[-1])

    with mosquitto(port, tmp_path):
        send(port, ("garden/rain", "1000"), retain=True)
        with runner(*arguments) as process:
            send(
                port,
                ("garden/rain", "2.5"),
                ("garden/rain", "1,5"),
                ("roof/rain", "7"),
                ("garden/rain", b"\xff"),
                retain=True,
            )
            wait_until(lambda: len(process.answers()) == 4)
            assert [("error" in line) for line in process.answers()] == [False, True, True, True] and total() == 2.5
        # With its output full, the runner stops between storing a reading and acknowledging it.
        reader, writer = os.pipe()
        os.set_blocking(writer, False)
        with pytest.raises(BlockingIOError):
            while True:
                os.write(writer, b"\n")
        os.set_blocking(writer, True)
        send(port, *[(topic, "") for topic in ("garden/rain", "roof/rain")], retain=True)
        send(port, ("garden/rain", "4"))
        flags = ["--mqtt", arguments[1], "--state", tmp_path / "state.db", "--topic", "#"]
        with subprocess.Popen([BIN / "sparecast", "run", bundle, *flags], stdout=writer) as blocked:
            try:
                wait_until(lambda: total() > 2.5)
            finally:
                blocked.kill()
        os.close(reader), os.close(writer)
        with runner(*arguments) as process:
            send(port, ("roof/rain", "7"), ("garden/rain", "fence"))
            wait_until(lambda: "fence" in process.answers()[-1].get("error", ""))
            assert total() == 6.5 and sum("values" in line for line in process.answers()) >= 2
            assert not any("sparecast/" in json.dumps(line) for line in process.answers())
    with closing(sqlite3.connect(tmp_path / "state.db")) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (4,)


def test_tls_and_a_password_work_and_stay_out_of_the_logs(bundle, tmp_path):
    certificate, key, passwords, port = tmp_path / "cert.pem", tmp_path / "key.pem", tmp_path / "passwords", free_port()
    request = f"req -x509 -newkey rsa:2048 -nodes -subj /CN=broker -addext subjectAltName=IP:{HOST}".split()
    subprocess.run([program("openssl"), *request, "-keyout", key, "-out", certificate], check=True, capture_output=True)
    subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, "meter-7", "hunter2"], check=True)
    right = {"CA": str(certificate), "USERNAME": "meter-7", "PASSWORD": "hunter2"}
    with mosquitto(port, tmp_path, f"certfile {certificate}\nkeyfile {key}\npassword_file {passwords}"):
        for change, fault in (({"CA": ""}, "not trusted"), ({"PASSWORD": "hunter3"}, "refused"), ({}, "Subscribed")):
            variables = {f"SPARECAST_MQTT_{name}": value for name, value in (right | change).items()}
            with runner(bundle, f"mqtts://{HOST}:{port}", tmp_path, "site/#", **variables) as process:
                if change:
                    assert process.wait() == 2
                else:
                    login = {"auth": {"username": "meter-7", "password": "hunter2"}, "tls": {"ca_certs": certificate}}
                    send(port, ("site/a", "21.5"), **login)
                    wait_until(process.answers)
            logs = (tmp_path / "err").read_text() + (tmp_path / "out").read_text()
            assert fault in logs and "hunter" not in logs and "meter-7" not in logs


@pytest.mark.parametrize(
    ("flags", "fault"),
    [
        (["--mqtt", f"mqtt://me:hunter2@{HOST}:1", "--topic", "a"], "SPARECAST_MQTT_PASSWORD"),
        (["--mqtt", HOST, "--topic", "a"], "mqtt://HOST"),
        (["--mqtt", f"mqtt://{HOST}:1"], "needs a --topic"),
        (["--topic", "a"], "need --mqtt"),
        (["--mqtt", f"mqtt://{HOST}:1", "--topic", "a/#/b"], "is no filter"),
        (["--mqtt", f"mqtt://{HOST}:1", "--topic", "a/+", "--topic", "+/b"], "overlap"),
        (["--mqtt", f"mqtt://{HOST}:1", "--topic", "sparecast/forecast/#"], "where forecasts are published"),
    ],
)
def test_wrong_flags_are_named(bundle, flags, fault):
    ran = cli("run", bundle, *flags)
    assert ran.status == 2 and fault in ran.err and "hunter2" not in ran.err


@pytest.mark.parametrize(
    ("wanted", "topic", "known", "series"),
    [
        ("site/+/load", "site/a/load", ["a", "load"], "a"),
        ("site/#", "site/hall/1", ["hall/1", "1"], "hall/1"),
        ("#", "site/a", ["a", "b"], "a"),
        ("site/meter", "site/meter", ["load"], "load"),
        ("site/+", "site/meter", ["load"], "site/meter"),
    ],
)
def test_the_topic_names_the_series(wanted, topic, known, series):
    assert Topics([wanted], None).series_of(topic, known) == series


def test_an_id_stays_text_in_a_topic():
    assert Topics(["a"], "out/").for_forecast("Zähler #1+2\0%") == "out/Zähler %231%2B2%00%25"


def test_a_forecast_that_the_broker_refuses_holds_up_no_other_series(bundle, frame, tmp_path):
    readings = [{"time": moment.isoformat(), "value": 10.0} for moment in frame["ds"][:30]]
    messages = [("in", json.dumps(reading | {"series": series})) for reading in readings for series in ("x" * 300, "a")]
    with (
        mosquitto(port := free_port(), tmp_path, "allow_anonymous true\nmax_packet_size 600"),
        runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "in"),
    ):
        send(port, *messages)
        wait_until(lambda: retained(port, "sparecast/forecast/a")["time"] == readings[-1]["time"])
    assert "only printed" in (tmp_path / "err").read_text()


def test_a_retained_reading_does_not_bring_back_an_old_forecast(bundle, frame, tmp_path):
    times = [moment.isoformat() for moment in frame["ds"][:20]]
    messages = [("a", json.dumps({"time": moment, "value": None if moment == times[-1] else 10.0})) for moment in times]
    with mosquitto(port := free_port(), tmp_path):
        with runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "a") as process:
            send(port, *messages[:15], retain=True)
            send(port, *messages[15:])
            wait_until(lambda: retained(port, "sparecast/forecast/a")["time"] == times[-1])
        with runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "a") as process:
            for fence in ("one", "two"):
                send(port, ("a", fence))
                wait_until(lambda: fence in process.answers()[-1].get("error", ""))  # noqa: B023
            assert retained(port, "sparecast/forecast/a")["time"] == times[-1]
