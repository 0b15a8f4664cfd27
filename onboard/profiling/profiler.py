"""Takes a profile: measures each setting, finds the top rate, and gives a verdict and a budget."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from msgspec.structs import replace

from onboard.config.budget import Budget
from onboard.config.load import config_tables
from onboard.config.settings import BaseConfig
from onboard.errors import InputError
from onboard.modes.registry import mode_of
from onboard.modes.stripmap.config import StripmapConfig
from onboard.pipeline.supervision.memory import SPARE_SHARE, memory_plan
from onboard.profiling.flights import Replayer, TrialFlight, bottleneck
from onboard.profiling.machine import Machine
from onboard.profiling.plan import Plan, has_looks, plan_for, uncounted
from onboard.profiling.results import Pace, Profile, Rate, Setting
from onboard.profiling.verdict import Evidence, verdict
from onboard.runtime.board import Board
from onboard.sar.looks.layout import LookLayout

SLACK = 0.1  # of a flight's length
JITTER_S = 0.05
SHORTEST_S = 0.25  # a flight that is over sooner shows nothing
SLOWEST_PACE = 0.25
_CLOSE_ENOUGH = 1.15


ROOMY_PERCENT = 50  # the rest is for heat, the radio's driver and other programs
_MEMORY_MARGIN = 1.25
_MEMORY_STEP_MIB = 32

SEARCH_FLIGHTS = 4
_SEARCH_S = 60.0  # no further pace is tried after so much flying


def take_profile(
    config: BaseConfig, name: str, filters: Sequence[int], quick: bool, say: Callable[[str], None]
) -> Profile:
    """Measure this board with the config called `name`. `say` is told of each step as it begins."""
    plan, board, machine = plan_for(config, filters, quick), Board(), Machine()
    cores, rate_hz, unit = machine.cores, config.feed.rate_hz, config.feed.unit
    whole_mib, free_mib = machine.memory_mib()
    # A sample type keeps the simulator's memory out of the plan.
    dtype = np.complex64 if config.source.kind == "simulator" else None
    memory = memory_plan(mode_of(config), dtype=dtype)
    if memory.needed_mib > whole_mib:
        raise InputError(
            f"{board.name} cannot run {name}: it needs {memory.needed_mib:,} MiB of memory, and "
            f"has {whole_mib:,.0f}. Set budget.memory_mib to what is free, and see onboard check"
        )
    with TemporaryDirectory(prefix="onboard-profile-") as scratch:
        replayer = Replayer(plan, Path(scratch), board, machine)
        say(f"Simulating {replayer.flight_s:.3g} s of flight")
        replayer.record()
        say("Warming up")
        replayer.warm_up(plan.filters[0])
        judges = {}
        for number, count in enumerate(plan.filters, 1):
            which = f", {number} of {len(plan.filters)}, filters = {count}"
            say(f"Flying {replayer.flight_s:.3g} s at real time{which * (len(plan.filters) > 1)}")
            judges[count] = Judge(
                replayer.fly(count, 1), replayer.flight_s, plan.rhythm.span_s, rate_hz, cores
            )
        sweep = [_setting(plan, count, judge) for count, judge in judges.items()]
        own = next((each for each in sweep if each.filters == plan.configured_filters), None)
        hindered = any(judge.real_time.hindrances for judge in judges.values())
        if hindered:  # what held then is chance, and no ground for giving up focus
            chosen = own or choose_by_focus(sweep, config.budget.focus_loss_db, plan.needed_filters)
        else:
            chosen = choose(sweep, cores, config.budget.focus_loss_db, plan.needed_filters)

        def fly(pace: float) -> TrialFlight:
            say(f"Flying at {pace:.2g} times real time")
            flight = replayer.fly(chosen.filters, pace)
            nonlocal hindered
            hindered |= bool(flight.hindrances)
            return flight

        flights = 0 if hindered else 1 if quick else SEARCH_FLIGHTS
        rate = search(judges[chosen.filters], fly, flights)

    judged = own or chosen
    evidence = Evidence(
        config=config,
        flight=judges[judged.filters].real_time,
        held=judged.held,
        cores=cores,
        needed_mib=max(memory.planned_mib, judged.total.memory_mib),
        whole_mib=whole_mib,
        free_mib=free_mib,
        quick=quick,
        shortfall=replayer.shortfall,
        lighter=chosen if chosen.held and chosen.filters < judged.filters else None,
    )
    answer = verdict(evidence, board.name, name if own else f"{name} at {judged.filters} filters")
    doubts = {
        "the board was busy or throttled, so the CPU and latencies may read high, and the highest "
        f"{unit} rate was not searched out": hindered,
        "the flight was short beside the aperture, so the CPU is overstated and the memory "
        "understated": replayer.shortfall,
        f"over {ROOMY_PERCENT}% of the CPU is used, which leaves little for heat, the radio's "
        "driver and other programs": answer.keeps_up and not has_room(judged, cores),
        f"the run took {judged.total.memory_mib:.0f} MiB, which is over budget.memory_mib": (
            judged.total.memory_mib > config.budget.memory_mib
        ),
    }
    return Profile(
        version=version("onboard"),
        board=board.name,
        cores=cores,
        config=config_tables(plan.config),
        prf_hz=rate_hz,
        flight_s=replayer.flight_s,
        sweep=sweep,
        rate=rate,
        readings=replayer.readings,
        budget=budget_for(config, chosen),
        warnings=[text for text, applies in doubts.items() if applies],
        verdict=answer,
        config_name=name,
        quick=quick,
        uncounted=uncounted(config),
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


def _loss_db(config: BaseConfig, filters: int) -> float:
    """The worst focus loss, or NaN in a mode that has no filters."""
    if not isinstance(config, StripmapConfig):
        return math.nan
    if has_looks(config):
        return LookLayout(config).loss_db(replace(config.budget, filters=filters))
    # Not before now: libraries loaded here would take a share of the stages' memory.
    from onboard.sar.point_response import worst_loss_db

    if config.radar.squint_deg == "auto":  # the bank is built for the squint that is found
        config = replace(config, radar=replace(config.radar, squint_deg=0.0))
    return worst_loss_db(config, filters)


@dataclass(frozen=True)
class Judge:
    """Decides whether a pace held, by comparison with the same setting's flight at real time.

    A recording waits where a radio would lose pulses, and the rings could hide a short flight's
    whole backlog. So a pace is judged by when its last tile comes: a pipeline that falls behind
    ends late.
    """

    real_time: TrialFlight
    flight_s: float
    span_s: float
    prf_hz: float
    cores: int

    @property
    def ceiling(self) -> float:
        """The pace that fills one stage's core, or all of them."""
        return 100 / max(bottleneck(self.real_time.stages, self.cores)[0], 1e-3)

    def verdict(self, flight: TrialFlight) -> Pace:
        # The last blocks are focused after the last pulse at any pace. They take what they took at
        # real time, unless that is more than their work explains, and so was backlog itself.
        usual = self.real_time.total
        work_s = usual.cpu_percent / 100 * min(2 * self.span_s, self.flight_s)
        finishing_s = min(usual.latency_s or 0.0, work_s)
        allowed_s = round(finishing_s + SLACK * self.flight_s / flight.pace + JITTER_S, 3)
        late_s = flight.total.latency_s or 0.0
        in_time = late_s <= allowed_s and not flight.overflowed
        return Pace(
            pulse_rate_hz=round(flight.pace * self.prf_hz, 3),
            late_s=late_s,
            allowed_s=allowed_s,
            held=flight.intact and in_time and flight.pace <= self.ceiling,
        )


