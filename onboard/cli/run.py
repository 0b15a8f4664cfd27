"""`onboard run` and `onboard replay`, which image a live feed and a recording."""

from __future__ import annotations

import filecmp
import logging
import signal
from contextlib import closing, suppress
from pathlib import Path
from typing import TYPE_CHECKING

import click

from onboard.cli import options
from onboard.cli.options import interrupt_on
from onboard.cli.progress import ProgressLine, measured_words, progress_display
from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.config.settings import BaseConfig
    from onboard.pipeline.job import Job


_STORED_NAV = ".nav.csv"
_NAV_FILE_KEYS = "nav_offset_s", "nav_columns", "nav_datum"
_SHORTFALLS = {
    "pulses_skipped": "before --from-s, and skipped",
    "pulses_off_leg": "on no leg, and not imaged",
    "pulses_doubtful": "across faults in the navigation, or beside losses: see doubtful_s",
    "pieces_not_stored": "pieces not stored, since the disk was full or failing",
    "pieces_not_drawn": "pieces not drawn on the map, since the disk was full or failing",
    "pulses_not_recorded": "on the ground, where the recording was paused",
    "samples_unmeasured": "samples unmeasured",
}


log = logging.getLogger(__name__)


@click.command()
@click.argument("config", default="reference")
@options.seconds
@click.option("--record", is_flag=True, help="Keep the raw pulses and nav in the run folder.")
@options.run_folder
@options.filters
@options.settings
def run(
    config: str,
    seconds: float | None,
    record: bool,
    out: Path | None,
    filters: str | None,
    settings: tuple[str, ...],
) -> None:
    """Image a feed as it arrives.

    CONFIG is a TOML file or the name of a shipped config. Without one, the reference scene is
    simulated in real time. Ctrl-C finishes the image from what has arrived.
    """
    from onboard.modes.registry import load_config

    if record:
        settings = (*settings, "record.enabled=true")
    loaded = _with_nav_read(load_config(config, options.overrides(settings, filters)), None)

    from onboard.pipeline.job import Job  # late, so that a bad config is refused at once

    folder = str(out or options.fresh_folder("runs"))
    job = Job(config=loaded, out=folder, recording=None, rate=1.0, seconds=seconds)
    _launch(job, keep_empty=bool(out))


@click.command()
@click.argument("recording", type=click.Path(path_type=Path))
@click.argument("later", nargs=-1, type=click.Path(path_type=Path))
@click.option(
    "--config", metavar="CONFIG", help="The radar and swath. Default: the one in the recording."
)
@click.option(
    "--rate",
    type=options.Positive(),
    metavar="X",
    help="Play at X times real time. Default: as fast as it goes.",
)
@click.option(
    "--exact", is_flag=True, help="Focus by backprojection: far slower, and follows curved tracks."
)
@options.start(default="0")
@click.option(
    "--to-s",
    type=options.Positive(),
    metavar="S",
    help="Image up to S seconds after the first pulse. Default: to the end.",
)
@options.run_folder
@options.filters
@options.settings
def replay(
    recording: Path,
    later: tuple[Path, ...],
    config: str | None,
    rate: float | None,
    exact: bool,
    from_s: float | None,
    to_s: float | None,
    out: Path | None,
    filters: str | None,
    settings: tuple[str, ...],
) -> None:
    """Image a recording, through the same processes as a flight.

    RECORDING is SigMF, .npy, .npz, .mat, .wav, a text table or bare I/Q. Any LATER files continue
    it, as one flight.
    """
    from msgspec.structs import replace

    recording, *rest = recording_files(recording, later, config)
    loaded = recording_config(recording, config, options.overrides(settings, filters))

    from onboard.pipeline.job import Job  # late, so that a bad config is refused at once

    folder = str(out or options.fresh_folder("runs"))
    job = Job(loaded, folder, str(recording), rate, seconds=to_s, exact=exact, from_s=from_s or 0.0)
    job = _with_span(replace(job, later=tuple(map(str, rest))))

    from onboard.pipeline.focusing import chosen_focusing

    job, choice = chosen_focusing(job)
    if choice:
        click.echo(f"Focus:   {choice}")
    _launch(job, keep_empty=bool(out))


