"""Finds `map.calibration_db` from one reflector of known cross-section, by the integral method.

The reflector is backprojected with the antenna's pattern and the fading divided out. Its energy is
the power summed over a box, less what the clutter around it would put there. Unlike its peak, that
hardly depends on the focus.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.dsp.spectra import taper
from onboard.geometry.pointing import elevation_gain, two_way_gain
from onboard.stream.screening import CLIPPED_SHARE
from onboard.tuning.excerpt import changed, compressed, reach_m
from onboard.tuning.findings import Finding
from onboard.tuning.ranging import Unfound, reflector_spots
from onboard.tuning.sharpness import Bench, Scene

_WIDEST_RAD = 0.25  # of the aperture: a trihedral is as bright all through it
_LEAST_PULSES = 32  # with fewer, the reflector's own ghosts would count as clutter
_MOST_LOST = 0.02  # of the aperture's pulses
_MOST_CLIPPED = 0.02  # of its values, which costs about 0.2 dB

# In resolution cells from the peak, either way.
_BOX, _DEEP, _SMEAR = 4, 10, 14
_STEPS = 2  # in a cell, which is as many as a sum of power needs
_IN_RANGE, _ACROSS = (np.arange(-n * _STEPS, n * _STEPS + 1) / _STEPS for n in (_DEEP, _SMEAR))

_DOUBTED_DB, _REFUSED_DB = 0.35, 0.75  # standard errors
_MOST_ASTRAY = 0.05  # of the energy, beside the box
_DOUBTED_GAIN, _REFUSED_GAIN = 0.25, 0.05  # two-way power, against the beam's centre


class _Energy(NamedTuple):
    """The reflector's energy, in the units of the squared peak of a perfect focus."""

    total: float
    error: float  # one standard deviation, from clutter and noise
    clutter: float  # their mean power
    astray: float  # what lies beside the box along the track, if that is beyond chance


def calibration(
    bench: Bench, config: RadarConfig, place: tuple[float, ...], cross_section_m2: float
) -> Finding:
    """The constant that gives the reflector at `place` its cross-section, or why there is none."""
    try:
        aperture, energy = _measured(bench, config, place)
    except Unfound as reason:
        return Finding(config, str(reason), False, f"brightness is not calibrated anew: {reason}")
    found_db = 10 * np.log10(cross_section_m2 / energy.total)
    error_db = 10 * np.log10(1 + energy.error / energy.total)
    over_db = 10 * np.log10(energy.total / max(energy.clutter, 1e-12 * energy.total))
    evidence = (
        f"{found_db:.2f} ± {error_db:.2f} dB, from a point at {aperture.range_m.min():.1f} m that "
        f"stands {over_db:.0f} dB above its clutter. Errors in its {cross_section_m2:g} m² and in "
        "the antenna's pattern add to that"
    )
    doubts = aperture.doubts()
    if error_db > _DOUBTED_DB:
        doubts.append(f"the reflector is weak, and leaves ±{error_db:.1f} dB: use a larger one")
    if energy.astray:
        astray_db = 10 * np.log10(1 + energy.astray / energy.total)
        doubts.append(
            f"the reflector is blurred or has a neighbour, so it may be {astray_db:.1f} dB too high"
        )
    doubt = f"map.calibration_db is in doubt: {'; '.join(doubts)}" if doubts else None
    given_db = config.map.calibration_db
    if given_db is None or abs(found_db - given_db) > max(error_db, 0.1):
        config = changed(config, {"map.calibration_db": round(float(found_db), 2)})
    return Finding(config, evidence, True, doubt)


def _measured(
    bench: Bench, config: RadarConfig, place: tuple[float, ...]
) -> tuple["_Aperture", _Energy]:
    """Measure over the longest aperture that keeps the reflector in its box, or raise Unfound."""
    if len(place) == 1 and config.map.terrain:
        raise Unfound("on map.terrain the reflector's height matters: give --reflector E,N,U")
    radar, point_m = config.radar, _point_m(bench, config, place)
    # Beyond this angle the image's range spectrum curves out of what its samples hold.
    span_rad = min(np.radians(config.beam_deg), np.sqrt(2 * radar.bandwidth_hz / radar.carrier_hz))
    trials: list[tuple[_Aperture, _Energy]] = []
    for halvings in range(3):
        try:
            aperture = _Aperture.of(
                bench, config, point_m, min(span_rad, _WIDEST_RAD) / 2**halvings
            )
            trials.append((aperture, aperture.energy()))
        except Unfound:
            if not trials:
                raise
            break
        if not trials[-1][1].astray:
            return trials[-1]
    return trials[0]


