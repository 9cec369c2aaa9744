"""`serve`."""

from typing import Any

import click

from sparecast.cli import options
from sparecast.core import extras


@click.command()
@click.argument("bundle")
@click.option("--host", default="127.0.0.1", help="Address to listen on.")
@click.option("--port", default=3000, type=click.IntRange(1, 65535), help="Port to listen on.")
@click.option("--workers", default=1, type=click.IntRange(1, 256), help="Worker processes.")
@click.option(
    "--state", envvar="SPARECAST_STATE", metavar="FILE|URL", help="State of /observe: a SQLite file or redis://..."
)
@click.option("--learn", is_flag=True, help="Let each series of /observe correct its forecasts from its own errors.")
@options.anomaly_threshold
@options.deep_budget
@options.horizon
@options.setting
def serve(
    bundle: str,
    host: str,
    port: int,
    workers: int,
    state: str | None,
    learn: bool,
    anomaly_threshold: float,
    **setting: Any,
) -> None:
    """Serve BUNDLE over HTTP with BentoML. Set SPARECAST_TOKEN to require a bearer token."""
    extras.require("serve", "Serving")
    from sparecast.edge.alarms.alarms import check_threshold
    from sparecast.serving.launch import launch

    if click.get_current_context().get_parameter_source("anomaly_threshold") != click.core.ParameterSource.DEFAULT:
        setting["anomaly_threshold"] = f"{check_threshold(anomaly_threshold, '--anomaly-threshold'):.12f}"
    launch(bundle, host, port, workers, state, learn, setting)
