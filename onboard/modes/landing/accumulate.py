"""The landing survey's accumulate step: two channels of pulses in, compressed echoes out.

The echoes keep their own places on the track, since only the focus step learns where the beam
points. Pulses that come far faster than the beam needs are presummed about their Doppler centroid.
"""

from collections import Counter

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter

from onboard.dsp.spectra import phasor
from onboard.geometry.leg import Leg, Stretch
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.echoes import packed
from onboard.modes.landing.pair import EchoPair
from onboard.modes.landing.plan import ITEM_ECHOES, Grids
from onboard.modes.landing.track import COLUMNS, Track
from onboard.sar.range_compression import Leakage, RangeCompression
from onboard.stream.headers import Pulses
from onboard.stream.step import Context, Item

NO_ROLL = (
    "the navigation gives no roll, so the wings are taken as level: "
    "each degree of roll tilts the measured ground by a degree"
)
ONE_CHANNEL = "one channel is silent, so no height can be measured: check that both arrive"
_CENTROID_PATCH = 33, 33  # echoes and range bins, over which a presum's Doppler is measured


class AccumulatorState(msgspec.Struct, frozen=True):
    """What a new process needs to carry on with the next pulse."""

    next_pulse: int = 0
    knows_roll: bool = False  # the navigation has given a roll at some time
    leakage: list[Leakage | None] = []  # [channel]
    leg: Leg | None = None  # that is open
    waiting: tuple[np.ndarray, np.ndarray] | None = None  # track and echoes, too few to presum


