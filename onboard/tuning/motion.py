"""Finds the figures of the motion: the speed, or the nav's clock and the lever arm's signs."""

from itertools import product

import numpy as np

from onboard.config.settings import MAX_ANGLE_DEG, RadarConfig
from onboard.config.timing import Timing
from onboard.tuning.excerpt import changed
from onboard.tuning.findings import Finding
from onboard.tuning.search import Outcome, Parameter, sharpest
from onboard.tuning.sharpness import THOROUGH, Bench, Probe

MOST_OFFSET_S = 30.0  # either way, which covers GPS time taken for UTC
MOST_DRIFT = 3e-3
MOST_SPEED_RATIO = 1.5


def speed(bench: Bench, config: RadarConfig) -> Finding:
    """The speed of a flight with no nav. The squint follows it, to keep the Doppler centroid."""
    given_m_s, radar = config.platform.speed_m_s or 0.0, config.radar
    key = "radar.squint_deg" if radar.stated_squint_deg else "antenna.mount_deg"
    sine = np.sin(np.radians(radar.stated_squint_deg or config.antenna.mount_deg))
    most_deg = min(60, MAX_ANGLE_DEG - config.beam_deg / 2)

    def trial(log_ratio: float) -> RadarConfig:
        if not log_ratio:
            return config
        angle_deg = np.degrees(np.arcsin(np.clip(sine / np.exp(log_ratio), -1, 1)))
        speed_m_s = float(f"{given_m_s * np.exp(log_ratio):.6g}")
        angle_deg = round(float(np.clip(angle_deg, -most_deg, most_deg)), 4)
        return changed(config, {"platform.speed_m_s": speed_m_s, key: angle_deg})

    reach = float(np.log(MOST_SPEED_RATIO))
    found = sharpest(bench, Parameter(trial, -reach, reach, 1e-3, reach / 8))
    if found.tolerance is None:
        reason = f"no speed within a factor of {MOST_SPEED_RATIO:g} is clearly the sharpest"
        return Finding(config, reason, False)
    evidence = f"it is the sharpest, to about {100 * found.tolerance:.2g}%"
    return Finding(trial(found.value), evidence)


def clock_offset(bench: Bench, choices: list[RadarConfig]) -> Finding:
    """The nav's offset, for whichever of these configs it makes the sharpest.

    Sway can bend a point's phase more than its passage does, so under a wrong clock the wrong
    sign may look the better.
    """
    config, found = choices[0], _offset(bench, choices[0], MOST_OFFSET_S)
    for other in choices[1:] if found.value or found.tolerance is None else ():
        if (second := _offset(bench, other, MOST_OFFSET_S)).sharpness.beats(found.sharpness):
            config, found = other, second
    if found.tolerance is None:
        reason = (
            f"no offset within {MOST_OFFSET_S:g} s is clearly the sharpest. On a steady line or "
            "circle, a wrong one only moves the image"
        )
        return Finding(choices[0], reason, False)
    doubt = None
    if found.rival is not None:
        doubt = (
            f"platform.nav_offset_s = {_offset_s(bench, config) + found.rival:.3f} is just as "
            "sharp, as the track repeats itself: check the place of a known point"
        )
    evidence = f"it is the sharpest, to about {1e3 * found.tolerance:.2g} ms"
    return Finding(_retimed(bench, config, found.value), evidence, True, doubt)


def clock_drift(bench: Bench, config: RadarConfig, distant: Bench | None) -> Finding:
    """The pulse rate by the nav's clock, from a distant stretch's offset, or within this one."""
    if type(bench.excerpt.timing) is not Timing:
        return Finding(config, "the pulses have times of their own, which no key stretches", False)
    radar = config.radar
    if max(radar.chirp_s, radar.samples_per_pulse / radar.sample_rate_hz) * radar.prf_hz > 1.003:
        return Finding(config, "the pulses already last longer than 1 / prf_hz", False)
    pivot_s = float(bench.excerpt.time_s.mean())
    if distant:
        apart_s = float(distant.excerpt.time_s.mean()) - pivot_s
        found = _offset(distant, config, min(MOST_DRIFT * abs(apart_s), MOST_OFFSET_S))
        drift, tolerance = found.value / apart_s, (found.tolerance or 0.0) / abs(apart_s)
    else:
        parameter = Parameter(
            lambda drift: _retimed(bench, config, 0.0, drift, pivot_s),
            *(-MOST_DRIFT, MOST_DRIFT, 1e-4, MOST_DRIFT / 2),
        )
        found = sharpest(bench, parameter)
        drift, tolerance = found.value, found.tolerance or 0.0
    if found.tolerance is None:
        reason = f"no drift within {MOST_DRIFT:.1%} is clearly the sharpest"
        return Finding(config, reason, False)
    evidence = f"the clocks part by {1e6 * drift:.0f} ± {1e6 * tolerance:.0f} parts in a million"
    return Finding(_retimed(bench, config, 0.0, drift, pivot_s), evidence)


def lever_arm(bench: Bench, config: RadarConfig) -> Finding:
    """The signs of the lever arm's parts. Only a turning airframe shows them."""
    given_m = config.platform.lever_arm_m
    probe = Probe(bench, config, bench.longest(config), THOROUGH)
    arms_m = product(*[(part, -part) if part else (part,) for part in given_m])
    trials = {arm_m: changed(config, {"platform.lever_arm_m": arm_m}) for arm_m in arms_m}
    levels = {arm_m: probe.sharpness(trial) for arm_m, trial in trials.items()}
    top = max(levels.values())
    equals = [arm_m for arm_m, level in levels.items() if not top.beats(level)]
    best_m = min(equals, key=lambda arm_m: np.count_nonzero(np.subtract(arm_m, given_m)))
    names = np.array(["forward", "right", "down"])[np.ptp(equals, axis=0) > 0]
    if len(names):
        reason = f"the airframe turns too little to show the sign of: {', '.join(names)}"
        return Finding(trials[best_m], reason, False)
    return Finding(trials[best_m], "every other choice of signs is less sharp")


def _offset(bench: Bench, config: RadarConfig, reach_s: float) -> Outcome:
    """Search the offsets that keep the middle of the excerpt within the nav."""
    assert bench.nav
    middle_s = float(bench.nav.file_times_s(config, bench.excerpt.times_s(config)).mean())
    low_s, high_s = np.clip(
        [bench.nav.start_s - middle_s, bench.nav.stop_s - middle_s], -reach_s, reach_s
    )
    parameter = Parameter(lambda late_s: _retimed(bench, config, late_s), low_s, high_s, 0.02, 0.2)
    return sharpest(bench, parameter)


def _offset_s(bench: Bench, config: RadarConfig) -> float:
    assert bench.nav
    return float(bench.nav.file_times_s(config, np.zeros(1))[0])


def _retimed(
    bench: Bench, config: RadarConfig, late_s: float, drift: float = 0.0, pivot_s: float = 0.0
) -> RadarConfig:
    """The config whose pulse at `pivot_s` is `late_s` later, and the rest `drift` from it."""
    if not (late_s or drift):
        return config
    prf_hz, drift = config.radar.prf_hz, float(np.clip(drift, -2 * MOST_DRIFT, 2 * MOST_DRIFT))
    offset_s = _offset_s(bench, config) + late_s - drift * pivot_s
    values = {"platform.nav_offset_s": round(float(offset_s), 5)}
    if drift:
        values["radar.prf_hz"] = float(f"{prf_hz / (1 + drift):.10g}")
        if frame_s := config.radar.frame_s:
            values["radar.frame_s"] = float(f"{frame_s * (1 + drift):.10g}")
    return changed(config, values)
