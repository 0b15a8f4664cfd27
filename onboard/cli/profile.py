"""`onboard profile`, which measures a board or compares two such measurements."""

from __future__ import annotations

import os
import re
import signal
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from onboard.cli import options
from onboard.cli.options import interrupt_on
from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.profiling.report import Table

MAX_COUNTS = 16


@click.command()
@click.argument("config", required=False)
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The folder for profile.json and profile.html. Default: a new one under ./profiles.",
)
@click.option(
    "--filters", metavar="N,N,...", help="For stripmap, the counts to try. Default: auto."
)
@click.option("--quick", is_flag=True, help="Fewer and shorter flights: rough figures.")
@click.option(
    "--compare",
    nargs=2,
    type=click.Path(path_type=Path),
    metavar="A B",
    help="Measure nothing, and set two profiles side by side. With --out, also as a page.",
)
@options.settings
def profile(
    config: str | None,
    out: Path | None,
    filters: str | None,
    quick: bool,
    compare: tuple[Path, Path] | None,
    settings: tuple[str, ...],
) -> None:
    """Say whether this board keeps up with CONFIG, and recommend a budget.

    Takes a minute or a few, on a simulated flight. No radio or autopilot is opened.
    """
    if compare and (config or filters or quick or settings):
        raise InputError("--compare measures nothing, and goes with no option but --out")
    if compare:
        _compare(*compare, out)
    else:
        _measure(config or "reference", out, _counts(filters), quick, settings)


def _measure(
    config: str, out: Path | None, counts: list[int], quick: bool, settings: tuple[str, ...]
) -> None:
    from onboard.modes.registry import load_config
    from onboard.profiling import report
    from onboard.profiling.profiler import take_profile
    from onboard.profiling.results import to_json

    loaded = load_config(config, options.overrides(settings))
    out, began_s = out or options.fresh_folder("profiles"), time.monotonic()
    _check_place(out)

    # A terminal shows each step in place of the last, so that the verdict is its first line.
    erase = "\r\x1b[K" if sys.stderr.isatty() else ""

    def say(step: str) -> None:
        click.echo(f"{erase}{time.monotonic() - began_s:4.0f} s  {step}", err=True, nl=not erase)

    interrupt_on(signal.SIGTERM, signal.SIGHUP)  # so that the recording is removed
    name = " ".join([config, *(f"--set {setting}" for setting in settings)])
    try:
        taken = take_profile(loaded, name.encode(errors="replace").decode(), counts, quick, say)
    finally:
        click.echo(erase, err=True, nl=False)
    _write(out / "profile.json", to_json(taken))
    _write(out / "profile.html", report.profile_page(taken).encode())
    click.echo(_plain(report.headline(taken)) + "\n")
    for label, text in (report.facts(taken) | {"Page": str(out / "profile.html")}).items():
        click.echo(f"{label + ':':14}{text}")
    click.echo()
    for table in report.tables(taken):
        _print(table)
    click.echo(click.wrap_text(report.JUDGED))
    click.echo(f"\n# Recommended\n{report.budget_toml(taken)}")
    for text in taken.warnings:
        click.echo(f"Warning: {text}", err=True)


def _compare(first: Path, second: Path, out: Path | None) -> None:
    from onboard.profiling import report
    from onboard.profiling.results import read_profile

    both = read_profile(first), read_profile(second)
    if out:
        _check_place(out)
        _write(out / "comparison.html", report.comparison_page(*both).encode())
    click.echo(_plain("\n".join(report.headlines(both))) + "\n")
    _print(report.comparison(both))
    if out:
        click.echo(f"Page: {out / 'comparison.html'}")
    for text in report.unlike(*both):
        click.echo(f"Warning: {_plain(text)}", err=True)


def _counts(text: str | None) -> list[int]:
    from onboard.config.budget import MAX_FILTERS

    if text is None or text.strip().lower() == "auto":
        return []
    words = re.findall(r"[^,;\s]+", text)
    counts = [int(word) if re.fullmatch(r"[0-9]{1,9}", word) else 0 for word in words]
    if not (0 < len(counts) <= MAX_COUNTS and all(0 < count <= MAX_FILTERS for count in counts)):
        raise InputError(
            f"--filters {text}: expected up to {MAX_COUNTS} counts from 1 to {MAX_FILTERS}, "
            "such as 2,5,10"
        )
    return counts


def _check_place(out: Path) -> None:
    """Refuse an unusable --out before any time is spent on measuring."""
    if os.path.lexists(out) and not (out.is_dir() and not any(out.iterdir())):
        raise InputError(f"--out {out} already exists, and a profile is never overwritten")
    nearest = next(path for path in (out, *out.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK)):
        raise InputError(f"--out {out}: {nearest} is not a folder that can be written to")


def _write(path: Path, content: bytes) -> None:
    from onboard.formats.atomic import atomic_write

    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic_write(path) as file:
        file.write(content)


def _plain(text: str) -> str:
    """Take out control codes, since another board's file must not steer this terminal."""
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f-\x9f]", "?", text)


def _print(table: Table) -> None:
    import rich.box
    import rich.console
    import rich.table

    heading, *rows = table.rows
    drawn = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    drawn.add_column(heading[0], min_width=20)
    for name in heading[1:]:
        drawn.add_column(name, justify="right", min_width=6, overflow="fold")
    for row in rows:
        drawn.add_row(*map(_plain, row))
    console = rich.console.Console(markup=False, emoji=False, highlight=False)
    console.print(table.title, style="bold")
    console.print(drawn, "")
