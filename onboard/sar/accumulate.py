"""The accumulate step: raw pulses in, lines for the filter bank out.

Each pulse is compressed in range, motion compensated to the leg, and presummed into lines that are
evenly spaced along it. Later stages then work at the rate that the beam needs, whatever the PRF.
"""

from collections import Counter

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.settings import RadarConfig
from onboard.dsp import fft
from onboard.dsp.spectra import phasor
from onboard.geometry.ground import focusing_terrain, ground_under
from onboard.geometry.leg import Leg, Stretch
from onboard.geometry.pointing import AS_FLOWN, Aim, antenna_axes, follows_attitude
from onboard.sar import presum
from onboard.sar.beam import planned_leg
from onboard.sar.echo_pointing import EchoPointing, Evidence
from onboard.sar.moco import RangeMoco
from onboard.sar.plan import ITEM_LINES
from onboard.sar.range_compression import Leakage, RangeCompression
from onboard.sar.sampling import Sampling
from onboard.sar.steering import choose_aim
from onboard.stream.headers import Lines, Pulses
from onboard.stream.step import Context, Footprint, Item

_ROWS = ITEM_LINES + presum.WIDTH
_ATTITUDE_LINES = 16  # between the attitudes that are passed on


class OpenLines(msgspec.Struct, frozen=True):
    """The lines that later pulses will still add to."""

    leg: Leg
    first_line: int
    sums: np.ndarray  # [line, range bin]
    right_sums: np.ndarray  # [line, (1, right_m, and over relief up_m) * weight]
    doubtful: bool = False
    attitudes: np.ndarray | None = None  # as in `Lines`, since the last item


class AccumulatorState(msgspec.Struct):
    """What a new process needs to carry on with the next pulse."""

    next_pulse: int = 0
    open: OpenLines | None = None
    leakage: Leakage | None = None
    leg: Leg | None = None  # of the last pulse
    aim: Aim | None = None  # of that leg
    evidence: Evidence | None = None


