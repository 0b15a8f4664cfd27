"""A simulated scanning radar: at rest before a power line, or flying toward fields and masts."""

import math
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import chain, product
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from onboard.config.platform import nav_address
from onboard.errors import InputError
from onboard.modes.real_beam.alignment import Sweep
from onboard.modes.real_beam.config import RadarScan, RealBeamConfig
from onboard.modes.real_beam.pattern import Cut, cuts
from onboard.nav.placers import PosePlacer
from onboard.simulation.scene import generator
from onboard.sources.protocol import Batch
from onboard.sources.simulated import SimulatedSource, StillScan

_WAVELENGTH_M = 8.6e-3
_GROUND_AMPLITUDE = 0.2  # RMS of a scatterer
_SHAFT_AMPLITUDE = 0.3  # of each metre of a mast, under a head of amplitude 1
_FIELD_SIDE = 16  # scatterers
_REACH_BEAMS = 1.35
_NATURAL_FRAMES = 4


class Reflector(NamedTuple):
    row: float
    column: float
    range_bin: int
    amplitude: complex


def pylons(scan: RadarScan, rng: Generator) -> Iterator[Reflector]:
    """A power line that runs away to the right: lattice towers, each a few range bins deep."""
    bins, beam = scan.range_bins or 1, scan.beam_cells
    for tower, distance in enumerate((0.15, 0.5, 0.85)):
        column = (0.2 + 0.31 * tower) * (scan.columns - 1)
        top, foot = np.array([0.12 + 0.1 * tower, 0.88 - 0.08 * tower]) * (scan.rows - 1)
        for level, height in enumerate(np.linspace(0, 1, 9)):
            is_arm = level in (1, 3)
            half_width = beam * (0.55 if is_arm else 0.17 + 0.25 * height**2) * (1 - 0.1 * tower)
            range_bin = int(np.clip(round(distance * (bins - 1)) + level - 4, 0, bins - 1))
            for side in (-1, 1) if level else (0,):
                echo = rng.uniform(0.7, 1.2) * np.exp(2j * np.pi * rng.random())
                row = top + height * (foot - top)
                yield Reflector(row, column + side * half_width, range_bin, echo)


def clutter(scan: RadarScan, rng: Generator) -> Iterator[Reflector]:
    """Rough ground: a strip across the field in each range bin, lower for the nearer ones."""
    bins = scan.range_bins or 1
    for range_bin, column in product(range(bins), np.arange(0, scan.columns, scan.beam_cells / 3)):
        row = (0.9 - 0.4 * range_bin / bins) * (scan.rows - 1) + rng.normal(0, scan.beam_cells / 3)
        echo = _GROUND_AMPLITUDE * complex(*rng.normal(0, math.sqrt(0.5), 2))
        yield Reflector(row, float(column), range_bin, echo)


def clean_volume(scan: RadarScan, reflectors: Iterable[Reflector]) -> NDArray:
    """The frame `[channel, row, column, range bin]` that these reflectors give without noise."""
    shape = scan.channels, scan.scanned_rows, scan.scanned_columns, scan.range_bins or 1
    frame = np.zeros(shape, np.complex64)
    beam = cuts(scan)
    for row, column, range_bin, amplitude in reflectors:
        down = _gains(scan, beam, 0, row - np.arange(0, scan.rows, scan.row_step))
        across = _gains(scan, beam, 1, column - np.arange(0, scan.columns, scan.column_step))
        frame[..., range_bin] += amplitude * np.einsum("qi,kj->qkij", down, across).reshape(
            shape[:3]
        )
    return frame


def _gains(scan: RadarScan, beam: tuple[Cut, Cut], axis: int, offsets: NDArray) -> NDArray:
    """The complex gain `[element, ...]` down or across, at offsets in scan steps."""
    elements, gain = scan.array[axis], beam[axis](offsets)[0]
    if elements == 1:
        return gain[None]
    places = (np.arange(elements) - (elements - 1) / 2) * (scan.spacing_wavelengths or 0)
    nearer_wavelengths = np.multiply.outer(places, np.sin(np.radians(offsets * scan.step_deg)))
    return gain * np.exp(2j * np.pi * nearer_wavelengths)


