"""`onboard tune`: finds a radar's figures from a recording, and writes a config and a report."""

import logging
import math
import time
from pathlib import Path

import click

from onboard.cli import options
from onboard.cli.run import recording_config, recording_files
from onboard.errors import InputError

log = logging.getLogger(__name__)


def _place(
    ctx: click.Context, param: click.Parameter, text: str | None
) -> tuple[float, ...] | None:
    if text is None:
        return None
    try:
        place = tuple(map(float, text.split(",")))
    except ValueError:
        place = ()
    is_range = len(place) == 1 and place[0] > 0
    if not (all(map(math.isfinite, place)) and (is_range or len(place) == 3)):
        raise click.BadParameter(f"{text} should be a range such as 72.5, or a place: 60,120.5,0")
    return place


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@click.argument("later", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--config", metavar="CONFIG", help="The figures to start from. Default: those in the recording."
)
@click.option(
    "--out",
    type=click.Path(path_type=Path, file_okay=False),
    default="tuned",
    metavar="DIR",
    help="The folder for radar.toml and report.html. Default: ./tuned.",
)
@options.start(default="the liveliest stretch")
@click.option(
    "--reflector",
    callback=_place,
    metavar="RANGE|E,N,U",
    help="Find the delay from a reflector: its least slant range, or its place, in metres.",
)
@click.option(
    "--cross-section-m2",
    type=click.FloatRange(1e-6, 1e9),
    metavar="M2",
    help="The reflector's radar cross-section in square metres: calibrate brightness by it.",
)
@click.option("--nadir", is_flag=True, help="Find the delay from the echo of the ground below.")
@options.settings
def tune(
    recording: Path,
    later: tuple[Path, ...],
    config: str | None,
    out: Path,
    from_s: float | None,
    reflector: tuple[float, ...] | None,
    cross_section_m2: float | None,
    nadir: bool,
    settings: tuple[str, ...],
) -> None:
    """Find the figures that make a recording sharp.

    It finds the signs, the squint, the speed or the nav's clock, the lever arm's signs, the bend of
    a sweep, the delay and the calibration. It changes only what the echoes support, in a copy of
    the config. Any LATER files continue RECORDING, as one flight.
    """
    if reflector and nadir:
        raise InputError("give --reflector or --nadir, not both: each finds the delay")
    if cross_section_m2 is not None and (not reflector or math.isnan(cross_section_m2)):
        raise InputError("--cross-section-m2 must be an area, and needs --reflector to say where")
    config_path, page_path = out / "radar.toml", out / "report.html"
    if config and config_path.exists() and Path(config).exists() and config_path.samefile(config):
        raise InputError(f"{config} would be written over: give another --out")
    recording, *rest = recording_files(recording, later, config)
    given = recording_config(recording, config, options.overrides(settings))

    from onboard.config.settings import RadarConfig

    if given.mode != "stripmap" or not isinstance(given, RadarConfig):
        raise InputError(f'tune is for mode = "stripmap", and this config\'s is "{given.mode}"')

    from onboard.formats.atomic import atomic_write
    from onboard.tuning import report, tuner

    began_s = time.monotonic()

    def show(step: str) -> None:
        click.echo(f"{time.monotonic() - began_s:3.0f} s  {step}", err=True)

    known = tuner.Known(from_s, reflector, nadir, cross_section_m2)
    tuning = tuner.tune(recording, given, known, show, rest)
    out.mkdir(parents=True, exist_ok=True)
    with atomic_write(config_path) as file:
        file.write(report.config_text(tuning).encode())
    show("Report")
    with atomic_write(page_path) as file:
        file.write(report.page(tuning, recording.name).encode(errors="replace"))

    for line in tuning.lines:
        click.echo(f"{line.figure + ':':14}{line.verdict}: {line.values}\n{'':14}{line.evidence}")
    click.echo(f"{report.outcome(tuning)}\nConfig:  {config_path}\nReport:  {page_path}")
    for warning in tuning.warnings:
        log.warning("%s", warning)
