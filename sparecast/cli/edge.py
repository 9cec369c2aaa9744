"""`run` and `profile`."""

import json
import os
import select
import stat
import sys
from functools import partial
from typing import Any

import click

from sparecast.cli import options
from sparecast.cli.output import note
from sparecast.core import extras


@click.command()
@click.argument("bundle")
@click.option("--state", metavar="FILE", help="Keep each series' window and budget here, to survive restarts.")
@click.option("--level", type=float, help="Add an interval that should hold this percentage of values.")
@click.option("--quantiles", metavar="LIST", help="Add these quantiles, such as 0.1,0.5,0.9.")
@options.learning
@options.anomaly_threshold
@click.option("--max-unknown", default=10_000, help="The most series to accept that training never saw.")
@click.option("--mqtt", metavar="URL", help="Read from this broker, as mqtt://HOST[:PORT] or mqtts:// for TLS.")
@click.option("--topic", "topics", multiple=True, metavar="FILTER", help="With --mqtt, subscribe to this. Repeatable.")
@click.option(
    "--publish", metavar="PREFIX", help="With --mqtt, publish at PREFIX/SERIES.  [default: sparecast/forecast]"
)
@click.option("--home-assistant", is_flag=True, help="With --mqtt, announce each series to Home Assistant.")
@options.loading
@options.setting
def run(
    bundle: str,
    state: str | None,
    level: float | None,
    quantiles: str | None,
    learn: bool,
    anomaly_threshold: float,
    max_unknown: int,
    mqtt: str | None,
    topics: tuple[str, ...],
    publish: str | None,
    home_assistant: bool,
    deep_budget: str | None,
    route: str | None,
    **setting: Any,
) -> None:
    """Read observations from standard input, and write a line of JSON for each.

    A line is {"series": ..., "time": ..., "value": ...}, or the same as CSV. With --mqtt, observations come from a
    broker, and each series' forecast is published there too.
    """
    if mqtt is None and (topics or publish is not None or home_assistant):
        raise click.UsageError("--topic, --publish and --home-assistant need --mqtt URL.")
    if mqtt is not None and not topics:
        raise click.UsageError("--mqtt needs a --topic to subscribe to, such as 'sensors/+/power'.")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # numpy would start threads that spin and are never used
    from sparecast.edge.alarms.alarms import check_threshold
    from sparecast.edge.loading import Setting
    from sparecast.edge.pipeline import Pipeline
    from sparecast.edge.streaming import runner
    from sparecast.edge.streaming.answerer import Answerer
    from sparecast.edge.streaming.lines import arrivals
    from sparecast.edge.streaming.observer import Observer
    from sparecast.edge.streaming.watcher import Watcher

    def observer(pipeline: Pipeline) -> Observer:
        answerer = Answerer(pipeline, None, level, options.probabilities(quantiles), learn)
        return Observer(answerer, max_unknown, check_threshold(anomaly_threshold, "--anomaly-threshold"))

    watcher = partial(Watcher, bundle, note, deep_budget, route, setting=Setting(**setting))
    if mqtt is not None:
        extras.require("mqtt", "--mqtt")
        from sparecast.edge.mqtt import bridge
        from sparecast.edge.mqtt.topics import Topics

        bridge.run(watcher(), observer, state, mqtt, Topics(topics, publish), sys.stdout.buffer, home_assistant)
    lines = arrivals(sys.stdin.buffer.read1, _input_is_waiting)  # type: ignore[union-attr]
    runner.run(watcher(), observer, state, lines, sys.stdout.buffer, _input_is_a_file())


def _input_is_waiting() -> bool:
    try:
        return bool(select.select([sys.stdin], [], [], 0)[0])
    except OSError:  # Windows can tell only for a socket
        return _input_is_a_file()


def _input_is_a_file() -> bool:
    try:
        return stat.S_ISREG(os.fstat(sys.stdin.fileno()).st_mode)
    except OSError:
        return False


@options.command(options.forecasting)
@click.argument("bundle")
@click.argument("data", required=False)
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
@click.option("--watts", default=5.0, help="Power of one busy core, to estimate energy where there is no sensor.")
@click.option("--seconds", default=2.0, help="How long to time for, and to loop for each reading of energy.")
@options.deep_budget
@options.horizon
def profile(
    bundle: str,
    data: str | None,
    as_json: bool,
    watts: float,
    seconds: float,
    deep_budget: str | None,
    horizon: int | None,
    **reading: Any,
) -> None:
    """Measure the latency and energy of a forecast on each route, on windows from DATA or on made-up ones."""
    from sparecast.data.options import ReadOptions
    from sparecast.edge.loading import Setting, open_bundle
    from sparecast.edge.profiling import profiler
    from sparecast.edge.profiling.calls import made_up_calls
    from sparecast.report.profile import profile_text
    from sparecast.workflows.cutoffs import recent_calls
    from sparecast.workflows.opening import bundle_and_data

    read, calls = ReadOptions(**reading), made_up_calls
    opener: Any = partial(
        open_bundle, bundle, Setting(read.freq if data is None else None, horizon, read.future, read.past), deep_budget
    )
    if data is not None:
        opened, dataset = bundle_and_data(bundle, data, read, horizon, deep_budget, note)
        calls = partial(recent_calls, dataset=dataset, note=note)
        opener = opener if opened.manifest.is_trained else lambda: opened
    measurements = profiler.profile(bundle, calls, note, deep_budget, watts, seconds, opener=opener)
    click.echo(json.dumps(measurements, indent=1) if as_json else profile_text(measurements))
