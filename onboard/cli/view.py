"""`onboard view`, which shows a run folder in a browser."""

import threading
from pathlib import Path

import click

from onboard.cli.options import announced, until_stopped


@click.command()
@click.argument("run", type=click.Path(path_type=Path), required=False)
@click.option(
    "--host",
    default="127.0.0.1",
    metavar="ADDRESS",
    help="Where to listen. Default: this machine only. 0.0.0.0 is every network, with a token.",
)
@click.option(
    "--port", type=click.IntRange(0, 65535), metavar="N", help="Default: 8600, or a free one."
)
@click.option(
    "--token-file",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Holds the token. Default: a new one at each start, if one is needed.",
)
@click.option(
    "--plan",
    "plans",
    type=click.Path(path_type=Path),
    multiple=True,
    metavar="FILE",
    help="Draw a field's outline (GeoJSON, KML) or a mission (.plan, .waypoints). May be repeated. "
    "Default: the run's simulation.mission.",
)
def view(
    run: Path | None, host: str, port: int | None, token_file: Path | None, plans: tuple[Path, ...]
) -> None:
    """Show the map in a browser, live or after the flight.

    With no RUN: the run that is going, or else the newest, and then each new one.
    """
    from onboard.pipeline.watching.client import LOOK_S, Follower
    from onboard.viewer.guard import Guard
    from onboard.viewer.overlay import read_overlay
    from onboard.viewer.server import Viewer

    follower, plan = Follower(run), read_overlay(plans) if plans else None
    with until_stopped(), Viewer(None, Guard.at(host, token_file), port, plan) as viewer:
        runs = announced(follower, LOOK_S, "Run:  ")
        viewer.folder = first.folder if (first := next(runs)) else None
        click.echo(f"Open: {viewer.url}\nCtrl-C stops the viewer.")
        threading.Thread(target=viewer.serve_forever, daemon=True).start()
        try:
            for shown in runs:
                viewer.folder = shown.folder if shown else None
        finally:
            viewer.shutdown()
