"""`onboard export`."""

from pathlib import Path

import click


@click.command()
@click.argument("run", type=click.Path(path_type=Path))
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="FILE",
    help="FILE.npz for the complex image, FILE.png for a picture with axes in metres.",
)
@click.option("--leg", type=click.IntRange(min=0), metavar="N", help="The leg, counted from 0.")
def export(run: Path, out: Path, leg: int | None) -> None:
    """Write one file from a run folder.

    The run may be finished, still going, or cut short by a crash.
    """
    from onboard.products.export import export as export_leg
    from onboard.products.folder import RunFolder

    export_leg(RunFolder.open(run), out, leg)
    click.echo(f"Wrote {out}")
