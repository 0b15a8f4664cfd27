"""How a strip is sampled: its swath, its grids in range and along the track, and its blocks.

All of it follows from the config and a leg's pointing, and is light enough for every process.
"""

from copy import copy
from dataclasses import dataclass, replace
from math import ceil, floor, inf

import numpy as np
from numpy.typing import NDArray

from onboard.config.budget import MAX_FILTERS, Budget
from onboard.config.radar import SPEED_OF_LIGHT_M_S, Radar
from onboard.config.settings import RadarConfig
from onboard.dsp.sizes import fft_length, whole_lanes
from onboard.dsp.spectra import nearest_aliases
from onboard.errors import InputError
from onboard.geometry.leg import CORRIDOR_M
from onboard.geometry.pointing import Aim, Pointing
from onboard.sar.beam import Beam, aimed_beams, beams, planned_speed_m_s

_GATE_GUARD_BINS = 12  # the sidelobes that the gate's edges disturb

# The line rate over the beam's Doppler band. Work along the track grows with it, and the presum's
# worst azimuth ambiguity, from its kernel's spectrum, falls with it:
#
#   oversampling     1.10   1.20   1.25   1.28   1.35   1.50
#   ambiguity, dB     -21    -44    -61    -61    -62    -74
#   memory, MiB      67.3   70.3   72.9   72.8   74.0   78.7   (`footprint`, multirotor.toml)
#
# The focus lost (`worst_loss_db`) is the same throughout, to 0.01 dB. So the rate belongs just past
# the knee at 1.25. The knee itself would save 2% of the lines and hardly any memory, which is not
# worth giving a recording another pixel grid than its stored runs have.
AZIMUTH_OVERSAMPLING = 1.28
RANGE_OVERSAMPLING = 1.28  # of the range bins: the room that short filters need to roll off
_IMAGE_OVERSAMPLING = 1.1  # of the image's curved spectrum, so that brightness does not scallop
_MAX_UPSAMPLING = 8
INTERPOLATION_TAPS = 12  # shift a line by part of a bin with errors 45 dB down
_RINGING_LINES = 32  # beyond each end of the aperture
BLOCK_S = 1.5  # leaves half a second to publish a tile within two
_AUTOFOCUS_ADVANCE = 0.75  # of the overlap, which autofocus has to focus three times in each block
_PIECE_PIXELS = 1 << 20  # a fast radar gets shorter blocks, since four stages each hold a piece
_MAX_BLOCK_SAMPLES = 1 << 32
_SWAY_M = 1.5  # the step beside a leg whose shift of the range spectrum the filters pass whole
AUTOFOCUS_CELLS = 60  # the ripple at the ends of a shorter aperture passes for an error
_MAX_SHIFT = 0.3  # of the band, either way


@dataclass(frozen=True)
class Swath:
    """The slant ranges that are imaged, at closest approach, and why they are not as asked."""

    near_m: float
    far_m: float
    warnings: tuple[str, ...]


def recorded_swath(config: RadarConfig, squint_rad: float, *, real: bool = False) -> Swath:
    """The configured swath, cut to the samples. Refuses one that lies wholly outside them."""
    radar, image = config.radar, config.image
    if radar.is_swept:
        if len(swept_samples(radar)) < 2:
            raise InputError(
                f"radar.first_sample_s = {radar.first_sample_s:g} puts the samples outside the "
                f"sweep, which lasts from 0 to radar.pulse_s = {radar.chirp_s:g}"
            )
    elif real:
        _refuse_mirrored_band(radar)
    first_s, last_s = recorded_delays_s(radar, real=real)
    # Chirps cut by either end of the window still focus, with less bandwidth.
    partial_s = radar.chirp_s if radar.waveform == "pulsed" else 0.0
    delays_s = np.array([first_s - partial_s, first_s, last_s - partial_s, last_s])
    limits_m = (delays_s - radar.delay_s) * SPEED_OF_LIGHT_M_S / 2 * np.cos(squint_rad)
    nearest_m, whole_from_m, whole_to_m, farthest_m = np.maximum(limits_m, 0)

    asked = f"image.near_m = {image.near_m:g} to image.far_m = {image.far_m:g}"
    held = f"{whole_from_m:.6g} to {max(whole_to_m, whole_from_m):.6g} m"
    near_m, far_m = max(image.near_m, nearest_m), min(image.far_m, farthest_m)
    if near_m >= far_m:
        raise InputError(f"{asked} lies wholly outside the recorded window, {held}")
    if max(whole_from_m - image.near_m, image.far_m - whole_to_m) > radar.range_cell_m:
        warning = f"{asked} lies partly outside the recorded window, {held}"
        warning += ": it is imaged as far as the samples go"
        if partial_s:
            warning += ". Outside the window chirps are cut short, so the image fades and coarsens"
        return Swath(near_m, far_m, (warning,))
    return Swath(near_m, far_m, ())