def recording_files(recording: Path, later: tuple[Path, ...], config: str | None) -> list[Path]:
    """The files of one flight, in the order in which they are joined."""
    from onboard.sources.recordings.joined import in_order
    from onboard.sources.recordings.sigmf import locate

    for path in later:
        if path.suffix.lower() == ".toml" or not (config or path.suffix or locate(path)):
            raise InputError(f"{path} is no recording. The config is an option: --config CONFIG")
    for path in (recording, *later):
        _refuse_other_things(path)
    parts = in_order([recording, *later])
    if len(parts) > 1:
        click.echo(f"Files:   {len(parts)}, from {parts[0].name} to {parts[-1].name}")
    return parts


def recording_config(
    recording: Path, config: str | None, overrides: dict[str, object]
) -> BaseConfig:
    """The named config, or else the recording's own, with what the recording adds to it."""
    from onboard.modes.registry import load_config
    from onboard.sources.recordings import first_pulse_utc_s, fitted_config

    _refuse_other_things(recording)
    if config:
        loaded = _with_nav_beside(recording, load_config(config, overrides))
    else:
        loaded = _embedded_config(recording, overrides)
    loaded = fitted_config(recording, loaded)
    return _with_nav_read(loaded, first_pulse_utc_s(recording, loaded))


def _with_span(job: Job) -> Job:
    """Find the pulses between --from-s and --to-s, and refuse a span that holds none."""
    from onboard.sources.protocol import timing_of

    if not job.from_s and job.seconds is None:
        return job
    with closing(job.open_source()) as source:
        timing = timing_of(source, job.config)
    if (job := job.timed_by(timing)).first_pulse >= job.stop_pulse:
        raise InputError(f"--from-s {job.from_s:g} must be a time before --to-s")
    if timing.count is not None and job.first_pulse >= timing.count:
        length_s = timing.time_s(timing.count)
        raise InputError(f"--from-s {job.from_s:g} is past the recording's end, at {length_s:g} s")
    return job


def _launch(job: Job, keep_empty: bool) -> None:
    """Run the pipeline with a display of progress, then print its totals and draw its picture."""
    from onboard.nav.off_leg import REASONS
    from onboard.pipeline.reports import Notice, Recovery, Waiting
    from onboard.pipeline.supervision.run import Event, Saved, SlowStart, run_pipeline

    unit = job.config.feed.unit
    is_live = job.recording is None and job.config.source.kind != "simulator"
    with progress_display() as show:

        def report(event: Event) -> None:
            if isinstance(event, Notice):
                log.warning("%s", event.text)
            elif isinstance(event, Waiting):
                click.echo(f"Waiting: {event.text}", err=True)
            elif isinstance(event, Recovery):
                click.echo(f"Recovered: {event.text}", err=True)
            elif isinstance(event, SlowStart):
                click.echo("Still starting: a first run compiles, for a minute or so", err=True)
            elif isinstance(event, Saved):
                click.echo(f"Sortie {event.sortie} is saved: the power may be cut", err=True)
            else:
                times_s = event.flight_s, event.wall_s
                show(ProgressLine(event.pulses, event.total, *times_s, event.lost, unit, is_live))

        summary = run_pipeline(job, report, keep_empty)
    click.echo(f"{unit.title()}s:  {summary['pulses_in']:,} in, {summary['pulses_lost']:,} lost")
    for counter, meaning in _SHORTFALLS.items():
        if count := summary["counters"].get(counter):
            click.echo(f"         {count:,} {meaning}")
        for reason, words in REASONS.items() if counter == "pulses_off_leg" else ():
            if count := summary["counters"].get(reason):
                click.echo(f"           {count:,} {words}")
    if summary["filters"]:
        click.echo(f"Filters: {summary['filters']}")
    if measured := measured_words(summary):
        click.echo(f"Health:  {measured}")
    elif job.config.mode == "stripmap" and summary["legs"]:
        click.echo("Health:  not measured, for want of lone points; onboard tune tests the config")
    if sorties := summary["sorties"]:
        click.echo(f"Sorties: {len(sorties)}")
    pulses = summary["pulses_in"]
    if not (pulses or Path(job.out).exists()):
        click.echo(f"Run:     not kept, since no {unit} came")
        return
    click.echo(f"Run:     {job.out}")
    if job.recording and summary["ended"] == "finished" and summary["pulses_lost"] == pulses > 0:
        raise InputError(f"nothing was imaged: every {unit} of {job.recording} is lost")
    # The run is whole by now, so a signal costs only the picture.
    picture: Path | str | None = "left out; onboard export makes one"
    with suppress(KeyboardInterrupt):
        interrupt_on(signal.SIGINT, signal.SIGTERM)
        if summary["ended"] != "aborted":
            try:
                picture = _picture(job, pulses)
            except OSError as error:
                from onboard.products.disk import cause_of

                picture = f"left out: {cause_of(error, Path(job.out))}"
    if picture:
        click.echo(f"Picture: {picture}")


