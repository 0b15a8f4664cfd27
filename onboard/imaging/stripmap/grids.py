"""How lines are cut into range bins, and a leg into blocks of lines."""

from dataclasses import dataclass
from math import ceil

import numpy as np

from onboard.config.tables.radar import SPEED_OF_LIGHT_M_S, Radar
from onboard.imaging.sizes import fft_length, whole_lanes

GATE_GUARD_BINS = 12  # the sidelobes that the gate's edges disturb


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
    """Image line x is made from lines x - `behind` to x + `ahead`. Squint makes one negative."""

    behind: int
    ahead: int
    lines: int

    @property
    def advance(self) -> int:
        return self.lines - self.behind - self.ahead

    def shortened(self, behind: int, ahead: int) -> "Block":
        """With less overlap. It advances no farther, so it fits wherever this one does."""
        if (behind, ahead) == (self.behind, self.ahead):
            return self
        lines = min(self.lines, fft_length(behind + ahead + 0.9 * self.advance))
        return Block(max(behind, lines - ahead - self.advance), ahead, lines)


def range_grid(radar: Radar, nearest_m: float, farthest_m: float, step_m: float) -> RangeGrid:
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