def recorded_delays_s(radar: Radar, *, real: bool) -> tuple[float, float]:
    """The first and the last delay that the samples can tell apart."""
    if not radar.is_swept:
        length_s = radar.samples_per_pulse / radar.sample_rate_hz
        return radar.first_sample_s, radar.first_sample_s + length_s
    if not real:
        return 0.0, radar.sample_rate_hz / abs(radar.chirp_hz_s)
    # A real beat meets its own mirror image at the next multiple of half the sample rate.
    half_hz = radar.sample_rate_hz / 2
    used_hz = radar.shift_hz * np.sign(radar.chirp_hz_s) % half_hz
    return 0.0, (half_hz - used_hz) / abs(radar.chirp_hz_s)


def swept_samples(radar: Radar) -> NDArray[np.intp]:
    """The indices of the samples that were taken during a sweep."""
    if radar.waveform == "stepped":
        return np.arange(radar.samples_per_pulse)
    time_s = radar.first_sample_s + np.arange(radar.samples_per_pulse) / radar.sample_rate_hz
    return np.flatnonzero((time_s >= 0) & (time_s < radar.chirp_s))


def _refuse_mirrored_band(radar: Radar) -> None:
    """Real samples mirror the spectrum about every multiple of half the sample rate."""
    half_hz = radar.sample_rate_hz / 2
    mirror_hz = round(radar.offset_hz / half_hz) * half_hz
    if abs(radar.offset_hz - mirror_hz) < 0.499 * radar.bandwidth_hz:
        raise InputError(
            f"the samples are real, so the band cannot straddle {mirror_hz:g} Hz: set "
            "radar.offset_hz to its centre, check radar.sample_rate_hz, or read the file as I/Q"
        )


@dataclass(frozen=True)
class RangeGrid:
    """The range bins of the compressed lines, and the transforms that give them."""

    first_m: float
    step_m: float
    bins: int
    forward_length: int  # zero for FMCW, whose samples are a spectrum already
    inverse_length: int

    @property
    def range_m(self) -> np.ndarray:
        return self.first_m + self.step_m * np.arange(self.bins)


@dataclass(frozen=True)
class Block:
    """An overlap-save block of `lines`, in which image line x needs x - `behind` to x + `ahead`.

    Under a large squint, one of the two is negative.
    """

    behind: int
    ahead: int
    lines: int

    @property
    def advance(self) -> int:
        """The image lines that one block finishes."""
        return self.lines - self.behind - self.ahead

    def shortened(self, behind: int, ahead: int) -> "Block":
        """This block with less overlap. It advances no farther, so it fits the same rings."""
        if (behind, ahead) == (self.behind, self.ahead):
            return self
        lines = min(self.lines, fft_length(behind + ahead + 0.9 * self.advance))
        return Block(max(behind, lines - ahead - self.advance), ahead, lines)


def range_grid(radar: Radar, nearest_m: float, farthest_m: float, step_m: float) -> RangeGrid:
    """Bins a little finer than `step_m`, as FFTs of fast lengths give them."""
    span_m = farthest_m - nearest_m + 2 * _GATE_GUARD_BINS * step_m
    if radar.is_swept:
        forward_length = 0
        period_m = SPEED_OF_LIGHT_M_S / 2 * radar.sample_rate_hz / abs(radar.chirp_hz_s)
    else:
        sample_m = SPEED_OF_LIGHT_M_S / 2 / radar.sample_rate_hz
        forward_length = fft_length(span_m / sample_m + radar.chirp_s * radar.sample_rate_hz + 1)
        period_m = forward_length * sample_m
    inverse_length = fft_length(period_m / step_m - 1e-6)
    step_m = period_m / inverse_length
    bins = min(whole_lanes(ceil(span_m / step_m)), inverse_length)
    first_m = nearest_m - _GATE_GUARD_BINS * step_m
    return RangeGrid(first_m, step_m, bins, forward_length, inverse_length)


