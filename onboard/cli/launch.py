"""What `run` and `replay` share: the pipeline with its progress, then the picture."""

import logging
import secrets
import signal
import time
from contextlib import suppress
from pathlib import Path

import click

from onboard.cli.progress import Reading, progress_display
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
    # The run is whole by now, so a signal costs only the picture.
    picture = "left out; onboard export makes one"
    with suppress(KeyboardInterrupt):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        if summary["ended"] != "aborted":
            picture = str(_picture(Path(job.out)) or "none, since nothing was imaged")
    click.echo(f"Picture: {picture}")


def _picture(run: Path) -> Path | None:
    from onboard.products.export import export
    from onboard.products.folder import RunFolder
    from onboard.products.reader import legs

    folder = RunFolder.open(run)
    if not legs(folder):
        return None
    export(folder, run / PICTURE, None)
    return run / PICTURE
