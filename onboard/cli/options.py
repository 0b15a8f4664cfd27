"""What several commands share: options, the following of runs, and stopping on a signal."""

from __future__ import annotations

import math
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from onboard.pipeline.watching.client import Follower, Run


class Positive(click.ParamType):
    """A finite number above zero. `click.FloatRange` lets NaN through."""

    name = "number"

    def convert(
        self, value: Any, param: click.Parameter | None, ctx: click.Context | None
    ) -> float:
        number = click.FLOAT.convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a positive number.", param, ctx)
        return number


run_folder = click.option(
    "--out",
    type=click.Path(path_type=Path),
    metavar="DIR",
    help="The run folder to make. Default: a new one under ./runs.",
)
filters = click.option(
    "--filters",
    metavar="N|auto",
    help="Matched filters across the swath, in stripmap: sets budget.filters.",
)
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="TABLE.KEY=VALUE",
    help="Replace one value of the config. May be repeated.",
)
seconds = click.option(
    "--seconds", type=Positive(), metavar="S", help="Seconds of flight. Default: the whole scene."
)


def start(default: str) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """The option `--from-s`, whose help ends with these words for its default."""
    return click.option(
        "--from-s",
        type=click.FloatRange(0, 1e9),
        callback=_not_nan,
        metavar="S",
        help=f"Start S seconds after the first pulse. Default: {default}.",
    )


def _not_nan(context: click.Context, option: click.Parameter, value: float | None) -> float | None:
    if value is not None and math.isnan(value):
        raise click.BadParameter("nan is not a time.")
    return value


def last_given(context: click.Context, option: click.Option, values: tuple) -> Any:
    """The value of a `multiple` option that takes one. Scripts rely on the last one winning."""
    if len(set(values)) > 1:
        click.echo(f"Warning: {option.opts[0]} takes one value, so only the last counts", err=True)
    return values[-1] if values else None


def fresh_folder(parent: str | Path) -> Path:
    """A new path named by the time, with a random tag for boards that have no clock.

    The tag also parts runs that start together.
    """
    return Path(parent) / f"{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}"


def announced(
    follower: Follower, period_s: float, before: str, after: str = ""
) -> Iterator[Run | None]:
    """Yield the run to show once a period, for ever, and print its folder when it changes."""
    run = follower.current()
    while True:
        click.echo(f"{before}{run.path}{after}" if run else "Waiting for a run")
        shown = run
        while run == shown:
            yield run
            time.sleep(period_s)
            run = follower.current()


def overrides(settings: Sequence[str], filters: str | None = None) -> dict[str, object]:
    """What `--set` and `--filters` change in a config."""
    from onboard.config.load import parse_assignment

    if filters is not None:
        settings = [*settings, f"budget.filters={filters}"]
    return dict(map(parse_assignment, settings))


def interrupt_on(*numbers: signal.Signals) -> None:
    """Make each signal raise KeyboardInterrupt, unless it is ignored, as under nohup."""
    for number in numbers:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Treat Ctrl-C and SIGTERM as the ordinary end of a command that serves."""
    interrupt_on(signal.SIGTERM)
    with suppress(KeyboardInterrupt):
        yield