def _noise_rms(config: RealBeamConfig) -> float:
    """The RMS of the noise in I, and equally in Q."""
    if not config.scan.range_bins:
        raise InputError("the simulator needs scan.range_bins")
    return math.sqrt(10 ** (config.simulation.noise_db / 10) / 2)


class RealBeamSimulator(StillScan):
    def __init__(self, config: RealBeamConfig, seconds: float | None = None) -> None:
        scan, rng = config.scan, np.random.default_rng(config.simulation.seed)
        scene = chain(pylons(scan, rng), clutter(scan, rng) if config.simulation.clutter else ())
        noise_rms, clean = _noise_rms(config), clean_volume(scan, scene)
        super().__init__(config.feed, config.simulation, seconds, clean, noise_rms)
        if scan.samples == "power":
            self.dtype = np.dtype(np.float32)

    def _starting_at(self, number: int) -> NDArray:
        frame = super()._starting_at(number)
        return frame if self.dtype.kind == "c" else abs(frame) ** 2


def ground_height_m(east_m: NDArray, north_m: NDArray) -> NDArray:
    """The true height of the simulated fields."""
    return 2 * np.sin(east_m / 45) * np.cos(north_m / 35)


class FlownScanner:
    """Renders frames of fields and masts, each sample from its own pose and with its own phase.

    Nothing casts a shadow or fades with range. An echo is shared by the two nearest range bins.
    """

    def __init__(self, config: RealBeamConfig) -> None:
        self._config, self._noise_rms = config, _noise_rms(config)
        scan, table = config.scan, config.simulation
        self._beam, self._bins = cuts(scan), scan.range_bins or 0
        self._far_m = scan.first_range_m + self._bins * scan.range_step_m
        self._field_m = _FIELD_SIDE * max(self._far_m / 180, scan.range_step_m / 2)
        self._field = lru_cache(maxsize=512)(self._make_field)
        self._masts = [np.empty((0, 4))]
        for number, (east_m, north_m, height_m) in enumerate(table.masts):
            up_m = np.arange(height_m, 0, -1.0)
            lean_m = generator(table.seed, "mast", number).uniform(-0.3, 0.3, (2, len(up_m)))
            size = np.where(up_m == height_m, 1, _SHAFT_AMPLITUDE)
            self._masts.append(
                np.column_stack([east_m + lean_m[0], north_m + lean_m[1], up_m, size])
            )

    def frame(self, number: int, sweep: Sweep) -> NDArray:
        """`[channel, row, column, range bin]`, with NaN in the rows that have no pose."""
        scan = self._config.scan
        shape = scan.channels, scan.scanned_rows, scan.scanned_columns, self._bins
        random = generator(self._config.simulation.seed, "noise", number)
        frame = self._noise_rms * random.standard_normal((*shape, 2)) @ [1, 1j]
        is_placed = np.isfinite(sweep.antenna_m).all(axis=(1, 2))
        frame[:, ~is_placed] = np.nan
        if is_placed.any():
            scatterers = self._around(sweep.antenna_m[is_placed], sweep.axes[is_placed, :, 0])
            for row in np.flatnonzero(is_placed):
                frame[:, row] += self._row(scatterers, sweep.antenna_m[row], sweep.axes[row])
        return abs(frame) ** 2 if scan.samples == "power" else frame

    def _row(self, scatterers: NDArray, antenna_m: NDArray, axes: NDArray) -> NDArray:
        """One row's `[channel, column, range bin]`, from `[scatterer, (place, amplitude)]`."""
        scan, columns = self._config.scan, len(antenna_m)
        middle_m = antenna_m[columns // 2]
        sight_m = scatterers[:, :3] - middle_m
        range_m = np.linalg.norm(sight_m, axis=1)
        least = math.cos(math.radians(_REACH_BEAMS * scan.beamwidth_deg)) * range_m
        near = (range_m > 0.9 * scan.first_range_m) & (range_m < 1.1 * self._far_m)
        near &= (axes[:: max(int(scan.beam_cells / 4), 1), 0] @ sight_m.T > least).any(axis=0)
        seen_m = axes @ sight_m[near].T - axes @ (antenna_m - middle_m)[..., None]
        range_m = np.sqrt(np.einsum("cin,cin->cn", seen_m, seen_m))
        lit = seen_m[:, 0] > math.cos(math.radians(_REACH_BEAMS * scan.beamwidth_deg)) * range_m
        (column, which), range_m = np.nonzero(lit), range_m[lit]
        ahead, right, up = (np.float32(seen_m[:, axis][lit]) for axis in range(3))
        down, across = (
            _gains(scan, self._beam, axis, np.degrees(np.arctan2(off, ahead)) / scan.step_deg)
            for axis, off in enumerate((-up, right))
        )
        cycles = -2 / _WAVELENGTH_M * range_m
        phase_rad = np.float32(2 * np.pi * (cycles - np.rint(cycles)))
        echoes = (down[:, None] * across).reshape(scan.channels, -1) * scatterers[near, 3][which]
        echoes = echoes * (np.cos(phase_rad) + 1j * np.sin(phase_rad))
        bins = np.clip((range_m - scan.first_range_m) / scan.range_step_m + 1, 0, self._bins + 1)
        nearer = bins.astype(int)
        index = column * (self._bins + 3) + nearer
        profiles = np.zeros((scan.channels, columns * (self._bins + 3)), complex)
        for offset, share in ((0, nearer + 1 - bins), (1, bins - nearer)):
            for profile, channel in zip(profiles, echoes * np.sqrt(share), strict=True):
                np.add.at(profile, index + offset, channel)
        return profiles.reshape(scan.channels, columns, -1)[..., 1:-2]

    def _around(self, antenna_m: NDArray, towards: NDArray) -> NDArray:
        """The masts, and the fields that lie under the beam at some of these samples."""
        scan = self._config.scan
        ends_m = np.array([antenna_m + m * towards for m in (scan.first_range_m, self._far_m)])
        plan_m = ends_m[..., :2].reshape(-1, 2)
        reach_m = self._far_m * math.radians(_REACH_BEAMS * scan.beamwidth_deg)
        low, high = (
            (corner_m // self._field_m).astype(int).tolist()
            for corner_m in (plan_m.min(axis=0) - reach_m, plan_m.max(axis=0) + reach_m)
        )
        names = product(range(low[0], high[0] + 1), range(low[1], high[1] + 1))
        return np.concatenate([*self._masts, *(self._field(*name) for name in names)])

    def _make_field(self, east: int, north: int) -> NDArray:
        random = generator(self._config.simulation.seed, "field", east, north)
        plan_m = (random.random((_FIELD_SIDE**2, 2)) + np.array([east, north])) * self._field_m
        size = random.rayleigh(_GROUND_AMPLITUDE / math.sqrt(2), len(plan_m))
        return np.column_stack([plan_m, ground_height_m(*plan_m.T), size])


class FlownSimulator(SimulatedSource):
    """The source of frames in flight, straight or along `platform.nav`."""

    def __init__(self, config: RealBeamConfig, seconds: float | None = None) -> None:
        if config.platform and config.platform.nav and nav_address(config.platform.nav):
            raise InputError("the simulator cannot fly a live platform.nav: name a file instead")
        self._config = config
        if seconds is None:
            seconds = config.simulation.duration_s or _NATURAL_FRAMES / config.feed.rate_hz
        super().__init__(config.feed, seconds)
        if config.scan.samples == "power":
            self.dtype = np.dtype(np.float32)
        self._placer, self._scanner = PosePlacer(config), FlownScanner(config)

    def read(self, out: NDArray) -> Batch | None:
        return super().read(out[:1])  # a stop must not wait for many frames

    def close(self) -> None:
        self._placer.close()

    def _starting_at(self, number: int) -> NDArray:
        poses = self._placer.poses(number, 1)
        assert poses and poses.during
        frame = self._scanner.frame(number, Sweep(self._config.scan, poses.during))
        return frame.reshape(1, *self._config.feed.shape)