def _point_m(bench: Bench, config: RadarConfig, place: tuple[float, ...]) -> NDArray:
    """Where the echoes put the reflector, at the height that the user gave."""
    spot, *others = reflector_spots(bench, config, place)
    flight = bench.flight(config)
    cell_m = spot.closest_m * config.radar.wavelength_m / (bench.longest(config) * flight.step_m)
    for other in others:
        apart_m = abs((other.point_m - spot.point_m) @ flight.course[spot.row])
        if apart_m > _SMEAR * cell_m:
            raise Unfound(
                f"two points {apart_m:.0f} m apart along the track could both be the reflector"
                + (": give --reflector E,N,U" if len(place) == 1 else "")
            )
    lowered = replace(flight, place_m=flight.place_m - (0, 0, up_m := (*place, 0, 0)[2]))
    side = flight.bearings(np.array([spot.row]), spot.closest_m)[1][0]
    point_m = lowered.ground(spot.row, np.array(spot.along_m), np.array(spot.closest_m), side)
    return point_m + np.array([0, 0, up_m])


@dataclass(frozen=True)
class _Aperture:
    """The pulses that see a point near the middle of the beam, and how they see it."""

    bench: Bench
    config: RadarConfig
    point_m: NDArray
    rows: NDArray
    range_m: NDArray  # [pulse], and so are the rest
    sight: NDArray  # unit vectors
    gain: NDArray  # the antenna's two-way power

    @classmethod
    def of(
        cls, bench: Bench, config: RadarConfig, point_m: NDArray, span_rad: float
    ) -> "_Aperture":
        flight, antenna, image = bench.flight(config), config.antenna, config.image
        range_m = np.linalg.norm(point_m - flight.place_m, axis=1)
        sight = (point_m - flight.place_m) / range_m[:, None]
        off_rad, below_rad = flight.off_beam_rad(sight)
        centre = int(abs(off_rad).argmin())
        if centre in (0, len(sight) - 1):
            raise Unfound("the middle of the beam does not pass the reflector here: give --from-s")
        # One run of pulses, since an orbit or a later leg may come back to the same angle.
        outside = np.flatnonzero(sight @ sight[centre] < np.cos(span_rad / 2))
        first = outside[outside < centre].max(initial=-1) + 1
        rows = np.arange(first, outside[outside > centre].min(initial=len(sight)))
        if (lost := 1 - bench.excerpt.whole[rows].mean()) > _MOST_LOST:
            raise Unfound(f"{lost:.0%} of the pulses that pass the reflector are lost")
        if len(rows) < _LEAST_PULSES:
            raise Unfound(f"only {len(rows)} pulses pass the reflector, of {_LEAST_PULSES} needed")

        closest_m = np.linalg.norm(np.cross(sight[centre], flight.course[centre])) * range_m[centre]
        edge_m, deep_m = np.array([_BOX, _DEEP]) * config.radar.range_cell_m
        is_inside = image.near_m + edge_m < closest_m < image.far_m - edge_m
        if not is_inside or range_m[rows].max() + deep_m > reach_m(config)[1]:
            raise Unfound(f"the reflector, at {closest_m:.1f} m, is at the swath's edge")
        gain = elevation_gain(antenna, np.degrees(below_rad[rows]))
        if gain.mean() < _REFUSED_GAIN:
            raise Unfound("the reflector lies outside the antenna's beam in elevation")
        if antenna.beamwidth_deg:
            gain = gain * two_way_gain(np.degrees(off_rad[rows]), antenna.beamwidth_deg)
        aperture = cls(bench, config, point_m, rows, range_m[rows], sight[rows], gain)
        if (share := aperture.clipped_share) > _MOST_CLIPPED:
            raise Unfound(f"{share:.0%} of the samples are clipped: lower the receiver's gain")
        return aperture

    @property
    def clipped_share(self) -> float:
        """The share of values at the highest or lowest, since a float format states no limit."""
        rows = self.rows[:: len(self.rows) // 256 + 1]
        values = self.bench.excerpt.as_recorded(rows).view(np.float32)
        hair = 1e-6 * np.ptp(values)  # the rounding of `as_recorded`
        is_extreme = (values >= values.max() - hair) | (values <= values.min() + hair)
        return float(np.count_nonzero(is_extreme) - 2) / values.size

    def doubts(self) -> list[str]:
        doubts = []
        if keys := self.config.antenna.unstated_pattern:
            doubts.append(f"without {keys}, it holds only for ground seen as the reflector was")
        if self.gain.max() < _DOUBTED_GAIN:
            doubts.append("the reflector lies past the half-power edge of the beam in elevation")
        if (share := self.clipped_share) > CLIPPED_SHARE:
            doubts.append(f"{share:.1%} of the samples are clipped, which dims the reflector")
        return doubts

    def energy(self) -> _Energy:
        """Integrate the reflector's power, or raise Unfound if it is too weak to measure."""
        power = self._image()
        is_level, is_abreast = abs(_IN_RANGE) <= _BOX, abs(_ACROSS) <= _BOX
        # Sidelobes and blur run along the two axes, so the corners hold clutter alone.
        corners = [
            power[np.ix_(way * _IN_RANGE > _BOX, side * _ACROSS > _BOX)].mean()
            for way in (-1, 1)
            for side in (-1, 1)
        ]
        clutter, unevenness = float(np.mean(corners)), float(np.std(corners, ddof=1))
        box, beside = (
            power[np.ix_(is_level, part)] / _STEPS**2 for part in (is_abreast, ~is_abreast)
        )
        inside, astray = (part.sum() - clutter * part.size / _STEPS**2 for part in (box, beside))
        held, spread = _taper_figures()
        total = max(inside / held**2, 1e-300)
        # The clutter under the peak adds to it in amplitude, which is most of the error.
        chance = np.hypot(clutter * spread * np.sqrt(box.size) / _STEPS, unevenness * box.size / 8)
        error = float(np.hypot(spread * np.sqrt(2 * total * clutter), chance))
        if not error < total * (10 ** (_REFUSED_DB / 10) - 1):
            raise Unfound(
                f"the reflector is too weak to measure within {_REFUSED_DB:g} dB: use a larger "
                "one, or put it on darker ground"
            )
        is_astray = astray > _MOST_ASTRAY * total + 4 * chance
        return _Energy(float(total), error, clutter, float(astray * is_astray))

    def _image(self) -> NDArray:
        """Power `[range, across]` in the slant plane, whose peak is in the middle."""
        config, radar, flight = self.config, self.config.radar, self.bench.flight(self.config)
        outward = self.sight[0] + self.sight[-1]
        across = self.sight[-1] - self.sight[0]
        outward, across = (way / np.linalg.norm(way) for way in (outward, across))
        sines = self.sight @ across
        span = sines[-1] - sines[0]
        weights = taper("mild", (sines - sines[0]) / span - 0.5, 1e-3) * np.gradient(sines) / span
        weights *= np.sqrt(self.range_m**config.map.range_exponent / self.gain)
        weights /= self.bench.excerpt.whole[self.rows].mean()

        first = self.rows[0] - self.rows[0] % 2  # a triangle starts on its way up
        margin_m = 4 * _DEEP * radar.range_cell_m
        profiles = compressed(
            config,
            self.bench.excerpt.pulses[first : self.rows[-1] + 1],
            max(self.range_m.min() - margin_m, self.range_m.min() / 4),
            min(self.range_m.max() + margin_m, reach_m(config)[1]),
            "mild",
        )
        scale = abs(weights).max()  # keeps far ranges within float32
        values = (profiles.values[-len(weights) :] * (weights / scale)[:, None]).astype(
            np.complex64
        )
        seen = replace(flight, place_m=flight.place_m[self.rows])
        scene = Scene(config, replace(profiles, values=values), seen)
        grid_m = (
            _IN_RANGE[:, None, None] * radar.range_cell_m * outward
            + _ACROSS[:, None] * radar.wavelength_m / (2 * span) * across
        )
        near = abs(_IN_RANGE) <= _BOX
        rough = abs(scene.backprojected(slice(None), self.point_m + grid_m[near]))
        peak_m = self.point_m + grid_m[near].reshape(-1, 3)[rough.argmax()]
        return (scale * abs(scene.backprojected(slice(None), peak_m + grid_m)).astype(float)) ** 2


def _taper_figures() -> tuple[float, float]:
    """On one axis: the share of a point's energy in the box, and the taper's mean fourth power."""
    position = (np.arange(256) + 0.5) / 256 - 0.5
    weights = taper("mild", position, 1e-3)
    response = np.cos(2 * np.pi * np.outer(_ACROSS[abs(_ACROSS) <= _BOX], position)) @ weights / 256
    return float(np.sum(response**2) / _STEPS), float(np.mean(weights**4))
