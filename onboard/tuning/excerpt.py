"""The stretch of a recording that is tuned on, and its range profiles under any trial config."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.image import Window
from onboard.config.radar import SPEED_OF_LIGHT_M_S, Radar
from onboard.config.settings import RadarConfig
from onboard.errors import InputError
from onboard.sar.range_compression import RangeCompression
from onboard.sar.sampling import RangeGrid, gate_of, range_grid, recorded_delays_s
from onboard.sources.protocol import Source, timing_of

BINS_PER_CELL = 4  # so that linear interpolation between bins loses little
LEAST_PULSES = 64
_MOST_PULSES = 8192
_MOST_VALUES = 1 << 23  # of the samples, and half the most of the profiles
_PLACES = 9  # along a long recording, at which its brightness is sampled
_GLIMPSE = 64  # pulses


def changed(config: RadarConfig, values: dict[str, Any]) -> RadarConfig:
    """The config with these values, whose names are "table.key"."""
    tables: dict[str, dict[str, Any]] = {}
    for name, value in values.items():
        table, key = name.split(".")
        tables.setdefault(table, {})[key] = value
    return replace(
        config, **{table: replace(getattr(config, table), **keys) for table, keys in tables.items()}
    )


def value_of(config: RadarConfig, name: str) -> Any:
    table, key = name.split(".")
    return getattr(getattr(config, table), key)


@dataclass(frozen=True)
class Profiles:
    """Compressed pulses, in which a point at range R has the phase -4πR/λ."""

    values: NDArray[np.complex64]  # [pulse, bin]
    grid: RangeGrid

    def bins_within(self, near_m: float, far_m: float) -> slice:
        return slice(*np.searchsorted(self.grid.range_m, [near_m, far_m]))


@dataclass
class _Sampling:
    config: RadarConfig
    grid: RangeGrid
    gate: tuple[int, int]
    aperture_m: float = 1.0  # these two set only the memory of leakage removal, which is off
    speed_m_s: float = 1.0


def compressed(
    config: RadarConfig, pulses: NDArray, near_m: float, far_m: float, window: Window = "none"
) -> Profiles:
    """Compress `[pulse, sample]` as a run would, with this taper. The first pulse is even."""
    config = changed(config, {"radar.remove_leakage": False, "image.window": window})
    radar = config.radar
    grid = range_grid(radar, near_m, far_m, radar.range_cell_m / BINS_PER_CELL)
    compression = RangeCompression(_Sampling(config, grid, gate_of(radar, grid)))
    values = np.empty((len(pulses), grid.bins), np.complex64)
    for first in range(0, len(pulses), compression.chunk):
        part = slice(first, first + compression.chunk)
        values[part] = compression.profiles(pulses[part], first, Counter())
    return Profiles(values, grid)


def reach_m(config: RadarConfig) -> tuple[float, float]:
    """The recorded ranges at which the swath may be seen, under a squint of up to 60°."""
    radar, image = config.radar, config.image
    last_s = recorded_delays_s(radar, real=False)[1] - radar.delay_s
    far_m = min(2 * image.far_m, last_s * SPEED_OF_LIGHT_M_S / 2)
    near_m = image.near_m - min(image.near_m / 4, 32 * radar.range_cell_m)
    return near_m, max(far_m, near_m + 32 * radar.range_cell_m)


class Excerpt:
    """Consecutive pulses, from the even number `first`. Lost and damaged ones are zeros.

    `pulses` lacks what is the same in all of them, which is `steady`. That is leakage, and would
    look sharp under any config.
    """

    def __init__(self, source: Source, config: RadarConfig, first: int, count: int) -> None:
        self.first = first - first % 2
        self.pulses = _read(source, config, self.first, count)
        self.timing = timing_of(source, config)
        self.time_s = np.asarray(self.timing.time_s(self.first + np.arange(len(self))), float)
        self._prf_hz = config.radar.prf_hz
        self.whole = _whole(self.pulses)
        if self.whole.sum() < LEAST_PULSES:
            raise InputError(
                f"tuning needs {LEAST_PULSES} whole pulses, and the stretch from "
                f"{self.timing.time_s(self.first):g} s has {self.whole.sum()}"
            )
        self.steady = _take_steady(self.pulses, self.whole, config.radar)
        self._profiles: dict[Radar, Profiles] = {}

    def __len__(self) -> int:
        return len(self.pulses)

    def times_s(self, config: RadarConfig) -> NDArray:
        """The pulses' times, on a clock that runs as this config's `prf_hz` has it."""
        return self.time_s * (self._prf_hz / config.radar.prf_hz)

    def as_recorded(self, rows: NDArray) -> NDArray:
        return self.pulses[rows] + self.steady[rows % len(self.steady)]

    def profiles(self, config: RadarConfig) -> Profiles:
        """The pulses as this config compresses them. The last two results are kept.

        The squint and the pulses' times do not affect them, and are left out of the key.
        """
        key = replace(config.radar, squint_deg=0, prf_hz=0.01, pulses_per_frame=None, frame_s=None)
        profiles = self._profiles.pop(key, None) or compressed(
            config, self.pulses, *reach_m(config)
        )
        self._profiles = dict([*self._profiles.items()][-1:]) | {key: profiles}
        return profiles


def excerpt_length(config: RadarConfig, total: int) -> int:
    """Return how many pulses to tune on: as many as fit in a few hundred megabytes."""
    near_m, far_m = reach_m(config)
    bins = BINS_PER_CELL * (far_m - near_m) / config.radar.range_cell_m
    fitting = int(_MOST_VALUES / max(config.radar.samples_per_pulse, bins / 2))
    return min(total, _MOST_PULSES, max(fitting, 2 * LEAST_PULSES))


def most_changing(source: Source, config: RadarConfig, start: int, stop: int, count: int) -> int:
    """The first of the `count` pulses, from `start` to `stop`, whose echoes change the most.

    Those of an aircraft that waits on the ground may be loud, but they stay the same.
    """
    if stop - start <= count:
        return start

    def liveliness(first: int) -> float:
        powers = []
        for share in (0.2, 0.5, 0.8):
            pulses = _read(source, config, (first + int(share * count)) // 2 * 2, _GLIMPSE)
            _take_steady(pulses, _whole(pulses), config.radar)
            profiles = compressed(config, pulses, config.image.near_m, reach_m(config)[1])
            powers.append(np.sum(abs(profiles.values) ** 2, dtype=float))
        return float(np.mean(np.sqrt(powers)))

    return max(np.linspace(start, stop - count, _PLACES).astype(int).tolist(), key=liveliness)


def _read(source: Source, config: RadarConfig, first: int, count: int) -> NDArray:
    pulses = np.zeros((count, config.radar.samples_per_pulse), source.dtype)
    buffer = np.empty_like(pulses[:256])
    source.seek(first)
    reached = end = 0
    while reached < count and (batch := source.read(buffer)):
        row = batch.first - first
        reached = row + batch.pulses
        if (kept := min(reached, count) - row) > 0:
            pulses[row : row + kept], end = buffer[:kept], row + kept
    pulses[~np.isfinite(pulses).all(axis=1)] = 0
    return pulses[:end]


def _whole(pulses: NDArray) -> NDArray:
    return np.asarray(pulses.any(axis=1))


def _take_steady(pulses: NDArray, whole: NDArray, radar: Radar) -> NDArray:
    """Subtract the mean of each slope's pulses, and return the means as `[slope, sample]`."""
    slopes = 2 if radar.sweep == "triangle" else 1
    steady = np.zeros((slopes, pulses.shape[1]), pulses.dtype)
    for slope in range(slopes):
        part, kept = pulses[slope::slopes], whole[slope::slopes]
        steady[slope] = part.sum(axis=0) / max(kept.sum(), 1)
        np.subtract(part, steady[slope], out=part, where=kept[:, None])
    return steady
