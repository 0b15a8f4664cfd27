"""Finds the squint from the Doppler centroid, and the signs under which the echoes focus.

The centroid is the phase of the correlation from one pulse to the next, which leaves its whole
PRFs open. The echoes' walk in range proposes those, and sharpness decides. See Cumming and Wong,
"Digital Processing of Synthetic Aperture Radar Data", chapter 12.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from onboard.config.settings import MAX_ANGLE_DEG, RadarConfig
from onboard.tuning.excerpt import BINS_PER_CELL, changed
from onboard.tuning.flight import middle_range_m
from onboard.tuning.sharpness import SHORTEST, THOROUGH, Bench, Scene, Sharpness, sharpness_of

_BANDS = 16  # of range, whose disagreement gives the centroid's error
_LEAST_APERTURES = 1.5  # in a shorter stretch the centroid shows the scene, and not the beam
_NOTICED_BEAMS = 0.1


class SquintFit(NamedTuple):
    config: RadarConfig
    sharpness: Sharpness
    evidence: str
    is_told: bool


def sign_choices(config: RadarConfig, is_real: bool) -> list[RadarConfig]:
    """The config, and then those of its other signs that read the samples differently."""
    radar = config.radar
    sweeps: list[str] = [radar.sweep]
    if radar.waveform != "compressed" and radar.sweep != "triangle":
        sweeps.append("up" if radar.sweep == "down" else "down")
    conjugates = [radar.conjugate]
    if not (is_real and radar.is_swept and not radar.offset_hz):
        conjugates.append(not radar.conjugate)
    return [
        changed(config, {"radar.sweep": sweep, "radar.conjugate": conjugate})
        for sweep in sweeps
        for conjugate in conjugates
    ]


def fitted_squint(bench: Bench, config: RadarConfig, length: int) -> SquintFit:
    """Fit the squint to the Doppler centroid, and measure sharpness over `length` pulses."""
    scene = bench.scene(config)
    flight, work = scene.flight, THOROUGH / 4
    given = sharpness_of(bench, config, length, work)
    if len(bench.excerpt) < _LEAST_APERTURES * flight.aperture:
        reason = (
            f"the stretch is {len(bench.excerpt) / flight.aperture:.1f} apertures long, and under "
            f"{_LEAST_APERTURES:g} its Doppler spectrum shows the scene more than the beam"
        )
        return SquintFit(config, given, reason, False)
    offset_prfs, error = _centroid(scene)
    cycle = config.radar.wavelength_m / (2 * flight.stride_m)  # the sine that one PRF spans
    beam = np.radians(config.beam_deg)
    if not error * cycle < beam / 4:
        return SquintFit(config, given, "the Doppler spectrum has no clear centre", False)

    rows = np.linspace(0, len(bench.excerpt) - 1, 64).astype(int)
    sine = float(flight.bearings(rows, middle_range_m(config))[0].mean())
    is_off = abs(offset_prfs) * cycle > max(_NOTICED_BEAMS * beam, 2.5 * error * cycle)
    nearest = sine + offset_prfs * cycle
    walked = round((_walk_sine(scene) - nearest) / cycle)
    limit = np.sin(np.radians(min(60, MAX_ANGLE_DEG - config.beam_deg / 2) - 1))
    best, sharpness = config, given
    if is_off and abs(nearest) < limit:
        best = _pointed(bench, config, nearest, rows)
        sharpness = sharpness_of(bench, best, length, work)
    for prfs in sorted({-1, 1, walked - 1, walked, walked + 1} - {0}, key=abs):
        if abs(nearest + prfs * cycle) < limit:
            trial = _pointed(bench, config, nearest + prfs * cycle, rows)
            if (found := sharpness_of(bench, trial, length, work)).beats(sharpness):
                best, sharpness = trial, found
    prfs_found = bench.flight(best).bearings(rows, middle_range_m(config))[0].mean() / cycle
    centroid_hz = (nearest / cycle if best is config else prfs_found) * config.radar.prf_hz
    evidence = (
        f"the Doppler centroid is {centroid_hz:,.1f} ± {error * config.radar.prf_hz:.2g} Hz, "
        f"or {centroid_hz / config.radar.prf_hz:.2f} PRFs"
    )
    return SquintFit(best, sharpness, evidence, True)


def _pointed(bench: Bench, config: RadarConfig, sine: float, rows: NDArray) -> RadarConfig:
    """The config whose beam has this mean sine of squint. With attitude, the antenna is turned."""
    if not (bench.nav and bench.nav.has_attitude):
        squint_deg = round(float(np.degrees(np.arcsin(sine))), 4)
        return changed(config, {"radar.squint_deg": squint_deg, "antenna.mount_deg": 0.0})
    if config.radar.stated_squint_deg:
        config = changed(config, {"radar.squint_deg": 0.0})
    most_deg = MAX_ANGLE_DEG - config.beam_deg / 2
    mounts_deg = np.linspace(-most_deg, most_deg, 31)
    sines = [
        bench.flight(changed(config, {"antenna.mount_deg": float(mount_deg)}))
        .bearings(rows, middle_range_m(config))[0]
        .mean()
        for mount_deg in mounts_deg
    ]
    order = np.argsort(sines)
    mount_deg = np.interp(sine, np.array(sines)[order], mounts_deg[order])
    return changed(config, {"antenna.mount_deg": round(float(mount_deg), 2)})


def swath_of(scene: Scene) -> tuple[NDArray, NDArray]:
    """The profiles within the swath, at two bins a cell, and their ranges."""
    image = scene.config.image
    cosine = np.cos(scene.flight.squint_rad + scene.flight.mount_rad)
    bins = scene.profiles.bins_within(image.near_m, image.far_m / cosine)
    bins = slice(bins.start, bins.stop, BINS_PER_CELL // 2)
    return scene.profiles.values[:, bins], scene.profiles.grid.range_m[bins]


def _centroid(scene: Scene) -> tuple[float, float]:
    """The centroid less that of the config's beam, and its standard error, both in PRFs."""
    values, range_m = swath_of(scene)
    if len(range_m) < 4:
        return 0.0, np.inf
    flight, rows = scene.flight, np.arange(len(values) - 1)
    power = np.mean(abs(values) ** 2, axis=0, dtype=float)
    weights = 1 / (power + 4 * power.mean() + 1e-300)  # so that no one bright point decides
    moves_m, sums = np.diff(flight.place_m, axis=0), []
    for band in np.array_split(np.arange(len(range_m)), min(_BANDS, len(range_m))):
        nearer_m = np.vecdot(moves_m, flight.beam(rows, range_m[band].mean()))
        expected = np.exp(4j * np.pi * nearer_m / scene.config.radar.wavelength_m)
        pairs = (values[1:, band] * values[:-1, band].conj()) @ weights[band]
        sums.append(np.vdot(expected, pairs))
    total = np.sum(sums)
    by_chance = (power @ weights) * np.sqrt(2 * len(values) / len(range_m))
    if not abs(total) > 5 * by_chance:
        return 0.0, np.inf
    scatter = np.linalg.norm((np.array(sums) / total).imag)
    return float(np.angle(total) / (2 * np.pi)), float(scatter / (2 * np.pi))


def _walk_sine(scene: Scene) -> float:
    """The sine of the squint, roughly, from how far the echoes move in a quarter of an aperture."""
    values, range_m = swath_of(scene)
    lag = int(np.clip(scene.flight.aperture // 4, SHORTEST, len(values) // 2))
    power = abs(values) ** 2
    power -= power.mean(axis=0)
    power -= ndimage.uniform_filter1d(power, 33, axis=1)  # broad shading does not show a walk
    length = fft.next_fast_len(2 * len(range_m))
    spectra = fft.rfft(power / max(power.std(dtype=float), 1e-300), length)
    likeness = fft.irfft(np.sum(spectra[:-lag] * spectra[lag:].conj(), axis=0), length)
    nearer_m = fft.fftfreq(length) * length * (range_m[1] - range_m[0])
    sines = nearer_m / (lag * scene.flight.step_m)
    return float(sines[np.where(abs(sines) < 1, likeness, -np.inf).argmax()])
