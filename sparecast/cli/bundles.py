"""`export` and `refresh`."""

from typing import Any

import click

from sparecast.cli import options
from sparecast.cli.output import note
from sparecast.core import extras


@click.command()
@click.argument("bundle")
@click.option(
    "-o", "--output", metavar="OUT", help="Folder for the new bundle. Without it, --deep-budget edits BUNDLE."
)
@click.option("--series", multiple=True, metavar="ID", help="Keep only this series. Repeatable.")
@click.option("--deep-budget", metavar="BUDGET", help="Store another budget: a share, or a cost such as 5ms.")
@click.option("--bento", metavar="NAME", help="Put the bundle in the BentoML model store under this name.")
@click.option("--build", is_flag=True, help="With --bento, also build a bento of that name.")
@click.option("--c", "c_folder", metavar="DIR", help="Write C sources for a microcontroller into this folder.")
@click.option("--level", type=float, help="With --c, the interval's coverage in percent.  [default: 90]")
@click.option("--learn", is_flag=True, help="With --c, let each series correct its forecasts from its own errors.")
@options.anomaly_threshold
def export(
    bundle: str,
    output: str | None,
    series: tuple[str, ...],
    deep_budget: str | None,
    bento: str | None,
    build: bool,
    c_folder: str | None,
    level: float | None,
    learn: bool,
    anomaly_threshold: float,
) -> None:
    """Copy BUNDLE with fewer series or another budget, into the BentoML store or as C. With no option, check it."""
    if c_folder is not None:
        if output is not None or bento is not None or build:
            raise click.UsageError("--c writes no bundle, so run it apart from -o, --bento and --build.")
        if not c_folder:
            raise click.UsageError("--c needs a folder, such as firmware/load.")
        from sparecast.workflows.firmware import write_c

        click.echo(
            "\n".join(
                write_c(bundle, c_folder, series, deep_budget, 90 if level is None else level, learn, anomaly_threshold)
            )
        )
        return
    if level is not None or learn:
        raise click.UsageError("--level and --learn need --c DIR. A bundle gives any level, and learns in `run`.")
    if click.get_current_context().get_parameter_source("anomaly_threshold") != click.core.ParameterSource.DEFAULT:
        raise click.UsageError("--anomaly-threshold needs --c DIR. For a bundle, pass it to `run` or `serve`.")
    if series and output is None and bento is None:
        raise click.UsageError("--series drops the other series, so it needs -o with a folder for the new bundle.")
    if build and bento is None:
        raise click.UsageError("--build needs --bento NAME.")
    if bento is not None:
        extras.require("serve", "--bento")
    from sparecast.export.folder import write_folder
    from sparecast.workflows.repack import repack

    files = repack(bundle, series, deep_budget)
    if output is not None or (bento is None and deep_budget is not None):
        click.echo(write_folder(bundle if output is None else output, files))
    elif bento is None:
        click.echo(f"{bundle} is whole.")
    if bento is not None:
        from sparecast.serving import bento as store

        tag = store.save(bento, files)
        click.echo(store.build(tag) if build else tag)


@options.command(options.reading)
@click.argument("bundle")
@click.argument("data")
@click.option("-o", "--output", metavar="OUT", help="Folder for the new bundle. Without it, BUNDLE is replaced.")
@click.option(
    "--adapt", default="periodic", metavar="WHEN", help="tsms: periodic adds regions now, drift only after one."
)
@click.option("--last", type=float, help="Share of each series to use.  [default: what training did not see]")
def refresh(bundle: str, data: str, output: str | None, adapt: str, last: float | None, **reading: Any) -> None:
    """Recalibrate BUNDLE's gate and intervals on recent DATA, or add to its regions. No model is fitted again."""
    extras.require("train", "Refreshing")
    from sparecast.data.options import ReadOptions
    from sparecast.export.folder import check_target, write_folder
    from sparecast.workflows import refresh as workflow

    check_target(output or bundle)
    files, changes = workflow.refresh(bundle, data, ReadOptions(**reading), adapt, last, note)
    click.echo("\n".join(changes) or "Nothing changed.")
    if changes or output:
        click.echo(f"Wrote the bundle to {write_folder(output or bundle, files)}", err=True)