class Accumulator:
    """Makes `samples[channel, echo, range bin]`, with the track that they were taken on."""

    def __init__(self, config: LandingConfig, state: AccumulatorState | None) -> None:
        self.state = state or AccumulatorState()
        self._config, self._grids = config, Grids(config)
        leakage = self.state.leakage or [None, None]
        self._compressions = [RangeCompression(self._grids, each) for each in leakage]
        silence = np.zeros((1, config.radar.samples_per_pulse), np.complex64)
        RangeCompression(self._grids).profiles(silence, 0, Counter())  # loads the kernels
        if self._grids.is_lean:
            packed(silence[None])
        Track(np.ones((1, COLUMNS))).sight_m(self._grids.range_m)

    def advance(self, context: Context[Pulses]) -> Item[EchoPair] | None:
        if not context.inbox:
            return None
        item = context.inbox[0]
        self._listen(item, context.warnings)
        for stretch in item.header.stretches:
            if stretch.stop > max(self.state.next_pulse, stretch.first):
                return self._add(context, item, stretch) or self.advance(context)
            if stretch.closes and self.state.leg == stretch.leg:
                self.state = replace(self.state, leg=None, waiting=None)
                header = EchoPair(leg=stretch.leg, track=np.empty((0, COLUMNS)), closes=True)
                return Item(header, context.allocate((2, 0, self._grids.grid.bins), np.complex64))
        context.inbox.popleft()
        return None

    def _listen(self, item: Item[Pulses], warnings: list[str]) -> None:
        """Warn of what the pulses or their navigation lack."""
        poses = item.header.poses
        if poses is None or np.isfinite(poses.attitude_rad[:, 0]).any():
            self.state = replace(self.state, knows_roll=True)
        if item.header.stretches and not self.state.knows_roll:
            warnings.append(NO_ROLL)
        if item.samples[:, 0].any() != item.samples[:, 1].any():
            warnings.append(ONE_CHANNEL)

    def _add(self, context: Context, item: Item[Pulses], stretch: Stretch) -> Item[EchoPair] | None:
        """Take as many of the stretch's pulses as fit one item, and return the whole presums."""
        first = max(self.state.next_pulse, stretch.first)
        stretch = stretch.part(first, first + ITEM_ECHOES)
        pulses = item.samples[first - item.header.first : stretch.stop - item.header.first]
        rows = self._track(item.header, stretch, pulses)
        echoes = self._compressed(pulses, first, item.header.first_sample, context.counters)
        if self.state.waiting and self.state.leg == stretch.leg:
            rows = np.concatenate([self.state.waiting[0], rows])
            echoes = np.concatenate([self.state.waiting[1], echoes], axis=1)
        count = self._grids.presummed(float(Track(rows).step_m.mean()))
        whole = len(rows) // count * count
        self.state = replace(
            self.state,
            next_pulse=stretch.stop,
            leakage=[compression.leakage for compression in self._compressions],
            leg=stretch.leg,
            waiting=(rows[whole:].copy(), echoes[:, whole:].copy()) if whole < len(rows) else None,
        )
        if not whole:
            return None
        track, echoes = presum(Track(rows[:whole]), echoes[:, :whole], count, self._grids)
        echoes = np.asarray(echoes, np.complex64)
        if self._grids.is_lean:
            echoes = packed(echoes, self._grids.is_coarse)
        samples = context.allocate(echoes.shape, echoes.dtype)
        samples[...] = echoes
        return Item(EchoPair(leg=stretch.leg, track=track.rows), samples)

    def _compressed(
        self, pulses: NDArray, first: int, first_sample: int, counters: Counter[str]
    ) -> NDArray:
        echoes = np.empty((2, len(pulses), self._grids.grid.bins), np.complex64)
        for channel, compression in enumerate(self._compressions):
            for start in range(0, len(pulses), compression.chunk):
                part = slice(start, start + compression.chunk)
                echoes[channel, part] = compression.profiles(
                    np.ascontiguousarray(pulses[part, channel]),
                    first + start,
                    Counter() if channel else counters,  # a pulse counts once
                    first_sample,
                )
        return echoes

    def _track(self, header: Pulses, stretch: Stretch, pulses: NDArray) -> NDArray:
        """The rows of a `Track`. What the navigation lacks of the attitude is the leg's own."""
        leg, side, count = stretch.leg, self._config.radar.side, len(pulses)
        right_m, up_m = np.zeros((2, count)) if stretch.offsets_m is None else stretch.offsets_m.T
        usual_rad = np.array([0, leg.pitch_rad, leg.heading_rad + leg.crab_rad])
        attitude_rad = np.tile(usual_rad, (count, 1))
        if header.poses is not None:
            attitude_rad = header.poses.attitude_rad[stretch.first - header.first :][:count]
        heard = np.all(pulses.any(axis=2), axis=1)
        heard &= np.isfinite(attitude_rad[:, 0]) | (not self.state.knows_roll)
        roll_rad, pitch_rad, yaw_rad = np.where(np.isnan(attitude_rad), usual_rad, attitude_rad).T
        crab_rad = np.angle(np.exp(1j * (yaw_rad - leg.heading_rad)))
        place_m = side * right_m, stretch.along_m, leg.height_m + up_m
        step_m = stretch.step_m * (1 if stretch.weights is None else stretch.weights)
        turns_rad = side * roll_rad, pitch_rad, side * crab_rad
        return np.column_stack([*place_m, *turns_rad, step_m, heard, [stretch.doubtful] * count])


def presum(track: Track, echoes: NDArray, count: int, grids: Grids) -> tuple[Track, NDArray]:
    """Average every `count` echoes, a power of two, as one that was taken in their middle.

    Neighbours are paired again and again, and turned to one phase first. That phase is predicted
    from the attitude and corrected by the echoes, so a compass error costs no signal.
    """
    if count == 1:
        return track, echoes
    range_m = np.maximum(grids.grid.range_m, grids.grid.step_m)
    cycles = grids.k * track.closing_m(range_m)[::2]
    while count > 1:
        early, late = echoes[:, ::2], echoes[:, 1::2]
        left = (early.conj() * late).sum(axis=0) * phasor(-cycles)
        cycles = cycles + np.angle(uniform_filter(left, _CENTROID_PATCH)) / (2 * np.pi)
        half = phasor(cycles / 2)
        echoes = (early * half + late * half.conj()) / 2
        track = Track((track.rows[::2] + track.rows[1::2]) / 2)
        track.step_m[...] *= 2
        cycles, count = 2 * cycles[::2], count // 2
    return track, echoes
