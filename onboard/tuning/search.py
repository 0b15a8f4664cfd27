"""Finds the sharpest value of a figure that moves the track, such as a clock's offset.

Over a whole aperture the right value is a needle. A short window forgives far more and costs far
less, so the whole span is scanned with short ones, and the best peaks are followed as they double.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.tuning.flight import middle_range_m
from onboard.tuning.sharpness import QUICK, SHORTEST, THOROUGH, Bench, Probe, Sharpness

_USUAL_TRIALS, _MOST_TRIALS = 160, 1200  # in the first scan
_PEAKS = 6  # that are followed from it
_RUINED_DB = 3.0  # far from a true peak, a value loses more than this


class Parameter(NamedTuple):
    """A number to search for, as a change from a config's own value, which is 0."""

    trial: Callable[[float], RadarConfig]
    low: float
    high: float
    nudge: float  # a change small enough for its effect to be linear
    coarsest: float  # step of a scan


class Outcome(NamedTuple):
    value: float  # 0 unless another is sharper beyond chance
    sharpness: Sharpness
    tolerance: float | None  # the error that would blur a little; None if the echoes do not tell
    rival: float | None = None  # a distant value that is just as sharp


def sharpest(bench: Bench, parameter: Parameter) -> Outcome:
    """Search the figure's whole span."""
    start = parameter.trial(0.0)
    lengths = [bench.longest(start)]
    steps = [_step(bench, parameter, lengths[0])]
    while (parameter.high - parameter.low) / steps[-1] > _USUAL_TRIALS and lengths[
        -1
    ] >= 2 * SHORTEST:
        if (step := _step(bench, parameter, lengths[-1] // 2)) <= steps[-1] == parameter.coarsest:
            break
        lengths.append(lengths[-1] // 2)
        steps.append(step)

    trials = int(np.clip((parameter.high - parameter.low) / steps[-1], 8, _MOST_TRIALS)) + 1
    values = np.linspace(parameter.low, parameter.high, trials)
    probe = Probe(bench, start, lengths[-1], QUICK * min(2, _USUAL_TRIALS / trials) ** 0.5)
    levels = np.array([probe.sharpness(parameter.trial(value)).level_db for value in values])
    around = np.pad(levels, 1, constant_values=-np.inf)
    tops = np.flatnonzero((levels >= around[:-2]) & (levels >= around[2:]))
    tops = tops[levels[tops] > levels.max() - 3]
    peaks = values[tops[np.argsort(-levels[tops])][:_PEAKS]].tolist()

    for length, finer in zip(lengths[:0:-1], steps[:0:-1], strict=True):
        probe = Probe(bench, parameter.trial(peaks[0]), length, 2 * QUICK)
        climbed = sorted((_climb(probe, parameter, peak, finer) for peak in peaks), reverse=True)
        peaks = [value for level_db, value in climbed if level_db > climbed[0][0] - 2]
    probe, step = Probe(bench, parameter.trial(peaks[0]), lengths[0], THOROUGH / 2), steps[0]
    climbed = sorted((_climb(probe, parameter, peak, step) for peak in peaks[:3]), reverse=True)
    return _judged(probe, parameter, climbed, step)


def _judged(
    probe: Probe, parameter: Parameter, climbed: list[tuple[float, float]], step: float
) -> Outcome:
    """Of the peaks `(level_db, value)` that are as good as the best, take the least change."""
    given = probe.sharpness(parameter.trial(0.0))
    equals = [value for level_db, value in climbed if level_db > climbed[0][0] - given.chance_db]
    value = _climb(probe, parameter, min(equals, key=abs), step / 4)[1]
    best = probe.sharpness(parameter.trial(value))
    # Walls and hedges make a broader peak than points do.
    for reach in (3 * step, 10 * step, 30 * step):
        beside = (probe.sharpness(parameter.trial(value + way * reach)) for way in (-1, 1))
        if reach < parameter.high - parameter.low and all(map(best.beats, beside)):
            break
    else:
        return Outcome(0.0, given, None)
    if abs(value) > 4 * reach and best.level_db - given.level_db < _RUINED_DB:
        return Outcome(0.0, given, None)
    if not best.beats(given):
        value, best = 0.0, given
    rival = next((other for other in equals if abs(other - value) > 2 * reach), None)
    return Outcome(value, best, reach / 6, rival)


def _climb(probe: Probe, parameter: Parameter, start: float, step: float) -> tuple[float, float]:
    """The level and the value of the nearest peak, from steps uphill and a parabola."""
    levels: dict[int, float] = {}

    def level_db(steps: int) -> float:
        if steps not in levels:
            levels[steps] = probe.sharpness(parameter.trial(start + steps * step)).level_db
        return levels[steps]

    here = 0
    while (best := max(here, here - 1, here + 1, key=level_db)) != here:
        if abs(best) > 12 or not parameter.low <= start + best * step <= parameter.high:
            return level_db(here), start + here * step
        here = best
    before, top, after = (level_db(here + way) for way in (-1, 0, 1))
    shift = (after - before) / max(2 * (2 * top - before - after), 1e-9)
    return top + shift * (after - before) / 4, start + (here + shift) * step


def _step(bench: Bench, parameter: Parameter, length: int) -> float:
    """The change that blurs a window by 0.7 rad rms. A phase that grows evenly does not blur."""
    starts = np.linspace(0, len(bench.excerpt) - length, 5).astype(int)
    windows = starts[:, None] + np.arange(length)
    middles, blurs_m = windows[:, length // 2], []
    for value in (0.0, parameter.low / 2, parameter.high / 2):
        config = parameter.trial(value)
        flight, nudged = (
            bench.flight(config),
            bench.flight(parameter.trial(value + parameter.nudge)),
        )
        range_m = middle_range_m(config)
        toward_m = range_m * flight.beam(middles, range_m)
        one_m, other_m = (
            np.linalg.norm(place_m[windows] - (place_m[middles] + toward_m)[:, None], axis=2)
            for place_m in (flight.place_m, nudged.place_m)
        )
        blurs_m += _unevenness(other_m - one_m).tolist()
    blur_rad = 4 * np.pi / config.radar.wavelength_m * np.quantile(blurs_m, 0.8)
    return float(min(0.7 * parameter.nudge / max(blur_rad, 1e-12), parameter.coarsest))


def _unevenness(rows: NDArray) -> NDArray:
    """The rms of each row about its straight line."""
    ramp = np.linspace(-1, 1, rows.shape[1])
    return np.std(rows - np.outer(rows @ ramp / (ramp @ ramp), ramp), axis=1)
