"""`onboard simulate`."""

from __future__ import annotations

import os
import time
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

import click

from onboard.cli import options
from onboard.cli.progress import Reading, progress_display
from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.config.settings import Config
    from onboard.nav.fixes import NavFeed
    from onboard.sources.recordings.sigmf_writer import SigmfWriter

BATCH_BYTES = 4 << 20


@click.command()
@click.argument("config", default="reference")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="RECORDING",
    help="Makes RECORDING.sigmf-meta, RECORDING.sigmf-data and any RECORDING.nav.csv.",
)
@options.seconds
@options.settings
def simulate(config: str, out: Path, seconds: float | None, settings: tuple[str, ...]) -> None:
    """Write a simulated flight as a SigMF recording.

    The recording carries CONFIG and names the nav beside it, so it replays without either.
    Ctrl-C keeps what has been written.
    """
    import numpy as np

    from onboard.config.load import load_config
    from onboard.runtime.signals import StopRequests
    from onboard.sources.simulator import SimulatorSource
    from onboard.stages.survey import survey
    from onboard.stages.warmup import import_numba

    loaded = load_config(config, options.overrides(settings))
    radar, warnings = loaded.radar, survey(loaded).warnings
    import_numba()
    with StopRequests() as stops, closing(SimulatorSource(loaded, seconds)) as source:
        pulse_bytes = radar.samples_per_pulse * source.dtype.itemsize
        _check_place(out, (source.total or 0) * pulse_bytes)
        room = np.empty((max(1, BATCH_BYTES // pulse_bytes), radar.samples_per_pulse), source.dtype)
        pulses, started_s = 0, time.monotonic()
        with _begin(out, loaded, source.nav) as writer, progress_display() as show:
            for text in [*warnings, *source.warnings]:
                click.echo(f"Warning: {text}", err=True)
            while not (pulses and stops.count) and (batch := source.read(room)):
                writer.write(batch.first, room[: batch.pulses])
                pulses += batch.pulses
                wall_s = time.monotonic() - started_s
                show(Reading(pulses, source.total, pulses / radar.prf_hz, wall_s))
    click.echo(f"Wrote {writer.meta_path}: {pulses:,} pulses, {pulses * pulse_bytes / 1e6:,.1f} MB")


def _begin(out: Path, config: Config, nav: NavFeed | None) -> SigmfWriter:
    """Writes all but the pulses. The nav goes by its bare name, so that the files can be moved."""
    from msgspec.structs import replace

    from onboard.nav.feeds import write_csv
    from onboard.sources.recordings.sigmf_files import with_ending
    from onboard.sources.recordings.sigmf_writer import SigmfWriter

    if nav is None:
        return SigmfWriter(out, config, "complex64")
    nav_path = with_ending(out, ".nav.csv")
    if os.path.lexists(nav_path):
        raise InputError(f"{nav_path} already exists, and a recording is never overwritten")
    platform = replace(config.platform, nav=f"./{nav_path.name}", nav_offset_s=None)
    simulation = replace(config.simulation, survey_legs=0)  # the nav is its track now
    writer = SigmfWriter(
        out, replace(config, platform=platform, simulation=simulation), "complex64"
    )
    write_csv(nav_path, nav.take(None), nav.origin)
    return writer


def _check_place(out: Path, size_bytes: int) -> None:
    from shutil import disk_usage

    from onboard.sources.recordings.opening import names_another_format

    if out.name in ("", ".."):
        raise InputError(f"--out {out} is a folder: give the recording a name")
    if names_another_format(out):
        raise InputError(f"--out {out}: simulate writes SigMF, so leave out {out.suffix}")
    free_bytes = disk_usage(next(p for p in out.absolute().parents if p.exists())).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{out} would take {size_bytes / 1e6:,.0f} MB, and {free_bytes / 1e6:,.0f} MB are "
            "free: shorten the flight with --seconds"
        )
