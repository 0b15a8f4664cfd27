"""Says why an image holds nothing, or much less than its config promises."""

import math

from numpy.typing import NDArray

from onboard.config.settings import Config

NO_ECHO = "the image is empty: within the swath, every sample is zero or lost"
_SHORT_SHARE = 0.25  # of an aperture


def short_flight(config: Config, pulses: int, speed_m_s: float, range_m: NDArray) -> str | None:
    """A warning if the pulses span far less than the aperture in the middle of the swath."""
    flown_m = pulses / config.radar.prf_hz * speed_m_s
    aperture_m = (range_m[0] + range_m[-1]) * math.tan(math.radians(config.beam_deg) / 2)
    if flown_m >= _SHORT_SHARE * aperture_m:
        return None
    return (
        f"the {pulses:,} pulses span {flown_m:,.2f} m of track, and an aperture takes "
        f"{aperture_m:,.2f} m: the image is blurred along the track"
    )