def search(judge: Judge, fly: Callable[[float], TrialFlight], flights: int) -> Rate:
    """Find the highest pulse rate that holds, by bisection in at most `flights` more flights."""
    paces = [judge.verdict(judge.real_time)]
    top = min(0.9 * judge.ceiling, judge.flight_s / SHORTEST_S)
    held, failed = (1.0, math.inf) if paces[0].held else (0.0, 1.0)
    flown_s = 0.0
    for _ in range(flights):
        if min(top, failed) <= max(held * _CLOSE_ENOUGH, SLOWEST_PACE) or flown_s > _SEARCH_S:
            break
        if top < failed:
            pace = top
        else:
            pace = math.sqrt(held * failed) if held else max(failed / 2, SLOWEST_PACE)
        flight, flown_s = fly(pace), flown_s + judge.flight_s / pace
        if flight.hindrances:  # it shows nothing of the board
            break
        paces.append(judge.verdict(flight))
        held, failed = (pace, failed) if paces[-1].held else (held, pace)
    highest_hz = max((each.pulse_rate_hz for each in paces if each.held), default=None)
    return Rate(highest_hz=highest_hz, paces=paces)


def has_room(setting: Setting, cores: int) -> bool:
    """Whether a setting held real time with CPU to spare, in its busiest stage and overall."""
    return setting.held and bottleneck(setting.stages, cores)[0] <= ROOMY_PERCENT


def choose(sweep: Sequence[Setting], cores: int, tolerance_db: float, needed: int = 0) -> Setting:
    """Pick by focus among the settings with room, or else the cheapest."""
    if roomy := [setting for setting in sweep if has_room(setting, cores)]:
        return choose_by_focus(roomy, tolerance_db, needed)
    return min(sweep, key=lambda setting: (not setting.held, setting.total.cpu_percent))


def choose_by_focus(sweep: Sequence[Setting], tolerance_db: float, needed: int) -> Setting:
    """Pick the fewest filters within `tolerance_db` of the sharpest."""
    # The test points keep clear of the swath's ends, which flatters a few wide bands.
    sweep = [setting for setting in sweep if setting.filters >= needed] or sweep[-1:]
    losses_db = [math.inf if each.focus_loss_db is None else each.focus_loss_db for each in sweep]
    enough_db = min(losses_db) + tolerance_db
    return next(each for each, db in zip(sweep, losses_db, strict=True) if db <= enough_db)


def budget_for(config: BaseConfig, setting: Setting) -> dict[str, int | float | str]:
    """The [budget] table to recommend, which keeps the config's choices for its other keys."""
    filters = {"filters": setting.filters} if config.mode == "stripmap" else {}
    ample = replace(config.budget, memory_mib=1 << 20, **filters)
    plan = memory_plan(mode_of(replace(config, budget=ample)))
    full_rings_mib = plan.needed_mib + (plan.planned_mib - plan.needed_mib) / SPARE_SHARE
    peak_mib = setting.total.memory_mib
    # The config's figure may be all that the board can spare: pass it only out of need.
    allowed_mib = max(config.budget.memory_mib, _rounded_up(plan.needed_mib, peak_mib))
    memory_mib = min(_rounded_up(full_rings_mib, _MEMORY_MARGIN * peak_mib), allowed_mib)
    chosen = {
        key: value
        for key, value in config_tables(config)["budget"].items()
        if getattr(config.budget, key) != getattr(Budget(), key)
    }
    return chosen | filters | {"memory_mib": memory_mib}


def _rounded_up(*sizes_mib: float) -> int:
    return _MEMORY_STEP_MIB * math.ceil(max(sizes_mib) / _MEMORY_STEP_MIB)