class Accumulator:
    """Makes `samples[line, range bin]` of pulses, each line as soon as no pulse can add to it.

    With the `room` that the run was started with, the lines hold the beam where the attitude points
    it, as far as that room allows.
    """

    def __init__(
        self, config: RadarConfig, state: AccumulatorState | None, room: Footprint | None = None
    ) -> None:
        self._config, self._terrain = config, focusing_terrain(config)
        self.state = state or AccumulatorState()
        self._room = room if follows_attitude(config) else None
        self._echoes = EchoPointing(Sampling(config), self.state.evidence) if self._room else None
        self._prepare(self.state.leg or planned_leg(config), self.state.aim)
        self._load_kernels()

    def advance(self, context: Context[Pulses]) -> Item[Lines] | None:
        if not context.inbox:
            return self._close(context) if context.ended else None
        item, opened = context.inbox[0], self.state.open
        for stretch in item.header.stretches:
            if stretch.stop > max(self.state.next_pulse, stretch.first):
                if lines := self._add(context, item, stretch):
                    return lines
                return self.advance(context)
            if stretch.closes and opened and opened.leg == stretch.leg:
                return self._close(context, doubtful=stretch.doubtful)
        context.inbox.popleft()
        return None

    def _load_kernels(self) -> None:
        """Process one silent pulse, so that no real one waits for the kernels to load."""
        zero, offsets_m = np.zeros(1), np.zeros((1, 2)) if self._config.follows_nav else None
        stretch = Stretch(leg=self._leg, first=0, along_m=zero, step_m=zero, offsets_m=offsets_m)
        silence = np.zeros((1, self._config.radar.samples_per_pulse), np.complex64)
        pulse = Item(Pulses(first=0, stretches=[stretch]), silence)
        self._presum(pulse, stretch, -presum.WIDTH, Counter())
        presum.scale(self._lines[:1], phasor(zero), self._lines[:1])

    def _steer(self, item: Item[Pulses], stretch: Stretch, warnings: list[str]) -> Aim | None:
        """Check the attitude against the echoes, and return what the leg's lines hold."""
        config, leg = self._config, stretch.leg
        is_known = stretch.attitude_rad is not None or leg.swing_rad or config.antenna.mount_deg
        # Stored places may have only a crab angle, which is where "auto" begins its own search.
        is_known = is_known or (leg.crab_rad and config.radar.squint_deg != "auto")
        if self._echoes and is_known:
            self._echoes.listen(item, stretch, warnings)
        if leg == self.state.leg:
            return self.state.aim
        if not (self._echoes and self._room and is_known):
            return None
        evidence = self._echoes.evidence
        return choose_aim(config, leg, evidence.correction, evidence.is_settled, self._room)

    def _prepare(self, leg: Leg, aim: Aim | None) -> None:
        self._leg = leg
        self._sampling = sampling = Sampling(self._config, leg.crab_rad, aim)
        self._compression = RangeCompression(sampling, self.state.leakage)
        self._range_moco = RangeMoco(sampling, ground_under(leg, self._terrain))
        self._lines = fft.aligned_zeros(_ROWS, sampling.grid.bins)

    def _add(self, context: Context, item: Item[Pulses], stretch: Stretch) -> Item[Lines] | None:
        """Presum as many of the stretch's pulses as fit one item, and return the finished lines."""
        opened = self.state.open
        if opened and opened.leg != stretch.leg:
            return self._close(context)
        stretch = stretch.part(self.state.next_pulse, stretch.stop)
        aim = self._steer(item, stretch, context.warnings)
        if (stretch.leg, aim) != (self._leg, self._sampling.aim):
            self._prepare(stretch.leg, aim)
        touched = presum.first_lines(stretch.along_m / self._sampling.line_step_m)
        if opened and touched[0] >= opened.first_line + ITEM_LINES:
            return self._close(context, ends_leg=False, doubtful=stretch.doubtful)

        first_line = opened.first_line if opened else int(touched[0])
        count = int(np.searchsorted(touched, first_line + ITEM_LINES))
        finished = int(touched[count - 1]) - first_line
        stretch = stretch.part(stretch.first, stretch.first + count)
        sums = self._lines[: finished + presum.WIDTH]
        sums.view(np.uint8).fill(0)  # as bytes, which is many times quicker
        if opened:
            sums[: presum.WIDTH] = opened.sums
        right_sums = self._presum(item, stretch, first_line, context.counters)[: len(sums)]
        if opened:
            right_sums[: presum.WIDTH] += opened.right_sums

        doubtful = stretch.doubtful or bool(opened and opened.doubtful)
        attitudes = self._attitudes(stretch, opened)
        done = OpenLines(
            stretch.leg, first_line, sums[:finished], right_sums[:finished], doubtful, attitudes
        )
        still_open = replace(
            done,
            first_line=first_line + finished,
            sums=sums[finished:].copy(),
            right_sums=right_sums[finished:].copy(),
            doubtful=stretch.doubtful if finished else doubtful,
            attitudes=None if finished else attitudes,
        )
        leakage = self._compression.leakage
        evidence = self._echoes.evidence if self._echoes else None
        self.state = AccumulatorState(
            stretch.stop, still_open, leakage, stretch.leg, self._sampling.aim, evidence
        )
        return self._finished(context, done, ends_leg=False) if finished else None

    def _attitudes(self, stretch: Stretch, opened: OpenLines | None) -> NDArray | None:
        """The rows for `Lines.attitudes`: those that are waiting, or else some of this stretch."""
        waiting = opened.attitudes if opened else None
        if stretch.attitude_rad is None or not self._sampling.aim:
            return waiting
        rows = np.column_stack([stretch.along_m, stretch.attitude_rad])
        rows = rows if waiting is None else np.vstack([waiting, rows])
        spans = rows[:, 0] // (_ATTITUDE_LINES * self._sampling.line_step_m)
        return rows[np.unique(spans, return_index=True)[1]]

    def _presum(
        self, item: Item[Pulses], stretch: Stretch, first_line: int, counters: Counter[str]
    ) -> NDArray:
        """Add the stretch's pulses to the lines, and return what they add to `right_sums`."""
        header, sampling = item.header, self._sampling
        pulses = item.samples[stretch.first - header.first : stretch.stop - header.first]
        position = stretch.along_m / sampling.line_step_m
        rows = presum.first_lines(position) - first_line
        weights = presum.kernel_weights(position)
        # The kernel is a low-pass, so the Doppler centroid is moved to zero while it acts.
        gains = phasor(-sampling.beam.kx_centre * stretch.along_m)
        gains *= stretch.step_m / sampling.line_step_m
        if stretch.weights is not None:
            gains *= stretch.weights
        if sampling.aim and stretch.attitude_rad is not None:
            # Echoes from the other side of the track would come out mirrored.
            outward = antenna_axes(self._config, stretch)[1]
            gains *= sampling.side * (outward @ np.cross(stretch.leg.forward, (0, 0, 1))) > 0
        offsets_m, chunk = stretch.offsets_m, self._compression.chunk
        for start in range(0, len(pulses), chunk):
            part = slice(start, start + chunk)
            profiles = self._compression.profiles(
                np.ascontiguousarray(pulses[part]),
                stretch.first + start,
                counters,
                header.first_sample,
            )
            if offsets_m is not None:
                self._range_moco.correct(profiles, offsets_m[part], stretch.along_m[part])
            presum.add(self._lines, profiles, rows[part], weights[part], gains[part])
        right_sums = np.zeros((_ROWS, 3 if self._terrain else 2))
        if offsets_m is not None:
            touched = np.add.outer(rows, np.arange(presum.WIDTH)).ravel()
            for column in range(right_sums.shape[-1]):
                share = weights * offsets_m[:, column - 1, None] if column else weights
                right_sums[:, column] = np.bincount(touched, share.ravel(), _ROWS)
        return right_sums

    def _close(
        self, context: Context, ends_leg: bool = True, doubtful: bool = False
    ) -> Item[Lines] | None:
        """Finish the open lines. They are `doubtful` if what should have followed them is."""
        opened, self.state.open = self.state.open, None
        if opened and doubtful:
            opened = replace(opened, doubtful=True)
        return self._finished(context, opened, ends_leg) if opened else None

    def _finished(self, context: Context, lines: OpenLines, ends_leg: bool) -> Item[Lines]:
        """The item of some complete lines, with their Doppler centroid put back."""
        sums, weighted = lines.sums, lines.right_sums.T
        weight = weighted[0]
        offsets_m = weighted[1:] / np.where(weight, weight, np.nan)
        along_m = (lines.first_line + np.arange(len(sums))) * self._sampling.line_step_m
        samples = context.allocate(sums.shape, np.complex64)
        presum.scale(sums, phasor(self._sampling.beam.kx_centre * along_m), samples)
        header = Lines(
            leg=lines.leg,
            first_line=lines.first_line,
            right_m=offsets_m[0] if weight.any() else None,
            up_m=offsets_m[1] if weight.any() and self._terrain else None,
            doubtful=lines.doubtful,
            closes=ends_leg,
            aim=self._sampling.aim,
            attitudes=lines.attitudes,
            correction=self._echoes.evidence.correction if self._echoes else AS_FLOWN,
        )
        return Item(header, samples)
