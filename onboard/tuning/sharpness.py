"""Measures how sharply a trial config focuses an excerpt.

A few windows of pulses are backprojected onto polar grids, at their brightest ranges only. The
grids are spaced by the resolution, so a point's energy is the same under any config, and the sum
of the squared intensities grows as it gathers (Fienup and Miller, "Aberration correction by
maximizing generalized sharpness metrics", JOSA A 20, 2003).
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numba
import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.config.settings import RadarConfig
from onboard.tuning.excerpt import BINS_PER_CELL, Excerpt, Profiles
from onboard.tuning.flight import Flight, Navigation, flown, middle_range_m

LEAST_GAIN_DB = 0.2  # a smaller gain is not worth a change, however sure it is
SHORTEST = 16  # pulses in a window
QUICK, THOROUGH = 2e6, 2e7  # pixels times pulses, in one measurement
_OVERSAMPLING = 2  # the least at which a sum of squared intensities does not scallop
_LEAST_RANGES = 6
_PHASORS = np.exp(2j * np.pi * (np.arange(1024) + 0.5) / 1024).astype(np.complex64)
_ANY_ANGLE = np.array([[0.0, 0.0, 0.0, -1.0, 1.0]])


@numba.njit(fastmath=True, error_model="numpy")
def _sum_echoes(
    values: NDArray,
    first_m: float,
    step_m: float,
    cycles_m: float,
    place_m: NDArray,
    gates: NDArray,
    points_m: NDArray,
    phasors: NDArray,
) -> NDArray:
    """Backproject onto points that lie anywhere, as `[(east, north, up), point]`."""
    count, last = points_m.shape[1], values.shape[1] - 1
    image = np.zeros(count, np.complex64)
    bins, phases = np.empty(count, np.uint32), np.empty(count, np.uint32)
    lower, upper = np.empty(count, np.float32), np.empty(count, np.float32)
    for pulse in range(len(values)):
        east_m, north_m, up_m = place_m[pulse, 0], place_m[pulse, 1], place_m[pulse, 2]
        gate = gates[min(pulse, len(gates) - 1)]
        east, north, up, least, most = gate[0], gate[1], gate[2], gate[3], gate[4]
        for point in range(count):  # apart from the look-ups, so that it is vectorised
            x, y = points_m[0, point] - east_m, points_m[1, point] - north_m
            z = points_m[2, point] - up_m
            range_m, ahead_m = np.sqrt(x * x + y * y + z * z), x * east + y * north + z * up
            position, cycles = (range_m - first_m) / step_m, range_m * cycles_m
            is_seen = (position >= 0) & (position < last)
            is_seen &= (least * range_m <= ahead_m) & (ahead_m <= most * range_m)
            position = position if is_seen else 0.0
            whole = np.floor(position)
            bins[point], upper[point] = np.int32(whole), position - whole
            lower[point] = 1 - (position - whole) if is_seen else 0.0
            phases[point] = np.int32((cycles - np.floor(cycles)) * len(phasors))
        profile = values[pulse]
        for point in range(count):
            before, after = profile[bins[point]], profile[bins[point] + np.uint32(1)]
            real = before.real * lower[point] + after.real * upper[point]
            imag = before.imag * lower[point] + after.imag * upper[point]
            image[point] += complex(real, imag) * phasors[phases[point]]
    return image


@dataclass(frozen=True)
class Scene:
    """An excerpt as one config sees it."""

    config: RadarConfig
    profiles: Profiles
    flight: Flight

    def backprojected(self, rows: slice, points_m: NDArray, gates: NDArray = _ANY_ANGLE) -> NDArray:
        """The complex image of `[..., 3]` points, from these pulses.

        Each pulse's gate is a unit vector, and the least and most cosine from it that are summed.
        """
        grid = self.profiles.grid
        return _sum_echoes(
            self.profiles.values[rows],
            float(grid.first_m),
            float(grid.step_m),
            2 / self.config.radar.wavelength_m,
            np.ascontiguousarray(np.nan_to_num(self.flight.place_m[rows])),
            np.ascontiguousarray(gates),
            np.ascontiguousarray(np.nan_to_num(points_m).reshape(-1, 3).T),
            _PHASORS,
        ).reshape(points_m.shape[:-1])


@dataclass(frozen=True)
class Bench:
    """An excerpt and its nav, on which configs are tried."""

    excerpt: Excerpt
    nav: Navigation | None

    def flight(self, config: RadarConfig) -> Flight:
        return flown(config, self.nav, self.excerpt.times_s(config))

    def scene(self, config: RadarConfig) -> Scene:
        return Scene(config, self.excerpt.profiles(config), self.flight(config))

    def longest(self, config: RadarConfig) -> int:
        """The pulses in the longest window: an aperture, unless that would take too long."""
        flight = self.flight(config)
        affordable = np.sqrt(2 * THOROUGH / (3 * _LEAST_RANGES * _angles_a_pulse(config, flight)))
        return int(max(min(flight.aperture, len(self.excerpt), affordable), SHORTEST))


class Sharpness(NamedTuple):
    level_db: float  # of the summed squared intensity, which falls about as a point's peak does
    contrast: float  # the mean squared intensity over the squared mean: 2 for speckle and noise
    cells: float  # of resolution, in the images

    @property
    def chance_db(self) -> float:
        """The difference that two draws of speckle and noise would hardly ever show."""
        return max(LEAST_GAIN_DB, 55 / np.sqrt(self.cells) * min(2 / self.contrast, 1))

    def beats(self, other: "Sharpness") -> bool:
        """Whether it is sharper beyond chance, and beyond what more cells of noise would add."""
        more_db = max(10 * np.log10(self.cells / other.cells), 0)
        return bool(self.level_db - other.level_db > self.chance_db + more_db)


class Spot(NamedTuple):
    """A bright point, placed from the pulse in the middle of the window that showed it."""

    power: float
    row: int
    along_m: float
    closest_m: float
    point_m: NDArray


class Probe:
    """Windows of `length` pulses and the ranges to image in each, which one config has chosen.

    It serves any config that gives the pulses the same ranges, and moves the track a little.
    """

    def __init__(self, bench: Bench, config: RadarConfig, length: int, work: float) -> None:
        self._bench, self.length = bench, length
        scene, count = bench.scene(config), len(bench.excerpt)
        self._angles = max(length * _angles_a_pulse(config, scene.flight), 2 * _OVERSAMPLING)
        lines = work / (length * self._angles)
        windows = int(np.clip(lines / (2 * _LEAST_RANGES), 3, 16))
        windows = min(windows, int(np.ceil(3 * count / length)) - 2)
        starts = np.linspace(0, count - length, 2 * windows + 1)[1::2].astype(int)
        self.rows = starts + length // 2
        sines, _ = scene.flight.bearings(self.rows, middle_range_m(config))
        ranges = max(int(lines / windows), _LEAST_RANGES)
        self._ranges_m = [
            _brightest_ranges_m(scene, row, min(length, 32), sine, ranges)
            for row, sine in zip(self.rows, sines, strict=True)
        ]

    def window(self, row: int) -> slice:
        return slice(row - self.length // 2, row - self.length // 2 + self.length)

    def sharpness(self, config: RadarConfig) -> Sharpness:
        powers = [power for power, *_ in self._images(self._bench.scene(config)) if power.any()]
        if not powers:
            return Sharpness(-300.0, 1.0, 1.0)
        # Roots are summed, so that no one window decides.
        level = sum(np.sqrt(np.sum(power**2)) for power in powers)
        flat = sum(power.sum() / np.sqrt(power.size) for power in powers)
        cells = sum(power.size for power in powers) / _OVERSAMPLING**2
        return Sharpness(float(20 * np.log10(level)), float(level / flat) ** 2, cells)

    def spots(self, config: RadarConfig) -> list[Spot]:
        """The peaks that stand 13 dB above their window's median, from the brightest down."""
        found = []
        for row, (power, along_m, closest_m, points_m) in zip(
            self.rows, self._images(self._bench.scene(config)), strict=True
        ):
            if not power.any():
                continue
            is_peak = (power == ndimage.maximum_filter(power, 9)) & (power > 20 * np.median(power))
            found += [
                Spot(power[at], int(row), along_m[at], closest_m[at], points_m[at])
                for at in zip(*np.nonzero(is_peak), strict=True)
            ]
        return sorted(found, key=lambda spot: -spot.power)

    def _images(self, scene: Scene) -> list[tuple[Any, ...]]:
        """For each window, `[range, angle]` arrays: the power, and the places as a `Spot` has."""
        config, flight, images = scene.config, scene.flight, []
        bearings = flight.bearings(self.rows, middle_range_m(config))
        for row, range_m, centre, side in zip(self.rows, self._ranges_m, *bearings, strict=True):
            rows = self.window(row)
            length_m = max(np.ptp(flight.place_m[rows] @ flight.course[row]), 1e-9)
            span = _beam_sines(config) * np.sqrt(max(1 - centre**2, 0.1))
            step = min(_shortest_wave_m(config) / (2 * length_m), span) / _OVERSAMPLING
            # A trial speed must not gain by taking in more of the Doppler band.
            angles = min(span / step, _OVERSAMPLING * self.length)
            angles = round(angles if self._bench.nav else self._angles)
            sines = centre + step * (np.arange(angles) - (angles - 1) / 2)
            sines = sines[abs(sines) < 1]
            along_m, closest_m = np.outer(range_m, sines), np.outer(range_m, np.sqrt(1 - sines**2))
            points_m = flight.ground(row, along_m, closest_m, side)
            power = abs(scene.backprojected(rows, points_m)).astype(float) ** 2
            images.append((power, along_m, closest_m, points_m))
        return images


