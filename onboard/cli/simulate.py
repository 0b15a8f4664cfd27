"""`onboard simulate`."""

import time
from contextlib import closing
from pathlib import Path

import click

from onboard.cli import options
from onboard.cli.progress import Reading, progress_display
from onboard.errors import InputError

BATCH_BYTES = 4 << 20


@click.command()
@click.argument("config", default="reference")
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    required=True,
    metavar="RECORDING",
    help="Makes RECORDING.sigmf-meta and RECORDING.sigmf-data.",
)
@options.seconds
@options.settings
def simulate(config: str, out: Path, seconds: float | None, settings: tuple[str, ...]) -> None:
    """Write a simulated flight as a SigMF recording.

    The recording carries CONFIG, so it replays without one. Ctrl-C keeps what has been written.
    """
    import numpy as np

    from onboard.config.load import load_config
    from onboard.runtime.signals import StopRequests
    from onboard.sources.recordings.sigmf_writer import SigmfWriter
    from onboard.sources.simulator import SimulatorSource
    from onboard.stages.survey import survey

    loaded = load_config(config, options.overrides(settings))
    radar, warnings = loaded.radar, survey(loaded).warnings
    with StopRequests() as stops, closing(SimulatorSource(loaded, seconds)) as source:
        pulse_bytes = radar.samples_per_pulse * source.dtype.itemsize
        _check_place(out, (source.total or 0) * pulse_bytes)
        room = np.empty((max(1, BATCH_BYTES // pulse_bytes), radar.samples_per_pulse), source.dtype)
        pulses, started_s = 0, time.monotonic()
        with SigmfWriter(out, loaded, source.dtype) as writer, progress_display() as show:
            for text in [*warnings, *source.warnings]:
                click.echo(f"Warning: {text}", err=True)
            while not (pulses and stops.count) and (batch := source.read(room)):
                writer.write(batch.first, room[: batch.pulses])
                pulses += batch.pulses
                wall_s = time.monotonic() - started_s
                show(Reading(pulses, source.total, pulses / radar.prf_hz, wall_s))
    click.echo(f"Wrote {writer.meta_path}: {pulses:,} pulses, {pulses * pulse_bytes / 1e6:,.1f} MB")


def _check_place(out: Path, size_bytes: int) -> None:
    from shutil import disk_usage

    if out.name in ("", ".."):
        raise InputError(f"--out {out} is a folder: give the recording a name")
    free_bytes = disk_usage(next(p for p in out.absolute().parents if p.exists())).free
    if size_bytes > free_bytes:
        raise InputError(
            f"{out} would take {size_bytes / 1e6:,.0f} MB, and {free_bytes / 1e6:,.0f} MB are "
            "free: shorten the flight with --seconds"
        )
