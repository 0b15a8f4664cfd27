"""Shares `budget.memory_mib` among the processes and the three rings, before a run starts."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from msgspec.structs import replace
from numpy.typing import DTypeLike

from onboard.config.settings import BaseConfig, RadarConfig, has_autopilot
from onboard.errors import InputError
from onboard.modes.mode import Mode
from onboard.runtime.ring import padded
from onboard.stream.step import LEAST_BATCHES, PROCESSES_MIB, ROUTE_MIB, SIMULATOR_MIB, Footprint

MIB = 1 << 20

FILE_BATCHES = 4  # a file can wait, and a small ring stays in the cache
FEED_SLACK_S = 3.0  # enough to ride out a slow disk or a stage's restart
NAV_SLACK_S = 15.0  # in which pulses wait for the live track that their leg is chosen from
CURVED_NAV_SLACK_S = 5.0  # the same with looks, whose legs need less lookahead
SPARE_SHARE = 0.7  # of what the budget leaves; the rest is a margin for the allocator


@dataclass(frozen=True)
class MemoryPlan:
    """The sizes that a run is started with. They cannot grow afterwards."""

    planned_mib: int  # with the rings as sized here
    ring_bytes: tuple[int, ...]  # after ingest, accumulate and focus
    batch: int
    gate: tuple[int, int] | None
    find_needed_mib: Callable[[], int] = field(compare=False, repr=False)

    @property
    def needed_mib(self) -> int:
        """The least budget that runs. It takes a second footprint, which a run does without."""
        return self.find_needed_mib()


def memory_plan(mode: Mode, paced: bool = True, dtype: DTypeLike | None = None) -> MemoryPlan:
    """Size the rings, or raise InputError with the budget that the mode needs.

    A source that is `paced` cannot wait, so it gets a longer first ring. `dtype` is that of a
    recording's samples. Without it, they come from the config's own source.
    """
    config, feed = mode.config, mode.config.feed
    if not feed.samples:
        raise InputError(f"only a recorded array can leave a length open: {feed.layout}")

    @cache
    def needed_mib() -> int:
        # A mode may put a generous budget to use, so it needs what it takes from a tiny one.
        frugal = mode.with_budget(replace(config.budget, memory_mib=1)).footprint()
        fixed_bytes, _, least = _least_bytes(config, frugal, paced, dtype)
        return math.ceil((fixed_bytes + sum(least)) / MIB)

    footprint = mode.footprint()
    fixed_bytes, pulse_bytes, least = _least_bytes(config, footprint, paced, dtype)
    taken_mib = math.ceil((fixed_bytes + sum(least)) / MIB)
    if config.budget.memory_mib < taken_mib and config.budget.memory_mib < needed_mib():
        raise InputError(_too_small(config, needed_mib()) + _advice(mode, paced, dtype))

    # With room for a second block and piece, neighbours work at the same time.
    nav_slack_s = CURVED_NAV_SLACK_S if mode.bends else NAV_SLACK_S
    slack_s = FEED_SLACK_S + (nav_slack_s if has_autopilot(config) else 0)
    slack_bytes = slack_s * feed.rate_hz * pulse_bytes if paced else 0
    wanted = (
        max(FILE_BATCHES * least[0] / LEAST_BATCHES, slack_bytes),
        least[1] + (footprint.accumulated_spare_bytes or least[1] / 2),
        2 * least[2],
    )
    extras = [want - floor for want, floor in zip(wanted, least, strict=True)]
    spare_bytes = SPARE_SHARE * max(config.budget.memory_mib - taken_mib, 0) * MIB
    rings = list(least)
    for index in sorted(range(len(rings)), key=extras.__getitem__):
        granted = min(extras[index], spare_bytes)
        spare_bytes -= granted
        rings[index] = padded(int(rings[index] + granted))
    planned_mib = math.ceil((fixed_bytes + sum(rings)) / MIB)
    return MemoryPlan(planned_mib, tuple(rings), footprint.batch, footprint.gate, needed_mib)


def _least_bytes(
    config: BaseConfig, footprint: Footprint, paced: bool, dtype: DTypeLike | None
) -> tuple[int, int, tuple[int, ...]]:
    """Return the bytes outside the rings, those of one pulse, and those of the smallest rings."""
    feed, source = config.feed, config.source
    simulated = dtype is None and source.kind == "simulator"
    if dtype is None:
        is_real = source.kind in ("udp", "gnuradio") and source.sample_format[0] in "rR"
        dtype = np.float32 if is_real or feed.domain == "real" else np.complex64
    start, stop = footprint.gate or (0, feed.shape[-1])
    pulse_bytes = math.prod(feed.shape[:-1]) * (stop - start) * np.dtype(dtype).itemsize
    fixed_mib = PROCESSES_MIB + SIMULATOR_MIB * simulated
    if simulated and isinstance(config, RadarConfig):
        has_route = config.simulation.survey_legs or getattr(config.simulation, "mission", None)
        fixed_mib += ROUTE_MIB if has_route else 0
    if paced and config.record.enabled:
        fixed_mib += config.record.buffer_mib
    rings = (
        LEAST_BATCHES * padded(footprint.batch * pulse_bytes),
        padded(footprint.accumulated_bytes),
        padded(footprint.focused_bytes),
    )
    return fixed_mib * MIB + footprint.working_bytes + footprint.tile_bytes, pulse_bytes, rings


def _advice(mode: Mode, paced: bool, dtype: DTypeLike | None) -> str:
    """Names the first of the mode's lighter settings that would fit."""
    for setting, lighter in mode.lighter():
        with suppress(InputError):  # a setting that cannot be imaged is no advice
            fixed_bytes, _, rings = _least_bytes(lighter.config, lighter.footprint(), paced, dtype)
            if fixed_bytes + sum(rings) <= mode.config.budget.memory_mib * MIB:
                return f". It would fit with {setting}"
    return ""


def _too_small(config: BaseConfig, needed_mib: int) -> str:
    text = f"budget.memory_mib = {config.budget.memory_mib} is too small: "
    if not isinstance(config, RadarConfig):
        return text + f"this scan needs {needed_mib} MiB. Raise it, or make the frames smaller"
    text += f"this radar and swath need {needed_mib} MiB. Raise it, or narrow the swath or the beam"
    if config.radar.squint_deg == "auto":
        text += (
            '. radar.squint_deg = "auto" holds a wider beam to search: lower '
            f"radar.max_squint_deg = {config.radar.max_squint_deg:g}, or give a number"
        )
    return text