def sharpness_of(
    bench: Bench, config: RadarConfig, length: int, work: float = THOROUGH
) -> Sharpness:
    """The sharpness of a config at its own brightest ranges, to compare with an unlike one."""
    return Probe(bench, config, length, work).sharpness(config)


def _beam_sines(config: RadarConfig) -> float:
    return float(2 * np.sin(np.radians(config.beam_deg) / 2))


def _shortest_wave_m(config: RadarConfig) -> float:
    return SPEED_OF_LIGHT_M_S / (config.radar.carrier_hz + config.radar.bandwidth_hz / 2)


def _angles_a_pulse(config: RadarConfig, flight: Flight) -> float:
    """The pixels across the beam that each pulse of a window adds."""
    cells = 2 * flight.step_m * _beam_sines(config) / _shortest_wave_m(config)
    return _OVERSAMPLING * float(np.clip(cells, 1e-3, 1))


def _brightest_ranges_m(scene: Scene, row: int, pulses: int, sine: float, count: int) -> NDArray:
    """The ranges of the swath at which a few pulses around `row` show the strongest points."""
    image, cosine = scene.config.image, np.sqrt(max(1 - sine**2, 0.1))
    bins = scene.profiles.bins_within(image.near_m / cosine, image.far_m / cosine)
    bins = slice(bins.start, bins.stop, BINS_PER_CELL // _OVERSAMPLING)
    values = scene.profiles.values[row - pulses // 2 : row + pulses // 2, bins]
    strength = np.sum(abs(fft.fft(values, axis=0)).astype(float) ** 4, axis=0)
    strength = ndimage.gaussian_filter1d(strength, 1.5)  # so that a point is taken whole
    return scene.profiles.grid.range_m[bins][np.sort(np.argsort(-strength)[:count])]
