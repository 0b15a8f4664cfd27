"""Finds the figures of range: the bend of an FMCW sweep, and the delay inside the radar."""

from functools import partial

import numpy as np
from numpy.typing import NDArray
from scipy import optimize

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.config.settings import RadarConfig
from onboard.dsp.spectra import phasor
from onboard.tuning.excerpt import changed, compressed
from onboard.tuning.findings import Finding
from onboard.tuning.flight import Flight
from onboard.tuning.sharpness import LEAST_GAIN_DB, THOROUGH, Bench, Probe, Spot

MOST_BEND = 0.2  # of each term: the first then bows the sweep by 5% of its band
_TERMS = 4
_SPOTS = 12
_DELAY_REACH = 0.25  # of the known range, either way
_STANDS_OUT = 4.0  # a reflector's power over that of any other point near its place


def sweep_bend(bench: Bench, config: RadarConfig) -> Finding:
    """Add terms to `radar.sweep_bend` while each sharpens the brightest points in range."""
    probe = Probe(bench, config, min(bench.longest(config), 128), THOROUGH)
    spots = probe.spots(config)[:_SPOTS]
    if not spots:
        return Finding(config, "no point stands out", False)
    beats = np.array([_beat_of(bench, config, probe.window(spot.row), spot) for spot in spots])
    beats = np.repeat(beats, len(bench.excerpt.steady), axis=0)
    farthest_m = max(np.hypot(spot.along_m, spot.closest_m) for spot in spots)
    step = 0.6 * config.radar.range_cell_m / farthest_m  # bows the phase by a seventh of a cycle

    def bent(terms: NDArray) -> RadarConfig:
        bend = tuple(np.clip(terms, -MOST_BEND, MOST_BEND).round(6).tolist())
        return changed(config, {"radar.sweep_bend": bend, "radar.remove_interference": False})

    def blur_db(terms: NDArray) -> float:
        values = compressed(bent(terms), beats, config.image.near_m, 1.1 * farthest_m).values
        power = abs(values[:: len(bench.excerpt.steady)]).astype(float) ** 2
        return float(-20 * np.log10(np.sqrt(np.sum(power**2, axis=1)).sum() / power.sum()))

    given = np.array(config.radar.sweep_bend)
    given_db = blur_db(given)
    best, terms = np.zeros(0), np.zeros(0)
    best_db = blur_db(best)
    for term in range(_TERMS):
        reach = MOST_BEND / 2**term
        values = np.linspace(-reach, reach, 2 * min(int(reach / step / (1 + term)) + 1, 100) + 1)
        terms = min((np.append(terms, value) for value in values), key=blur_db)
        simplex = terms + step * np.vstack([np.zeros(term + 1), np.eye(term + 1)])
        limits = {"initial_simplex": simplex, "xatol": step / 30, "fatol": 2e-3, "maxfev": 120}
        fit = optimize.minimize(blur_db, terms, method="Nelder-Mead", options=limits)
        terms = fit.x
        if fit.fun < best_db - LEAST_GAIN_DB / 2:
            best, best_db = terms, fit.fun
    if given_db - best_db < LEAST_GAIN_DB:
        return Finding(config, f"no other bend sharpens the {len(spots)} brightest points")
    found = changed(config, {"radar.sweep_bend": bent(best).radar.sweep_bend})
    # A bend can also merge the points that it was fitted to, so the whole image must agree.
    if not probe.sharpness(found).beats(probe.sharpness(config)):
        return Finding(config, "the bend that suits the brightest points suits no others", False)
    return Finding(found, f"it sharpens points by {given_db - best_db:.1f} dB in range")


def _beat_of(bench: Bench, config: RadarConfig, window: slice, spot: Spot) -> NDArray:
    """Sum a window's sweeps in a spot's phase, to make one in which it stands over the noise."""
    radar = config.radar
    rows = np.arange(window.start, window.stop)
    rows = rows[rows % len(bench.excerpt.steady) == 0]  # of a triangle, the rising slopes
    place_m = bench.flight(config).place_m
    range_m = np.linalg.norm(place_m[rows] - spot.point_m, axis=1)
    later_s = 2 * (range_m - np.hypot(spot.along_m, spot.closest_m)) / SPEED_OF_LIGHT_M_S
    time_s = radar.first_sample_s + np.arange(radar.samples_per_pulse) / radar.sample_rate_hz
    sent_hz = radar.carrier_hz + radar.chirp_hz_s * (time_s - radar.chirp_s / 2)
    phasors = phasor(np.outer(later_s, sent_hz if radar.conjugate else -sent_hz))
    return np.sum(bench.excerpt.pulses[rows] * phasors, axis=0)


class Unfound(Exception):
    """Why a reflector cannot be measured."""


