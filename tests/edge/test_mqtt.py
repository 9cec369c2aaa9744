"""`sparecast run --mqtt` against a real mosquitto."""

import json
import os
import re
import signal
import socket
import sqlite3
import ssl
import subprocess
import threading
import time
from contextlib import ExitStack, closing, contextmanager
from datetime import datetime, timedelta

import jinja2
import pytest
from paho.mqtt import publish, subscribe

import sparecast
from servers import free_port, mosquitto
from sparecast.edge.mqtt import tls
from sparecast.edge.mqtt.ledger import Ledger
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
def runner(bundle, url, folder, *topics, flags=(), **variables):
    """Yields the process once it has subscribed. `answers()` reads what it and those before it in `folder` printed."""
    flags = ["--mqtt", url, "--state", folder / "state.db", *flags, *(f"--topic={topic}" for topic in topics)]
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


def test_bare_numbers_count_once_whether_retained_or_sent_again(monthly_sums, tmp_path):
    bundle, port = monthly_sums, free_port()
    arguments = bundle, f"mqtt://{HOST}:{port}", tmp_path, "#"

    def total():
        return stored_sum(bundle, tmp_path)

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


def test_numbered_series_on_one_topic_stay_apart_and_two_devices_cannot_share_one():
    gateway, devices = Topics(["in"], None), Topics(["+/status"], None)
    assert [gateway.series_of("in", ["1"], channel) for channel in ("7", "1")] == ["7", "1"]
    assert devices.series_of("hall/status", ["0"], "0") == "0"
    with pytest.raises(sparecast.SparecastError, match="both name the series"):
        devices.series_of("kitchen/status", ["0"], "0")


def test_a_delivery_is_forgotten_before_its_number_comes_round_again(model, tmp_path):
    with model.stream(tmp_path / "state.db") as stream:
        ledger, noted = Ledger(stream._store, ""), []
        ledger.pending = [(500, 1, "noon")]
        for hour, ledger.latest_number in enumerate(range(500, 2**16, 5000)):
            stream.push("a", 1.0, datetime(2024, 1, 1, hour))
            ledger.pending.clear()
            noted.append(ledger.arrival(500, 1))
    assert noted[:4] == ["noon"] * 4 and noted[-1] is None


def test_no_wildcard_stands_for_a_brokers_own_topics():
    topics = Topics(["#", "$SYS/broker/load/+"], None)
    assert topics.series_of("$SYS/broker/load/sent", ["sent", "broker/load/sent"]) == "sent"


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


@pytest.fixture(scope="module")
def monthly_sums(tmp_path_factory):
    """Its newest step is now, and lasts for the whole of a test."""
    frame = one_series([1.0, 2.0, 4.0] * 200, "30D", name="rain")
    frame["ds"] -= frame["ds"].max() - datetime.now()
    return fit(frame, tmp_path_factory.mktemp("sums") / "bundle", agg="sum", deep="none")


def stored_sum(bundle, folder):
    with sparecast.load(bundle).stream(folder / "state.db") as stream:
        return stream._store.update(["rain"], lambda states, _: states["rain"].current.window[-1] if states else 0)


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGKILL], ids=["broker restarts", "runner killed too"])
def test_ten_thousand_bare_payloads_sum_exactly_over_three_restarts_of_the_broker(monthly_sums, tmp_path, stop):
    port = free_port()
    arguments = monthly_sums, f"mqtt://{HOST}:{port}", tmp_path, "rain"
    with ExitStack() as stack:
        broker, process = stack.enter_context(mosquitto(port, tmp_path)), stack.enter_context(runner(*arguments))
        process.send_signal(signal.SIGSTOP)
        send(port, *[("rain", "1")] * 10_000, ("rain", "fence"))
        process.send_signal(signal.SIGCONT)
        for answered in (1000, 3500, 6000):
            wait_until(lambda: (tmp_path / "out").read_bytes().count(b"\n") >= answered)  # noqa: B023
            broker.terminate()
            broker.wait()
            assert stored_sum(monthly_sums, tmp_path) < 10_000
            if stop == signal.SIGKILL:
                process.kill()
            broker = stack.enter_context(mosquitto(port, tmp_path))
            process = stack.enter_context(runner(*arguments)) if stop == signal.SIGKILL else process
        wait_until(lambda: b"fence" in (tmp_path / "out").read_bytes())
        assert stored_sum(monthly_sums, tmp_path) == 10_000


