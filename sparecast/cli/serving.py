"""`serve`."""

import click

from sparecast import extras
from sparecast.cli.output import note


@click.command()
@click.argument("bundle")
@click.option("--host", default="127.0.0.1", help="Address to listen on.")
@click.option("--port", default=3000, type=click.IntRange(1, 65535), help="Port to listen on.")
@click.option("--workers", default=1, type=click.IntRange(1, 256), help="Worker processes.")
def serve(bundle: str, host: str, port: int, workers: int) -> None:
    """Serve BUNDLE over HTTP with BentoML. Set SPARECAST_TOKEN to require a bearer token."""
    extras.require("serve", "Serving")
    from sparecast.serving.launch import launch

    launch(bundle, host, port, workers, note)
