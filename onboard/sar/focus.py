"""The focus step: lines in, pieces of the SLC out.

The filter bank's convolution along the track is circular, so a leg is focused by overlap-save:
blocks overlap by an aperture, and only the lines whose whole aperture lay inside are kept.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile

import msgspec
import numpy as np
from numpy.typing import NDArray

from onboard.config.budget import Budget
from onboard.config.settings import RadarConfig
from onboard.geometry.ground import focusing_terrain, ground_under
from onboard.geometry.leg import Leg
from onboard.geometry.pointing import Aim
from onboard.sar.autofocus.comparison import is_blurred
from onboard.sar.autofocus.corrector import TOO_LARGE, WITHDRAWN, Autofocus, TrackError
from onboard.sar.beam import crab_warnings, narrowing_gain, planned_leg
from onboard.sar.doppler_centroid import DopplerCentroid, estimate_centroid
from onboard.sar.filter_bank import Bank, Recipe, spare_threads
from onboard.sar.moco import NEGLIGIBLE_CYCLES, AngleMoco
from onboard.sar.relief_moco import ReliefMoco
from onboard.sar.sampling import Block, Sampling
from onboard.sar.steering import Steering
from onboard.stream.headers import Lines, Piece, Quality
from onboard.stream.step import Context, Item


def stop_line(item: Item[Lines]) -> int:
    """The number of the line after the item's last."""
    return item.header.first_line + len(item.samples)


def _gather_lines(items: list[Item[Lines]], start: int, block: NDArray) -> None:
    """Copy lines from `start` on into the block, with zeros where there are none."""
    filled = 0
    for item in items:
        row = item.header.first_line - start
        lines = item.samples[max(-row, 0) : max(len(block) - row, 0), : block.shape[1]]
        row = min(max(row, 0), len(block))
        block[filled:row] = 0
        filled = row + len(lines)
        block[row:filled] = lines
    block[filled:] = 0


def _gather_offsets_m(items: list[Item[Lines]], start: int, count: int) -> NDArray | None:
    """Where each line was taken, as `[line, (right, up)]`, or None if all were on the leg.

    Up is zero on level ground, where MoCo by range has dealt with it.
    """
    known = [(h, h.right_m) for item in items if (h := item.header).right_m is not None]
    if not known:
        return None
    lines = np.concatenate([h.first_line + np.arange(len(right_m)) for h, right_m in known])
    axes_m = np.hstack([[m, np.zeros_like(m) if h.up_m is None else h.up_m] for h, m in known])
    taken, wanted = np.isfinite(axes_m[0]), start + np.arange(count)
    return np.column_stack([np.interp(wanted, lines[taken], axis_m[taken]) for axis_m in axes_m])


def _copy_circular(circular: NDArray, start: int, out: NDArray) -> None:
    """Copy rows from `start` on out of a block whose last row is followed by its first."""
    before_wrap = circular[start % len(circular) :][: len(out)]
    out[: len(before_wrap)] = before_wrap
    out[len(before_wrap) :] = circular[: len(out) - len(before_wrap)]


class FocuserState(msgspec.Struct):
    """What a new process needs to carry on with the next block."""

    leg: int | None = None
    next_line: int | None = None  # of the image
    centroid: DopplerCentroid | None = None
    error: TrackError | None = None
    tilts_rad: tuple[float, ...] = (0.0,)  # as in `Recipe`
    has_warned: bool = False  # that the beam was lost