def test_a_broker_that_crashes_repeats_and_loses_bare_payloads_but_repeats_no_timed_one(monthly_sums, tmp_path):
    """It goes back to its last save: messages that were queued then come again, and later ones are gone."""
    port, now = free_port(), datetime.now()
    timed = [json.dumps({"time": (now + timedelta(seconds=at)).isoformat(), "value": 1000}) for at in range(5)]
    arguments = monthly_sums, f"mqtt://{HOST}:{port}", tmp_path, "rain"
    with mosquitto(port, tmp_path) as broker:
        with runner(*arguments):
            pass
        send(port, *[("rain", payload) for payload in ["1", "1", *timed]])
        broker.send_signal(signal.SIGUSR1)
        wait_until((tmp_path / "mosquitto.db").exists)
        with runner(*arguments) as process:
            wait_until(lambda: len(process.answers()) == 7)
        send(port, ("rain", "50"))
        broker.kill()
    with mosquitto(port, tmp_path), runner(*arguments) as process:
        send(port, ("rain", "fence"))
        wait_until(lambda: "error" in process.answers()[-1])
    assert stored_sum(monthly_sums, tmp_path) == 5004


def test_a_payloads_id_is_the_devices_channel_and_does_not_merge_devices(bundle, tmp_path):
    def shelly(channel):
        return json.dumps({"id": channel, "source": "init", "value": 8.9, "aenergy": {"total": 6.5}})

    sent = [("a", 0), ("b", 0), ("hall", 0), ("hall", 1), ("a", 1), ("other", "c"), ("17", 17)]
    with mosquitto(port := free_port(), tmp_path), runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "+/status") as run:
        send(port, *[(f"{device}/status", shelly(channel)) for device, channel in sent])
        wait_until(lambda: len(run.answers()) == len(sent))
    assert [line.get("series") for line in run.answers()] == [
        "a",
        "b",
        "hall/status",
        "hall/status/1",
        "a/status/1",
        "c",
        "17",
    ]


def test_home_assistant_discovers_each_series_and_sees_a_dead_runner_as_unavailable(bundle, frame, tmp_path):
    name = "Küche {{ 1 }}/#"
    readings = [{"series": name, "time": moment.isoformat(), "value": 10.0} for moment in frame["ds"][:14]]

    def newest(topic):
        return subscribe.simple(topic, hostname=HOST, port=port)

    with mosquitto(port := free_port(), tmp_path):
        with runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "#", flags=["--home-assistant"]) as process:
            send(port, *[("in", json.dumps(reading)) for reading in readings])
            wait_until(lambda: len(process.answers()) >= len(readings))
            topic = newest("homeassistant/sensor/+/config").topic
            config = retained(port, topic)
            assert re.fullmatch(r"homeassistant/sensor/([a-zA-Z0-9_-]+)/config", topic)[1] == config["unique_id"]
            assert config["device"]["name"] == name and config["device"]["identifiers"]
            state = jinja2.Template(config["value_template"]).render(value_json=retained(port, config["state_topic"]))
            assert float(state) == pytest.approx(10, abs=1)
            assert newest(config["availability_topic"]).payload == b"online"
            send(port, ("in", "fence"))
            wait_until(lambda: "error" in process.answers()[-1])
            assert len(process.answers()) == len(readings) + 1  # it reads none of its own messages
        wait_until(lambda: newest(config["availability_topic"]).payload == b"offline")


def test_a_forecast_that_the_access_list_forbids_is_noted(bundle, frame, tmp_path):
    (tmp_path / "acl").write_text("topic readwrite in\n")
    readings = [{"series": "a", "time": moment.isoformat(), "value": 10.0} for moment in frame["ds"][:20]]
    with (
        mosquitto(port := free_port(), tmp_path, f"allow_anonymous true\nacl_file {tmp_path / 'acl'}"),
        runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "in") as process,
    ):
        send(port, *[("in", json.dumps(reading)) for reading in readings], ("in", "fence"))
        wait_until(lambda: "Not authorized" in (tmp_path / "err").read_text() and "fence" in str(process.answers()))
    assert (tmp_path / "err").read_text().count("sparecast/forecast/a") == 1