def reflector_spots(bench: Bench, config: RadarConfig, place: tuple[float, ...]) -> list[Spot]:
    """The brightest point near a reflector's place, and then its rivals at the same range.

    `place` is the slant range at closest approach, or (east, north, up) on the nav's axes. Raises
    Unfound unless one range stands out.
    """
    flight = bench.flight(config)
    known_m, abeam = _known_range_m(flight, place)
    reach_m = max(_DELAY_REACH * known_m, 4 * config.radar.range_cell_m)
    apart_m, range_m = 4 * config.radar.range_cell_m, partial(_abeam_range_m, flight)
    near = [
        spot
        for spot in Probe(bench, config, _window(bench, config), 4 * THOROUGH).spots(config)[:200]
        if abs(range_m(spot) - known_m) < reach_m
        and (abeam is None or abs((spot.point_m - place) @ abeam) < max(apart_m, reach_m / 8))
    ]
    if not near:
        raise Unfound("no point stands out near the reflector's place")
    bright = [spot for spot in near if spot.power * _STANDS_OUT > near[0].power]
    if others := [spot for spot in bright if abs(range_m(spot) - range_m(near[0])) > apart_m]:
        ranges = f"{range_m(near[0]):.1f} and {range_m(others[0]):.1f} m"
        raise Unfound(f"the points at {ranges} could both be the reflector")
    return bright


def _window(bench: Bench, config: RadarConfig) -> int:
    """The pulses of each window in which a reflector is sought."""
    return max(bench.longest(config) // 3, 16)


def _known_range_m(flight: Flight, place: tuple[float, ...]) -> tuple[float, NDArray | None]:
    """A reflector's least range, and the course there if its whole place is known."""
    if len(place) == 1:
        return place[0], None
    row = int(abs(np.vecdot(flight.place_m - place, flight.course)).argmin())
    if row in (0, len(flight.course) - 1):
        raise Unfound("the stretch does not pass the reflector: give --from-s")
    return float(np.linalg.norm(flight.place_m[row] - place)), flight.course[row]


def _abeam_range_m(flight: Flight, spot: Spot) -> float:
    """The range of the spot's echo when it is abeam, which does not depend on the squint."""
    ahead_m = np.vecdot(spot.point_m - flight.place_m, flight.course)
    row = abs(ahead_m).argmin()
    squared = np.sum((spot.point_m - flight.place_m[row]) ** 2) - ahead_m[row] ** 2
    return float(np.sqrt(squared))


def delay_from_reflector(bench: Bench, config: RadarConfig, place: tuple[float, ...]) -> Finding:
    """The delay that puts the brightest point near a reflector's place at its range."""
    try:
        spot = reflector_spots(bench, config, place)[0]
    except Unfound as reason:
        return Finding(config, str(reason), False)
    flight, scale = bench.flight(config), np.linspace(-1, 1, 41) * config.radar.range_cell_m
    sight_m = np.hypot(spot.along_m, spot.closest_m)
    side = flight.bearings(np.array([spot.row]), sight_m)[1][0]
    ratios = 1 + scale / sight_m
    line_m = flight.ground(spot.row, spot.along_m * ratios, spot.closest_m * ratios, side)
    first = spot.row - (length := _window(bench, config)) // 2
    peak = abs(bench.scene(config).backprojected(slice(first, first + length), line_m)).argmax()
    found_m = _abeam_range_m(flight, spot._replace(point_m=line_m[peak]))
    error_m = found_m - _known_range_m(flight, place)[0]
    return _delayed(config, error_m * spot.closest_m / sight_m, "the reflector")


def delay_from_nadir(bench: Bench, config: RadarConfig) -> Finding:
    """The delay that puts the first strong echo at the antenna's height."""
    rows = np.flatnonzero(bench.excerpt.whole)
    rows = rows[rows % len(bench.excerpt.steady) == 0][:: len(rows) // 256 + 1]
    height_m, cell_m = bench.flight(config).place_m[rows, 2], config.radar.range_cell_m
    reach_m = 2 * _DELAY_REACH * height_m.min()
    if reach_m < 4 * cell_m:
        return Finding(config, "the antenna is too low to part the ground from the leakage", False)
    rising = changed(config, {"radar.sweep": "up"}) if len(bench.excerpt.steady) > 1 else config
    profiles = compressed(
        rising, bench.excerpt.as_recorded(rows), height_m.min() - reach_m, height_m.max() + reach_m
    )
    errors_m = np.arange(-reach_m, reach_m, cell_m / 16)
    power = sum(
        np.interp(up_m + errors_m, profiles.grid.range_m, abs(values) ** 2)
        for up_m, values in zip(height_m, profiles.values, strict=True)
    )
    assert isinstance(power, np.ndarray)
    onset = int(np.argmax(power > power.max() / 4))
    peak = onset + int(power[onset : onset + 24].argmax())
    if onset < 32 or not power[peak] > 10 * np.median(power[: onset - 16]):
        return Finding(config, "no echo rises out of the noise near the antenna's height", False)
    return _delayed(config, errors_m[peak], "the ground below")


def _delayed(config: RadarConfig, error_m: float, what: str) -> Finding:
    if abs(error_m) < config.radar.range_cell_m / 5:
        return Finding(config, f"{what} is within a fifth of a cell of its range")
    delay_s = float(f"{config.radar.delay_s + 2 * error_m / SPEED_OF_LIGHT_M_S:.6g}")
    evidence = f"{what} was {abs(error_m):.3g} m too {'far' if error_m > 0 else 'near'}"
    return Finding(changed(config, {"radar.delay_s": delay_s}), evidence)