class Focuser:
    """Focuses a leg block by block, within the budget in force.

    Lines wait in the inbox until the last block that needs them has been focused. MoCo by angle is
    skipped at ranges where it would change the phase by less than `negligible_moco_cycles`.
    """

    def __init__(
        self,
        config: RadarConfig,
        state: FocuserState | None,
        negligible_moco_cycles: float = NEGLIGIBLE_CYCLES,
    ) -> None:
        self._terrain = focusing_terrain(config)
        self.state = state or FocuserState()
        self._negligible_moco_cycles = negligible_moco_cycles
        self._config = config
        self._prepare(config.budget, planned_leg(config), None)
        self._block, recipe = self._plan()
        self._bank = Bank(self._sampling, recipe, spare_threads())
        if self._autofocus:
            self._autofocus.warm_up(self._bank)
        if config.follows_nav or self._autofocus:  # loads the kernels
            self._correct_by_angle(0, np.full((self._block.lines, 2), float(bool(self._terrain))))

    def advance(self, context: Context[Lines]) -> Item[Piece] | None:
        if not context.inbox:
            return None
        leg, aim = context.inbox[0].header.leg, context.inbox[0].header.aim
        if self.state.leg != leg.number:
            self.state = FocuserState(leg.number)
            context.warnings += [] if aim else crab_warnings(self._config, leg)
        self._use(context.budget, leg, aim)
        block = self._block
        first = context.inbox[0].header.first_line - self._reach.ahead
        if self.state.next_line is not None:
            first = max(first, self.state.next_line)
        start = first - block.behind
        newest = context.inbox[-1]
        more_to_come = not (context.ended or newest.header.closes or newest.header.leg != leg)
        if more_to_come and stop_line(newest) < start + block.lines:
            return None
        items, stop = self._next_block(context.inbox, first)
        piece = None
        if stop > first:
            steering = Steering(self._sampling, [item.header for item in items]) if aim else None
            if steering and self._beam_turns(steering, range(first, stop)):
                return self.advance(context)
            self._to_doppler(items, start)
            if not steering and self._beam_moves(first):
                return self.advance(context)
            self._bank.to_image()
            context.warnings += self._autofocus_block(items, start, range(first, stop))
            samples = context.allocate((stop - first, self._whole.columns), np.complex64)
            self._copy_out(samples)
            header = self._header(items, first, stop)
            if steering:
                header = msgspec.structs.replace(header, antenna_down=steering.antenna_down)
            piece = Item(header, samples)
            if steering:
                self._even_out(steering, piece, context.warnings)
        self.state.next_line = max(stop, first)
        for item in items:
            if stop_line(item) <= self.state.next_line - self._reach.behind:
                context.inbox.popleft()
        return piece

    def _next_block(
        self, waiting: Sequence[Item[Lines]], first: int
    ) -> tuple[list[Item[Lines]], int]:
        """The items in the block whose image starts at line `first`, and where that image stops."""
        block, leg = self._block, waiting[0].header.leg
        end = first - block.behind + block.lines

        def in_block(item: Item[Lines]) -> bool:
            return item.header.leg == leg and item.header.first_line < end

        items = list(takewhile(in_block, waiting)) or [waiting[0]]
        return items, min(first + block.advance, stop_line(items[-1]) + self._reach.behind)

    def _copy_out(self, samples: NDArray) -> None:
        """Fill `samples[line, column]` with the valid part of the block's image."""
        focused = samples[:, : self._sampling.columns]
        _copy_circular(self._bank.image, self._block.behind, focused)
        samples[:, self._sampling.columns :] = 0
        if (gain := narrowing_gain(self._config, self._budget.beam_fraction)) != 1:
            focused *= gain

    def _to_doppler(self, items: list[Item[Lines]], start: int) -> None:
        """Load the block from line `start`, finish its MoCo, and transform it along the track."""
        bank = self._bank
        _gather_lines(items, start, bank.lines)
        offsets_m = _gather_offsets_m(items, start, len(bank.lines))
        if self._autofocus:
            self._autofocus.begin(start, len(bank.lines), self.state.error)
            if (error_m := self._autofocus.correct(bank.block)) is not None:
                offsets_m = error_m if offsets_m is None else offsets_m + error_m
        if offsets_m is not None:
            self._correct_by_angle(start, offsets_m)
        if self._autofocus and not self._budget.pause_autofocus:
            self._autofocus.keep_and_transform(bank)
        else:
            bank.to_doppler()

    def _correct_by_angle(self, start: int, offsets_m: NDArray) -> None:
        if isinstance(self._angle_moco, ReliefMoco):
            self._angle_moco.correct(self._bank.block, start, offsets_m)
        else:
            self._angle_moco.correct(self._bank.block, offsets_m[:, 0])

    def _autofocus_block(self, items: list[Item[Lines]], start: int, piece: range) -> list[str]:
        """Seek a better track, and leave the `piece` corrected unless it is sharper without.

        Returns warnings for the user.
        """
        bank, autofocus = self._bank, self._autofocus
        if not autofocus or self._budget.pause_autofocus:
            return []  # the error that is known fades out, so that nothing jumps
        rows = range(piece.start - start, piece.stop - start)

        def focus_with(error: TrackError | None) -> None:
            self.state.error = error
            self._to_doppler(items, start)
            bank.to_image()

        def refocus(error: TrackError | None) -> None:
            autofocus.rephase(error, bank)
            bank.focus()

        known = self.state.error if autofocus.corrects else None
        error = autofocus.refine(bank, piece.start) or known
        if error is None:
            return []
        offsets_m = _gather_offsets_m(items, start, len(bank.lines))
        # Rephasing saves most of the work. For the plain image it only has to undo the blur.
        is_quick = known is not None and autofocus.rephasing_suits(error, bank, offsets_m)
        if known:
            (refocus if is_quick else focus_with)(None)
        plain = autofocus.tiles(bank, rows)
        if is_quick:
            refocus(error)
            self.state.error = error
            autofocus.adopt(error)
        else:
            focus_with(error)
        if is_blurred(autofocus.tiles(bank, rows), plain):
            focus_with(None)  # and the next block starts afresh
            return [WITHDRAWN]
        return [TOO_LARGE] if autofocus.too_large(rows) else []

    def _beam_moves(self, first: int) -> bool:
        """Update the Doppler centroid, once a block. A beam that has moved needs other lines."""
        centroid = self.state.centroid
        if self._config.radar.squint_deg != "auto" or (centroid and centroid.line == first):
            return False
        self.state.centroid = estimate_centroid(self._whole, self._bank.lines, first, centroid)
        before = self._bank.recipe
        self._retune()
        return self._bank.recipe != before

    def _beam_turns(self, steering: Steering, lines: range) -> bool:
        """As `_beam_moves`, but to where the attitude points the beam."""
        centroid, before = self.state.centroid, self._bank.recipe
        if centroid and centroid.line == lines.start:
            return False
        squint_rad = steering.squint_rad(lines, before.beam.squint_rad)
        self.state.centroid = DopplerCentroid(lines.start, squint_rad, np.zeros(0))
        if self._sampling.tilt_rad:
            swath, bands = self._sampling.swath, before.filters
            middles_m = np.linspace(swath.near_m, swath.far_m, 2 * bands + 1)[1::2]
            self.state.tilts_rad = tuple(steering.tilts_rad(middles_m).round(3).tolist())
        self._retune()
        return self._bank.recipe != before

    def _even_out(self, steering: Steering, piece: Item[Piece], warnings: list[str]) -> None:
        """Correct a piece for the antenna's gain, and warn once a leg if the beam was lost."""
        header, recipe = piece.header, self._bank.recipe
        focused = piece.samples[:, : self._sampling.columns]
        steering.even_out(focused, header.first_line, recipe.beam, np.array(recipe.tilts_rad))
        if not self.state.has_warned:
            lost = steering.warnings(
                range(header.first_line, header.first_line + len(focused)), recipe.beam
            )
            warnings += lost
            self.state.has_warned = bool(lost)

    def _use(self, budget: Budget, leg: Leg, aim: Aim | None) -> None:
        if (self._budget, self._leg, self._whole.aim) != (budget, leg, aim):
            self._prepare(budget, leg, aim)
            self._retune()

    def _prepare(self, budget: Budget, leg: Leg, aim: Aim | None) -> None:
        self._budget, self._leg = budget, leg
        self._whole = whole = Sampling(self._config, leg.crab_rad, aim)
        self._sampling = sampling = whole.within(budget)
        self._reach = whole.block(budget, whole.beam)  # wherever the beam may move or widen
        ground, negligible = ground_under(leg, self._terrain), self._negligible_moco_cycles
        self._angle_moco = (
            ReliefMoco(sampling, whole.beam, ground, negligible)
            if ground.relief
            else AngleMoco(sampling, ground, negligible)
        )
        self._autofocus = Autofocus(sampling, leg, ground) if self._config.image.autofocus else None

    def _retune(self) -> None:
        self._block, recipe = self._plan()
        self._bank.retune(self._sampling, recipe)

    def _plan(self) -> tuple[Block, Recipe]:
        """The block and the filters for the budget, the leg and the present squint."""
        sampling, whole, budget, leg = self._sampling, self._whole, self._budget, self._leg
        beam, centroid = sampling.focused_beam, self.state.centroid
        play_rad = (whole.beam.width_rad - whole.focused_beam.width_rad) / 2 + 1e-6
        # A new process first plans for a leg whose lines need not hold its state's squint.
        if centroid and abs(centroid.squint_rad - whole.beam.squint_rad) <= play_rad:
            beam = replace(beam, squint_rad=centroid.squint_rad)
        widest = replace(beam, width_rad=whole.focused_beam.width_rad).widened(whole.tilt_rad)
        least = sampling.block(budget, beam.widened(whole.tilt_rad))
        block = whole.block(budget, widest, leg.speed_m_s).shortened(least.behind, least.ahead)
        filters, tilts_rad = sampling.filters(budget), self.state.tilts_rad
        if len(tilts_rad) != filters or not whole.tilt_rad:  # the next block finds them anew
            tilts_rad = (0.0,)
        return block, Recipe(beam, filters, block.lines, leg.speed_m_s, tilts_rad)

    def _header(self, items: list[Item[Lines]], first: int, stop: int) -> Piece:
        sampling, block, recipe = self._sampling, self._block, self._bank.recipe
        lit = (items[0].header.first_line + block.behind, stop_line(items[-1]) - block.ahead)
        lit_m: NDArray = np.maximum.accumulate(np.clip(lit, first, stop)) * sampling.line_step_m
        flown = max(lit[0], first) - block.behind, min(lit[1], stop) + block.ahead
        flown_m: NDArray = np.maximum.accumulate(flown) * sampling.line_step_m
        beam_deg, squint_deg = np.degrees([recipe.beam.width_rad, recipe.beam.squint_rad]).round(6)
        return Piece(
            leg=items[0].header.leg,
            side=sampling.side,
            first_line=first,
            azimuth_step_m=float(sampling.line_step_m),
            first_range_m=float(sampling.swath.near_m),
            range_step_m=float(sampling.range_step_m),
            lit_m=tuple(lit_m.tolist()),
            flown_m=tuple(flown_m.tolist()),
            quality=Quality(
                filters=recipe.filters,
                beam_deg=float(beam_deg),
                squint_deg=float(squint_deg),
                autofocus=self._autofocus is not None and self._autofocus.corrects,
                swath_fraction=self._budget.swath_fraction,
                block_s=round(float(block.advance * sampling.line_step_m / recipe.speed_m_s), 3),
            ),
            doubtful=any(item.header.doubtful for item in items),
        )
