"""Chooses between the filter bank and backprojection for a recording, from its whole track."""

import math
from contextlib import closing
from pathlib import Path

from msgspec.structs import replace

from onboard.config.platform import nav_address
from onboard.config.timing import Timing
from onboard.errors import InputError
from onboard.modes.mode import Mode
from onboard.modes.stripmap.config import StripmapConfig
from onboard.nav.placers import LegPlacer
from onboard.nav.stored_legs import LEGS_ENDING, stored_reach, stored_with
from onboard.pipeline.job import Job
from onboard.pipeline.supervision.memory import memory_plan
from onboard.sources.protocol import timing_of
from onboard.sources.recordings.sigmf import with_ending

# Backprojection costs a hundred times more, which the turns of a survey are not worth.
_LEAST_SERVED_SHARE = 0.5


def chosen_focusing(job: Job) -> tuple[Job, str | None]:
    """Return a replay's job as it will be run, and what to tell the user if that has changed."""
    if not (job.exact or _has_choice(job.mode)):
        return job, None
    with closing(job.open_source()) as source:
        stop = min(job.stop_pulse, source.total or math.inf)
        timing = timing_of(source, job.config)
    if stop < math.inf:
        job = replace(job, pulses=int(stop) - job.first_pulse)
    if job.exact:
        return replace(job, config=job.mode.config), _one_look(job)
    if _has_stored_legs(job) or not (
        cause := bank_shortfall(job.mode, job.first_pulse, stop, timing)
    ):
        return job, None
    exact = replace(job, exact=True)
    try:
        memory_plan(exact.mode, paced=job.rate is not None)
    except InputError as error:
        return job, f"the filter bank, though {cause}. For backprojection, {error}"
    return exact, f"backprojection, which is slower, since {cause}"


def bank_shortfall(
    mode: Mode, first: int = 0, stop: float = math.inf, timing: Timing | None = None
) -> str | None:
    """Say why the bank's straight legs do not serve these pulses, or return None if they do.

    A straight leg serves if it turns no more than backprojection's would, and holds an aperture or
    half of what backprojection would join.
    """
    if not _has_choice(mode):
        return None
    config, exact, planned = mode.config, mode.by_backprojection(stop - first), []
    pulses = int(stop) if stop < math.inf else None
    for way in (mode, exact):
        placer = LegPlacer(config, bends=way.bends, first=first, pulses=pulses, timing=timing)
        with closing(placer):
            planned.append(placer.shapes())
    straight, curved = planned
    aperture_m = math.radians(config.beam_deg) * (config.image.near_m + config.image.far_m) / 2
    assert exact.bends, "backprojection follows curves"
    served_m, most_turn_rad = 0.0, exact.bends.turn_rad
    for leg in straight:
        middle = leg.pulses[len(leg.pulses) // 2]
        joined_m = next((other.length_m for other in curved if middle in other.pulses), 0.0)
        if leg.turn_rad <= most_turn_rad and leg.length_m >= min(aperture_m, joined_m / 2):
            served_m += leg.length_m
    flown_m = sum(leg.length_m for leg in curved)
    if served_m >= _LEAST_SERVED_SHARE * flown_m:
        return None
    return f"only {served_m / flown_m:.0%} of the track is straight and level enough for the bank"


def _has_choice(mode: Mode) -> bool:
    config = mode.config
    if not isinstance(config, StripmapConfig) or mode.bends:
        return False
    return bool(config.platform.nav and not nav_address(config.platform.nav))


def _has_stored_legs(job: Job) -> bool:
    path = with_ending(Path(job.recording or ""), LEGS_ENDING)
    return stored_with(path, job.mode.config) and stored_reach(path).stop > 0


def _one_look(job: Job) -> str | None:
    config: StripmapConfig = job.mode.config
    if config == job.config:
        return None
    return f"backprojection of one look, {config.beam_deg:.2g}° wide at the centre of the beam"
