"""The grids and sizes that follow from a config. Light enough for every process to build."""

from dataclasses import dataclass
from math import ceil, floor

import numpy as np

from onboard.config.radar import Radar
from onboard.config.settings import MAX_FILTERS, Budget, Config
from onboard.config.table import SPEED_OF_LIGHT_M_S
from onboard.errors import InputError
from onboard.imaging.sizes import fft_length, whole_lanes
from onboard.imaging.stripmap.beam import Beam
from onboard.imaging.stripmap.swath import recorded_swath

OVERSAMPLING = 1.25  # of the lines, both ways: the room that short filters need to roll off
IMAGE_OVERSAMPLING = 1.1  # of the image's curved spectrum, so that brightness does not scallop
MAX_UPSAMPLING = 8
INTERPOLATION_TAPS = 12  # shift a line by part of a bin with errors 45 dB down
RINGING_LINES = 32  # beyond each end of the aperture
GATE_GUARD_BINS = 12  # the sidelobes that the gate's edges disturb
BLOCK_S = 1.5  # leaves half a second to publish a tile within two
MAX_BLOCK_SAMPLES = 1 << 32


@dataclass(frozen=True)
class RangeGrid:
    """The range bins of the compressed lines, and the transforms that give them."""

    first_m: float
    step_m: float
    bins: int
    forward_length: int  # zero for FMCW, whose samples are a spectrum already
    inverse_length: int


@dataclass(frozen=True)
class Block:
    """Image line x is made from lines x - `behind` to x + `ahead`. Squint makes one negative."""

    behind: int
    ahead: int
    lines: int

    @property
    def advance(self) -> int:
        return self.lines - self.behind - self.ahead


class Geometry:
    """Raises InputError where the config cannot be imaged."""

    def __init__(self, config: Config) -> None:
        radar = config.radar
        self.config = config
        self.beam = beam = Beam(
            k_carrier=2 / radar.wavelength_m,
            k_width=1 / radar.range_cell_m,
            squint_rad=np.radians(radar.squint_deg),
            width_rad=np.radians(config.beam_deg),
        )
        self.swath = recorded_swath(config, beam.squint_rad)
        self.line_step_m = 1 / (OVERSAMPLING * beam.kx_width)

        image_rate = IMAGE_OVERSAMPLING * beam.ky_width / beam.stretch
        least_rate = OVERSAMPLING * beam.k_width
        self.upsampling = int(np.clip(image_rate // least_rate, 1, MAX_UPSAMPLING))
        rate = np.clip(image_rate / self.upsampling, least_rate, 2 * least_rate)
        nearest_m, farthest_m = self._limits_m / np.cos(beam.off_broadside_rad)
        self.grid = _range_grid(radar, nearest_m, farthest_m, 1 / rate)

        self.range_step_m = self.grid.step_m / beam.stretch / self.upsampling
        self.band_bins = floor(np.ptp(self._limits_m) / self.range_step_m / self.upsampling) + 1
        self.columns = self.band_bins * self.upsampling
        if self.block(config.budget, beam).lines * self.columns > MAX_BLOCK_SAMPLES:
            raise InputError(
                f"an aperture of {self.aperture_m:.3g} m over this swath is too large to focus: "
                "lower radar.processed_beam_deg, image.far_m or budget.block_s"
            )

    @property
    def _limits_m(self) -> np.ndarray:
        return np.array([self.swath.near_m, self.swath.far_m])

    @property
    def aperture_m(self) -> float:
        """The track flown while the farthest point stays in the beam."""
        edges_rad = self.beam.squint_rad + self.beam.width_rad * np.array([-0.5, 0.5])
        return float(self.swath.far_m * np.ptp(np.tan(edges_rad)))

    @property
    def azimuth_cell_m(self) -> float:
        return self.config.platform.speed_m_s / self.doppler_band_hz

    @property
    def doppler_band_hz(self) -> float:
        beam = self.beam
        sines = 2 * np.cos(beam.squint_rad) * np.sin(beam.width_rad / 2)
        return float(self.config.platform.speed_m_s * beam.k_carrier * sines)

    @property
    def warnings(self) -> list[str]:
        found = list(self.swath.warnings)
        if self.doppler_band_hz > self.config.radar.prf_hz:
            found.append(
                f"radar.prf_hz = {self.config.radar.prf_hz:g} is too low for the beam, which "
                f"spans {self.doppler_band_hz:.4g} Hz at this speed: expect ghosts along the "
                "track, or lower radar.processed_beam_deg"
            )
        return found

    def block(self, budget: Budget, beam: Beam) -> Block:
        """The block for `beam`, which may be narrower than the one that the lines hold."""
        leads = np.outer(self._limits_m, np.tan(beam.edges_rad)) / self.line_step_m
        behind, ahead = ceil(leads.max()) + RINGING_LINES, ceil(-leads.min()) + RINGING_LINES
        overlap = behind + ahead
        lines_per_s = self.config.platform.speed_m_s / self.line_step_m
        if budget.block_s == "auto":
            # Under a long aperture, short blocks would spend nearly all their work on overlap.
            advance = max(BLOCK_S * lines_per_s, overlap / 3)
        else:
            advance = max(budget.block_s * lines_per_s, RINGING_LINES)
        # Fast lengths lie up to a tenth apart: aim low, so as not to overshoot the latency.
        return Block(behind, ahead, fft_length(overlap + 0.9 * advance))

    def taps(self, beam: Beam) -> int:
        """A filter's length: the migration that differs over the band, and room to interpolate."""
        _, spread = beam.secant_spread(np.linspace(*beam.kx_limits, 256))
        return INTERPOLATION_TAPS + ceil(self.swath.far_m * spread.max() / self.grid.step_m)

    def loss_db(self, filters: int) -> float:
        """The predicted focus loss at the edge of a band."""
        return self.beam.loss_db(np.ptp(self._limits_m) / (2 * filters))

    def filters(self, budget: Budget) -> int:
        """The count in use: no more than there are range bins."""
        most = min(self.band_bins, MAX_FILTERS)
        if budget.filters != "auto":
            return min(budget.filters, most)
        counts = range(1, most)
        return next((n for n in counts if self.loss_db(n) <= budget.focus_loss_db), most)


def _range_grid(radar: Radar, nearest_m: float, farthest_m: float, step_m: float) -> RangeGrid:
    """Bins a little finer than `step_m`, as FFTs of fast lengths give them."""
    span_m = farthest_m - nearest_m + 2 * GATE_GUARD_BINS * step_m
    if radar.waveform == "fmcw":
        forward_length = 0
        period_m = SPEED_OF_LIGHT_M_S / 2 * radar.sample_rate_hz / abs(radar.chirp_hz_s)
    else:
        sample_m = SPEED_OF_LIGHT_M_S / 2 / radar.sample_rate_hz
        forward_length = fft_length(span_m / sample_m + radar.chirp_s * radar.sample_rate_hz + 1)
        period_m = forward_length * sample_m
    inverse_length = fft_length(period_m / step_m - 1e-6)
    step_m = period_m / inverse_length
    bins = min(whole_lanes(ceil(span_m / step_m)), inverse_length)
    first_m = nearest_m - GATE_GUARD_BINS * step_m
    return RangeGrid(first_m, step_m, bins, forward_length, inverse_length)
