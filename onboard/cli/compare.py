"""`onboard compare`, which finds what came or went between two runs."""

import signal
from pathlib import Path

import click

from onboard.cli.options import interrupt_on


@click.command()
@click.argument("before", type=click.Path(path_type=Path))
@click.argument("after", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="FILE",
    help="The changes as FILE.geojson, a map of them as FILE.tif or a picture as FILE.png. A name "
    "with no suffix makes a folder that has all three, and that onboard view opens.",
)
@click.option(
    "--false-alarms-per-km2",
    type=float,
    default=1.0,
    metavar="N",
    help="How many false changes speckle may give in a square kilometre. Default: 1.",
)
def compare(before: Path, after: Path, out: Path, false_alarms_per_km2: float) -> None:
    """Find what came or went between two stripmap runs of the same ground."""
    from onboard.comparison.outputs import write_comparison

    interrupt_on(signal.SIGTERM)  # so that unfinished files go
    click.echo(write_comparison(before, after, out, false_alarms_per_km2))
    click.echo(f"Wrote {out}")
