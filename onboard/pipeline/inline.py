"""Does the work of ingest, accumulate and focus in the caller's own process, with no rings."""

import logging
import math
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
from numpy.typing import ArrayLike, NDArray

from onboard.config.platform import nav_address
from onboard.config.settings import RadarConfig
from onboard.config.timing import Timing
from onboard.dsp.warmup import guard_kernel_cache
from onboard.errors import InputError
from onboard.modes.mode import Mode
from onboard.modes.registry import mode_of
from onboard.modes.stripmap.assembly import assembled
from onboard.nav.fixes import NavFeed
from onboard.nav.placers import LegPlacer
from onboard.pipeline.focusing import bank_shortfall
from onboard.sources.recordings.times import stated_timing
from onboard.stream.headers import Piece, Pulses
from onboard.stream.screening import Screen
from onboard.stream.step import Context, Item, Step, StepFactory

log = logging.getLogger(__name__)


def focused_pieces(
    blocks: Iterable[ArrayLike], config: RadarConfig, count: float = math.inf
) -> Iterator[Item[Piece]]:
    """Yield each piece of the SLC image as soon as its pulses have come.

    Each block is [pulse, sample] or [pulse, sample, (I, Q)], of any length. It is copied before the
    next is taken, so the caller may reuse its buffer. `count` is how many pulses there are in all.
    """
    most = mode_of(config).footprint().batch
    blocks = (unframed(block, config) for block in blocks)
    yield from assembled(focused_batches(_batches(blocks, config, most), config, count))


def unframed(block: ArrayLike, config: RadarConfig) -> NDArray:
    """Return a block as [pulse, ...], if it is [frame, pulse, ...] of the config's frames."""
    radar, pulses = config.radar, np.atleast_2d(np.asarray(block))
    is_framed = pulses.shape[1:3] == (radar.pulses_per_frame, radar.samples_per_pulse)
    return pulses.reshape(-1, *pulses.shape[2:]) if is_framed else pulses


def focused_batches(
    batches: Iterator[NDArray],
    config: RadarConfig,
    count: float = math.inf,
    nav: NavFeed | None = None,
) -> Iterator[Item]:
    """Yield what a radar mode's focus step makes of batches that suit its feed and footprint.

    `nav` is a simulator's, and stands in for `platform.nav`.
    """
    guard_kernel_cache()
    mode = mode_of(config)
    if (first := next(batches, None)) is None:
        return
    timing = stated_timing(config, count)
    if cause := bank_shortfall(mode, 0, count, timing):
        log.warning("focusing by backprojection, which is slower, since %s", cause)
        mode = mode.by_backprojection()
    for text in mode.preflight(first.dtype).warnings:
        log.warning("%s", text)
    pulses = _ingested(chain([first], batches), mode, timing, nav)
    yield from _through(mode.focus(), config, _through(mode.accumulate(), config, pulses))


def _batches(blocks: Iterable[ArrayLike], config: RadarConfig, most: int) -> Iterator[NDArray]:
    """Yield copies of the blocks as float32 or complex64, with at most `most` pulses in each."""
    width = config.radar.samples_per_pulse
    for block in blocks:
        pulses = np.atleast_2d(np.asarray(block))
        if pulses.dtype.kind not in "iufc":
            raise InputError(f"samples must be an array of numbers, not of {pulses.dtype}")
        paired = pulses.shape[1:] == (width, 2) and pulses.dtype.kind != "c"
        if pulses.shape[1:] != (width,) and not paired:
            raise InputError(
                f"samples of shape {np.shape(block)} are not [pulse, sample] with "
                f"radar.samples_per_pulse = {width}"
                + (", nor frames of radar.pulses_per_frame" if pulses.ndim > 2 else "")
            )
        dtype = np.complex64 if pulses.dtype.kind == "c" else np.float32
        for start in range(0, len(pulses), most):
            batch = np.array(pulses[start : start + most], dtype, order="C")
            yield batch.view(np.complex64)[..., 0] if paired else batch


def _ingested(
    batches: Iterable[NDArray], mode: Mode, timing: Timing, nav: NavFeed | None
) -> Iterator[Item[Pulses]]:
    """Screen and place each batch, as the ingest stage does."""
    config = mode.config
    if config.platform.nav and nav_address(config.platform.nav):
        raise InputError("platform.nav must name a file here: live navigation needs `onboard run`")
    placer = LegPlacer(config, nav, bends=mode.bends, timing=timing)
    screen, first, placed = Screen(), 0, False
    for batch in batches:
        screen.clean(batch, Counter())
        stretches, poses = placer.places(first, len(batch))
        for warnings in (screen.warnings, placer.warnings):
            while warnings:
                log.warning("%s", warnings.pop(0))
        yield Item(Pulses(first=first, stretches=stretches or [], poses=poses), batch)
        first, placed = first + len(batch), placed or bool(stretches)
    if not placed:
        log.warning("%s", placer.no_leg_warning())


def _through(factory: StepFactory, config: RadarConfig, items: Iterable[Item]) -> Iterator[Item]:
    """Run one step over all of its input, and yield its output."""
    step = factory.build(None)
    context: Context = Context(config.budget)
    for item in items:
        context.inbox.append(item.read_only())
        yield from _until_idle(step, context)
    context.ended = True
    yield from _until_idle(step, context)


def _until_idle(step: Step, context: Context) -> Iterator[Item]:
    while True:
        held = len(context.inbox)
        item = step.advance(context)
        while context.warnings:
            log.warning("%s", context.warnings.pop(0))
        if item:
            yield item
        elif len(context.inbox) == held:
            return