def _picture(job: Job, pulses: int) -> Path | None:
    """Draw the run's picture and return its path, or None if there is nothing to draw."""
    from onboard.pipeline.picture import PICTURE, draw_picture

    out = Path(job.out) / PICTURE
    for label, text in draw_picture(job, pulses).items():
        click.echo(f"{label + ':':8} {text}")
    return out if out.exists() else None


def _refuse_other_things(recording: Path) -> None:
    """Explain the mistake if a config or a run folder is given as the recording."""
    from onboard.products.folder import RECORDING_NAME, RunFolder
    from onboard.sources.recordings.sigmf import META, locate

    if recording.suffix.lower() == ".toml":
        raise InputError(f"{recording} is a config: use replay RECORDING --config {recording}")
    # The name of a SigMF recording may lack its ending, and be that of its run's folder too.
    if RunFolder(recording).format_path.is_file() and not locate(recording):
        kept = recording / f"{RECORDING_NAME}{META}"
        advice = f"replay {kept}" if kept.is_file() else "only a run with --record keeps its pulses"
        raise InputError(f"{recording} is a run folder, not a recording: {advice}")


def _with_nav_beside(recording: Path, config: BaseConfig) -> BaseConfig:
    """Use the nav that was stored with the recording, unless the config names its own."""
    from onboard.config.settings import with_stored_nav
    from onboard.sources.recordings.sigmf import embedded_tables, with_ending

    if (platform := config.flight) is None or not recording.name:
        return config
    if not (nav := with_ending(recording, _STORED_NAV)).is_file():
        if not platform.nav and (alike := recording.with_suffix(_STORED_NAV)).is_file():
            log.warning(f"{alike} is not used: name it in platform.nav if it is this track")
        return config
    if platform.nav:
        if platform.nav.endswith(_STORED_NAV) and _differ(nav, Path(platform.nav)):
            log.warning(
                f"platform.nav = {platform.nav} is used, but looks like another recording's "
                f"track: remove platform.nav to use {nav}"
            )
        return config
    click.echo(f"Nav:     {nav}")
    unused = [f"platform.{key}" for key in _NAV_FILE_KEYS if getattr(platform, key)]
    # In onboard's own recordings, these keys were applied before the nav was stored.
    if unused and embedded_tables(recording) is None:
        log.warning(
            f"{nav} is read without {' and '.join(unused)}: name the file in platform.nav to "
            "have such keys apply"
        )
    return with_stored_nav(config, str(nav.absolute()))


def _differ(one: Path, other: Path) -> bool:
    try:
        return not filecmp.cmp(one, other, shallow=False)
    except OSError:  # whoever reads the file will say why it cannot
        return False


def _with_nav_read(config: BaseConfig, utc_s: float | None) -> BaseConfig:
    """Say how a nav file is read, and tie it to a first pulse whose UTC is known."""
    if config.flight is None or not config.flight.nav:
        return config
    from onboard.nav.feeds import tied_to_recording

    config, lines = tied_to_recording(config, utc_s)
    for line in lines:
        click.echo(f"Nav:     {line}")
    return config


def _embedded_config(recording: Path, overrides: dict[str, object]) -> BaseConfig:
    from onboard.modes.registry import config_from_tables
    from onboard.sources.recordings.sigmf import embedded_tables

    tables = embedded_tables(recording)
    if tables is None and not recording.exists():
        raise InputError(f"no recording {recording}")
    if tables is None:
        raise InputError(f"{recording} does not describe its radar: give a config with --config")
    tables.pop("control", None)  # its ports and keys are the aircraft's, and not this machine's
    try:
        return config_from_tables(tables, overrides, recording.parent)
    except InputError as error:
        raise InputError(f"the config in {recording}: {error}") from None
