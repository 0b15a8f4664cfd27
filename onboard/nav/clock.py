"""Ties the pulses' clock, on which pulse n is at n / prf_hz, to others."""

import msgspec


class PulseClock(msgspec.Struct, frozen=True, kw_only=True):
    """When pulse 0 was. The first drifts as the radio's crystal does."""

    monotonic_s: float  # on this computer, from the least delay that recent samples came with
    utc_s: float | None = None  # since 1970, where the radio's timestamps follow a PPS
