"""Takes a profile, from the recording to the advice."""

import math
import os
from collections.abc import Callable, Sequence
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
from msgspec.structs import replace

from onboard.config.load import config_tables
from onboard.config.settings import Config
from onboard.profiling.advice import BUSY_PERCENT, budget_for, choose, has_room
from onboard.profiling.flights import Flight, Rig
from onboard.profiling.plan import Plan, plan_for
from onboard.profiling.rate import Judge, search
from onboard.profiling.results import Profile, Setting
from onboard.runtime.board import Board
from onboard.stages.memory import memory_plan

SEARCH_FLIGHTS = 4
_IDLE_PERCENT = 25


def take_profile(
    config: Config, filters: Sequence[int], quick: bool, say: Callable[[str], None]
) -> Profile:
    """`say` is told of each step as it begins."""
    memory_plan(config)  # refuse it now, if at all
    plan, board = plan_for(config, filters, quick), Board()
    cores, prf_hz = len(os.sched_getaffinity(0)), config.radar.prf_hz
    others_percent = psutil.cpu_percent(interval=0.3)
    with TemporaryDirectory(prefix="onboard-profile-") as scratch:
        rig = Rig(plan, Path(scratch), board, quick)
        say(f"Simulating {rig.flight_s:.3g} s of flight")
        rig.record()
        if not quick:
            say("Warming up")
            rig.warm_up(plan.filters[0])
        judges = {}
        for number, count in enumerate(plan.filters, 1):
            say(f"At real time, {number} of {len(plan.filters)}, filters = {count}")
            judges[count] = Judge(rig.fly(count, 1), rig.flight_s, plan.span_s, prf_hz, cores)
        say("Measuring focus")
        sweep = [_setting(plan, count, judge) for count, judge in judges.items()]
        chosen = choose(sweep, cores, config.budget.focus_loss_db, plan.needed_filters)

        def fly(pace: float) -> Flight:
            say(f"At {pace * prf_hz:,.0f} pulses a second, filters = {chosen.filters}")
            return rig.fly(chosen.filters, pace)

        rate = search(judges[chosen.filters], fly, 1 if quick else SEARCH_FLIGHTS)

    doubts = {
        "a quick profile: the figures are rough": quick,
        f"other programs were using {others_percent:.0f}% of the CPU, which lowers the highest "
        "rate and lengthens the latencies": others_percent > _IDLE_PERCENT,
        "the flight was short beside the aperture, so the CPU of focus and tile is overstated": (
            rig.flight_s < 2 * plan.span_s
        ),
        f"no setting held real time within {BUSY_PERCENT}% of the CPU, so the cheapest is given: "
        "stop other programs, or narrow the swath or the beam": not has_room(chosen, cores),
    }
    return Profile(
        version=version("onboard"),
        board=board.name,
        cores=cores,
        config=config_tables(plan.config),
        prf_hz=prf_hz,
        flight_s=rig.flight_s,
        sweep=sweep,
        rate=rate,
        readings=rig.readings,
        budget=budget_for(config, chosen),
        warnings=[text for text, applies in doubts.items() if applies],
    )


def _setting(plan: Plan, filters: int, judge: Judge) -> Setting:
    flight = judge.real_time
    loss_db = _loss_db(plan.config, filters)
    return Setting(
        filters=filters,
        focus_loss_db=round(loss_db, 3) if math.isfinite(loss_db) else None,
        held=judge.verdict(flight).held,
        total=flight.total,
        stages=flight.stages,
    )


def _loss_db(config: Config, filters: int) -> float:
    # Not before now: libraries loaded here would take a share of the stages' memory.
    from onboard.imaging.stripmap.measure import worst_loss_db

    if config.radar.squint_deg == "auto":  # the bank is built for the squint that is found
        config = replace(config, radar=replace(config.radar, squint_deg=0.0))
    return worst_loss_db(config, filters)
