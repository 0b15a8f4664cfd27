"""`onboard export`."""

import signal
from pathlib import Path
from pkgutil import resolve_name

import click

from onboard.cli.stopping import interrupt_on


def _area(context: click.Context, option: click.Option, text: str | None) -> tuple | None:
    if text is None:
        return None
    try:
        west, south, east, north = map(float, text.replace(",", " ").split())
    except ValueError:
        raise click.BadParameter("it must be four numbers: WEST,SOUTH,EAST,NORTH") from None
    return west, south, east, north


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="FILE",
    help="A map as FILE.tif (GeoTIFF) or FILE.kmz (Google Earth), the complex image as FILE.npz "
    "or FILE.nitf (SICD), or a picture as FILE.png. For the other modes, see docs/exports.md.",
)
@click.option(
    "--leg",
    type=click.IntRange(min=0),
    metavar="N",
    help="The leg, counted from 0. By default maps merge all, and the rest take the longest.",
)
@click.option(
    "--area",
    callback=_area,
    metavar="W,S,E,N",
    help="Only this part: in degrees, or in metres if the run has no geographic position.",
)
@click.option(
    "--pixel-m", type=float, metavar="M", help="A map's pixel size. By default under a range cell."
)
def export(
    run: Path, out: Path, leg: int | None, area: tuple | None, pixel_m: float | None
) -> None:
    """Write one file from a run folder.

    The run may be finished, still going, or cut short by a crash.
    """
    from onboard.products.export import export as export_run
    from onboard.products.folder import RunFolder
    from onboard.stages.modes import mode_for

    interrupt_on(signal.SIGTERM)  # so that unfinished files go
    folder = RunFolder.open(run)
    export_run(
        folder, out, leg, area, pixel_m, formats=resolve_name(mode_for(folder.config.mode).exports)
    )
    click.echo(f"Wrote {out}")