def gate_of(radar: Radar, grid: RangeGrid) -> tuple[int, int]:
    """Start and stop of the samples of a pulse that these range bins are made from."""
    if radar.is_swept:
        swept = swept_samples(radar)
        return int(swept[0]), int(swept[-1]) + 1
    delay_s = 2 * grid.first_m / SPEED_OF_LIGHT_M_S + radar.delay_s
    first = round((delay_s - radar.first_sample_s) * radar.sample_rate_hz)
    start, stop = np.clip([first, first + grid.forward_length], 0, radar.samples_per_pulse)
    return int(start), int(stop)


class Sampling:
    """The grids of a leg's lines and image. Raises InputError if the config cannot be imaged.

    Lines are `line_step_m` apart, with the range bins of `grid`. The image has the same lines, and
    `columns` that are `range_step_m` apart from `swath.near_m` on: `upsampling` of them to each of
    its `band_bins`. `beam` is what the lines hold. It is wider than `focused_beam` where that
    follows the Doppler centroid, or the attitude within an `aim`.
    """

    def __init__(self, config: RadarConfig, crab_rad: float = 0.0, aim: Aim | None = None) -> None:
        radar = config.radar
        self.config, self.aim = config, aim
        self.side, self.tilt_rad = (aim.side, aim.tilt_rad) if aim else (radar.side, 0.0)
        self.focused_beam, self.beam = aimed_beams(config, aim) if aim else beams(config, crab_rad)
        beam = self.beam
        self.swath = recorded_swath(config, beam.squint_rad)
        self.line_step_m = 1 / (AZIMUTH_OVERSAMPLING * beam.kx_width)

        image_rate = _IMAGE_OVERSAMPLING * beam.ky_width / beam.stretch
        # Seen from beside the leg, the ground's spectrum moves, as between two antennas.
        shift_k = beam.k_carrier * _SWAY_M / self.swath.near_m if config.follows_nav else 0.0
        shift_k = min(shift_k, _MAX_SHIFT * beam.k_width)
        self.passband_k = beam.k_width + 2 * shift_k
        least_rate = RANGE_OVERSAMPLING * self.passband_k
        self.upsampling = int(np.clip(image_rate // least_rate, 1, _MAX_UPSAMPLING))
        rate = np.clip(image_rate / self.upsampling, least_rate, 2 * least_rate)
        nearest_m, farthest_m = self._limits_m / np.cos(beam.off_broadside_rad)
        room_m = min(CORRIDOR_M, nearest_m / 8) if config.follows_nav else 0.0
        self.grid = range_grid(radar, nearest_m - room_m, farthest_m + room_m, 1 / rate)

        self.range_step_m = self.grid.step_m / beam.stretch / self.upsampling
        self.band_bins = floor(np.ptp(self._limits_m) / self.range_step_m / self.upsampling) + 1
        self.columns = self.band_bins * self.upsampling
        if self.block(config.budget, beam).lines * self.columns > _MAX_BLOCK_SAMPLES:
            raise InputError(
                f"an aperture of {self.aperture_m:.3g} m over this swath is too large to focus: "
                "set image.azimuth_resolution_m to focus it in looks, or lower "
                "radar.processed_beam_deg, image.far_m or budget.block_s"
            )

    def within(self, budget: Budget) -> "Sampling":
        """The part of the beam and swath that a budget focuses, on the same grids."""
        part = copy(self)
        width_rad = self.focused_beam.width_rad * budget.beam_fraction
        part.focused_beam = replace(self.focused_beam, width_rad=width_rad)
        if budget.swath_fraction < 1:
            part.band_bins = ceil(self.band_bins * budget.swath_fraction)
            part.columns = part.band_bins * self.upsampling
            cut_m = (self.columns - part.columns) * self.range_step_m
            part.swath = replace(self.swath, far_m=self.swath.far_m - cut_m)
            bins = whole_lanes(self.grid.bins - floor(cut_m / self.grid.step_m))
            part.grid = replace(self.grid, bins=min(bins, self.grid.bins))
        return part

    def pointing(self, beam: Beam) -> Pointing:
        """Where the centre of `beam` points."""
        return Pointing(self.side, beam.squint_rad)

    @property
    def _limits_m(self) -> np.ndarray:
        return np.array([self.swath.near_m, self.swath.far_m])

    @property
    def gate(self) -> tuple[int, int]:
        """Start and stop of the samples of a pulse that the range bins are made from."""
        return gate_of(self.config.radar, self.grid)

    @property
    def aperture_m(self) -> float:
        """The track flown while the farthest point stays in the beam."""
        edges_rad = self.focused_beam.squint_rad + self.focused_beam.width_rad * np.array(
            [-0.5, 0.5]
        )
        return float(self.swath.far_m * np.ptp(np.tan(edges_rad)))

    @property
    def azimuth_cell_m(self) -> float:
        """The resolution along the track, before any taper."""
        beam = self.focused_beam
        return float(
            1 / (2 * beam.k_carrier * np.cos(beam.squint_rad) * np.sin(beam.width_rad / 2))
        )

    @property
    def aperture_cells(self) -> float:
        return self.aperture_m / self.azimuth_cell_m

    @property
    def speed_m_s(self) -> float:
        """The configured speed, or else one that the PRF serves well."""
        return planned_speed_m_s(self.config)

    @property
    def doppler_band_hz(self) -> float:
        return self.speed_m_s / self.azimuth_cell_m

    def block(self, budget: Budget, beam: Beam, speed_m_s: float = inf) -> Block:
        """The block for `beam`, which may be narrower than the one that the lines hold.

        A slow leg gets shorter blocks. A fast one gets no longer than the rings were sized for.
        """
        leads = np.outer(self._limits_m, np.tan(beam.edges_rad)) / self.line_step_m
        behind, ahead = ceil(leads.max()) + _RINGING_LINES, ceil(-leads.min()) + _RINGING_LINES
        overlap = behind + ahead
        lines_per_s = min(speed_m_s, self.speed_m_s) / self.line_step_m
        if budget.block_s == "auto":
            is_autofocused = self.config.image.autofocus
            # Under a long aperture, short blocks would spend nearly all their work on overlap.
            wanted = max(BLOCK_S * lines_per_s, _AUTOFOCUS_ADVANCE * overlap * is_autofocused)
            advance = max(min(wanted, _PIECE_PIXELS / self.columns), overlap / 3)
        else:
            advance = max(budget.block_s * lines_per_s, _RINGING_LINES)
        # Fast lengths lie up to a tenth apart: centroid low, so as not to overshoot the latency.
        return Block(behind, ahead, fft_length(overlap + 0.9 * advance))

    def block_times_s(self, budget: Budget) -> tuple[float, float]:
        """The flight time by which blocks advance, and by which they overlap."""
        block, line_s = self.block(budget, self.focused_beam), self.line_step_m / self.speed_m_s
        return block.advance * line_s, (block.lines - block.advance) * line_s

    def doppler_kx(self, lines: int) -> np.ndarray:
        """The kx of each Doppler row of a block, unwrapped about the beam's centre."""
        return nearest_aliases(lines, self.line_step_m, self.beam.kx_centre)

    def taps(self, beam: Beam) -> int:
        """The length of the beam's longest filter."""
        return int(self.row_taps(beam, np.linspace(*beam.kx_limits, 256)).max())

    def row_taps(self, beam: Beam, kx: np.ndarray) -> np.ndarray:
        """Each row's length: the migration that differs over the band, and room to interpolate."""
        spread_bins = self.swath.far_m * beam.secant_spread(kx)[1] / self.grid.step_m
        return INTERPOLATION_TAPS + np.ceil(spread_bins).astype(np.int64)

    def loss_db(self, filters: int) -> float:
        """The predicted focus loss at the edge of a band."""
        return self.beam.loss_db(np.ptp(self._limits_m) / (2 * filters))

    def filters(self, budget: Budget) -> int:
        """The number of filters that a budget uses, at most one for each range bin."""
        most = min(self.band_bins, MAX_FILTERS)
        if budget.filters != "auto":
            return min(budget.filters, most)
        counts = range(1, most)
        return next((n for n in counts if self.loss_db(n) <= budget.focus_loss_db), most)
