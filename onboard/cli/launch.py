"""What `run` and `replay` share: the pipeline with its progress, then the picture."""

import logging
import secrets
import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from onboard.cli.progress import Reading, progress_display
from onboard.errors import InputError
from onboard.stages.pipeline import Job, Notice, Progress, run_pipeline

PICTURE = "picture.png"

log = logging.getLogger(__name__)


def fresh_folder() -> Path:
    """Named by the time, plus a tag for runs that start together or boards with no clock."""
    return Path("runs") / f"{time.strftime('%Y%m%d-%H%M%S')}-{secrets.token_hex(3)}"


def launch(job: Job) -> None:
    with progress_display() as show:

        def report(event: Progress | Notice) -> None:
            if isinstance(event, Notice):
                log.warning("%s", event.text)
            else:
                show(Reading(event.pulses, event.total, event.flight_s, event.wall_s, event.lost))

        summary = run_pipeline(job, report)
    click.echo(
        f"Pulses:  {summary['pulses_in']:,} in, {summary['pulses_lost']:,} lost\n"
        f"Filters: {summary['filters']}\n"
        f"Run:     {job.out}"
    )
    pulses = summary["pulses_in"]
    if job.recording and summary["ended"] == "finished" and summary["pulses_lost"] == pulses > 0:
        raise InputError(f"nothing was imaged: every pulse of {job.recording} is lost")
    # The run is whole by now, so a signal costs only the picture.
    picture: Path | str | None = "left out; onboard export makes one"
    with suppress(KeyboardInterrupt):
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.default_int_handler)
        if summary["ended"] != "aborted":
            try:
                picture = _picture(job, pulses)
            except OSError as error:  # a full disk, most likely
                picture = f"left out: {error.strerror}"
    if picture:
        click.echo(f"Picture: {picture}")


def _picture(job: Job, pulses: int) -> Path | None:
    """Draws it, or warns that there is nothing to draw."""
    from onboard.products.export import export
    from onboard.products.folder import RunFolder
    from onboard.products.reader import legs
    from onboard.products.shortfalls import NO_ECHO, short_flight

    folder = RunFolder.open(job.out)
    found = legs(folder).values()
    if not any(item.samples.any() for leg in found for item in leg.items()):
        log.warning("%s", NO_ECHO if found else "nothing was imaged")
        return None
    longest = max(found, key=lambda leg: leg.length_m)
    line, range_m = longest.grid.leg, longest.grid.range_m(longest.columns)
    if text := short_flight(job.config, pulses, line.speed_m_s, range_m):
        log.warning("%s", text)
    if len(found) > 1:
        click.echo(f"Legs:    {len(found)}; the picture shows the longest, leg {line.number}")
    export(folder, folder.path / PICTURE, line.number)
    return folder.path / PICTURE