@pytest.mark.parametrize("refusal", [b"\x20\x02\x00\x01", b""], ids=["says so", "hangs up"])
def test_a_broker_that_knows_only_the_older_protocol_is_spoken_to_in_that(bundle, tmp_path, refusal):
    versions = []

    def old_broker():
        for _ in range(2):
            with listener.accept()[0] as link:
                versions.append((packet := link.recv(1000))[packet.index(b"MQTT") + 4])
                link.sendall(refusal if versions[-1] == 5 else b"\x20\x02\x00\x00")
                if versions[-1] != 5:
                    link.sendall(b"\x90\x03" + link.recv(1000)[2:4] + b"\x01")
                    link.recv(1000)

    with socket.create_server((HOST, 0)) as listener:
        threading.Thread(target=old_broker, daemon=True).start()
        with runner(bundle, f"mqtt://{HOST}:{listener.getsockname()[1]}", tmp_path, "in"):
            assert versions == [5, 4] and "No link" not in (tmp_path / "err").read_text()


@pytest.fixture(scope="module")
def certificates(tmp_path_factory):
    """As the manual page mosquitto-tls makes them."""
    folder = tmp_path_factory.mktemp("certificates")
    commands = ["req -new -x509 -days 2 -extensions v3_ca -nodes -subj /CN=authority -keyout ca.key -out ca.crt"]
    for name, common_name in (("server", "localhost"), ("client", "meter")):
        commands += [
            f"req -new -nodes -subj /CN={common_name} -keyout {name}.key -out {name}.csr",
            f"x509 -req -in {name}.csr -CA ca.crt -CAkey ca.key -CAcreateserial -days 2 -out {name}.crt",
        ]
    for command in commands:
        subprocess.run([program("openssl"), *command.split()], cwd=folder, check=True, capture_output=True)
    return folder


def tls_settings(folder):
    files = {"cafile": "ca.crt", "certfile": "server.crt", "keyfile": "server.key"}
    return "allow_anonymous true\n" + "\n".join(f"{setting} {folder / name}" for setting, name in files.items())


def test_an_authority_by_mosquittos_recipe_is_trusted_where_python_is_strict(certificates, tmp_path, monkeypatch):
    def as_from_python_3_13(make=ssl.create_default_context, **options):
        context = make(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT
        return context

    def shake_hands(context):
        with socket.create_connection((HOST, port)) as link:
            context.wrap_socket(link, server_hostname="localhost").close()

    monkeypatch.setattr(ssl, "create_default_context", as_from_python_3_13)
    monkeypatch.setenv("SPARECAST_MQTT_CA", str(certificates / "ca.crt"))
    with mosquitto(port := free_port(), tmp_path, tls_settings(certificates)):
        with pytest.raises(ssl.SSLCertVerificationError):
            shake_hands(ssl.create_default_context(cafile=certificates / "ca.crt"))
        shake_hands(tls.context())


@pytest.mark.parametrize(
    ("host", "files", "said"),
    [
        ("localhost", {}, "wants a client certificate"),
        (HOST, {}, "use the host name that the certificate was made for"),
        ("localhost", {"CERT": "client.crt", "KEY": "client.key"}, "Subscribed"),
    ],
)
def test_a_fault_of_tls_is_named_with_its_remedy(bundle, certificates, tmp_path, host, files, said):
    variables = {f"SPARECAST_MQTT_{key}": str(certificates / name) for key, name in (files | {"CA": "ca.crt"}).items()}
    with (
        mosquitto(port := free_port(), tmp_path, tls_settings(certificates) + "\nrequire_certificate true"),
        runner(bundle, f"mqtts://{host}:{port}", tmp_path, "in", **variables),
    ):
        assert said in (tmp_path / "err").read_text()


def test_rejected_messages_do_not_grow_the_write_ahead_log(bundle, tmp_path):
    with mosquitto(port := free_port(), tmp_path), runner(bundle, f"mqtt://{HOST}:{port}", tmp_path, "#") as process:
        for count in range(1, 61):  # one at a time, so that they share no write
            send(port, ("in", "1e999"))
            wait_until(lambda: (tmp_path / "out").read_bytes().count(b"\n") == count)  # noqa: B023
        assert "error" in process.answers()[-1] and (tmp_path / "state.db-wal").stat().st_size < 50_000
