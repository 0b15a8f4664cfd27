"""What is known of a strip before its first pulse: its memory, its warnings and its figures."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from math import floor, radians
from operator import le

import numpy as np
from msgspec import structs
from numpy.typing import DTypeLike

from onboard.config.settings import MAX_ANGLE_DEG, RadarConfig
from onboard.dsp.sizes import LANES, SAMPLE_BYTES
from onboard.errors import InputError
from onboard.geometry.pointing import Aim, follows_attitude
from onboard.sar.beam import CRABS_DEG, planned_speed_m_s
from onboard.sar.sampling import AUTOFOCUS_CELLS, AZIMUTH_OVERSAMPLING, Sampling, recorded_swath
from onboard.stream.step import Footprint, Preflight

_AUTOFOCUS_BYTES = 24 << 20  # the splines and histories of a block with the most knots
BATCH_BYTES = 4 << 20  # few enough messages, and a first ring that a small budget can spare
BATCH_PULSES = 1024
BATCH_S = 0.5
CHUNK_BYTES = 1 << 20  # transformed at a time: few calls, and every pass still in the cache
ITEM_LINES = 512  # the most that accumulate returns at once
_NOTICED_LOSS_DB = 3.0  # a filter count that loses more gets a warning
_GATED_SHARE = 0.7  # cutting pulses to a gate costs a copy, which must be worth it
# As shares of `radar.max_squint_deg`: how far the beam may turn, and how far swing within a leg.
_ROOMS = (1, 1), (1, 0.6), (1, 0.3), (1, 0), (0.5, 0), (0.25, 0)


def footprint(config: RadarConfig, aims: Sequence[Aim] = ()) -> Footprint:
    """The memory of the accumulate and focus steps, under any smaller budget.

    It holds the planned beam, any crab that `squint_deg = "auto"` follows, and these `aims`.
    """
    crabs_deg = [0]
    if config.radar.squint_deg == "auto" and config.follows_nav:
        limit_deg = config.radar.max_squint_deg + CRABS_DEG.step
        crabs_deg = [crab for crab in CRABS_DEG if abs(crab) < limit_deg]
    samplings = [Sampling(config, np.radians(crab)) for crab in crabs_deg]
    if follows_attitude(config):
        aims = [planned_aim(config), *aims]
    samplings += [Sampling(config, aim=aim) for aim in aims]
    accumulated, focused, working = map(max, zip(*map(_bytes, samplings), strict=True))
    starts, stops = zip(*(sampling.gate for sampling in samplings), strict=True)
    gate, whole = (min(starts), max(stops)), config.radar.samples_per_pulse
    is_gated = 0 < gate[1] - gate[0] <= _GATED_SHARE * whole
    pulse_bytes = (gate[1] - gate[0] if is_gated else whole) * SAMPLE_BYTES
    batch = min(BATCH_BYTES // pulse_bytes, BATCH_PULSES, int(BATCH_S * config.radar.prf_hz))
    return Footprint(max(1, batch), accumulated, focused, working, gate=gate if is_gated else None)


def planned_aim(config: RadarConfig) -> Aim:
    """The beam of an airframe that flies straight and level."""
    mount_rad = radians(config.antenna.mount_deg)
    return Aim(config.radar.side, mount_rad, mount_rad)


def wider_footprints(config: RadarConfig) -> Iterator[Footprint]:
    """Footprints that leave the beam room to follow the attitude, from the most to the least."""
    if not (config.follows_nav and follows_attitude(config)):
        return
    planned, most_rad = planned_aim(config), radians(MAX_ANGLE_DEG - config.beam_deg / 2)
    for reach, play in _ROOMS:
        shares = {(-play, play), (-reach, 2 * play - reach), (reach - 2 * play, reach)}
        limits_rad = planned.low_rad + radians(config.radar.max_squint_deg) * np.array([*shares])
        aims = [Aim(planned.side, *each) for each in limits_rad.clip(-most_rad, most_rad).tolist()]
        with suppress(InputError):  # so far round, the beam may leave the samples
            yield footprint(config, aims)


def fits(sampling: Sampling, room: Footprint) -> bool:
    """Whether a leg can be sampled so in a run that was started with `room`."""
    held = room.accumulated_bytes, room.focused_bytes, room.working_bytes
    (start, stop), gate = sampling.gate, room.gate or sampling.gate
    return gate[0] <= start and stop <= gate[1] and all(map(le, _bytes(sampling), held))


def _bytes(sampling: Sampling) -> tuple[int, int, int]:
    """The bytes of the lines that wait, of a piece, and of the steps' own buffers."""
    config = sampling.config
    grid, held = sampling.grid, sampling.beam
    focused = sampling.focused_beam.widened(sampling.tilt_rad)
    play_rad = max(held.width_rad - focused.width_rad, 0) / 2
    squints_rad = np.unique(held.squint_rad + np.linspace(-play_rad, play_rad, 25))
    blocks = [sampling.block(config.budget, replace(focused, squint_rad=s)) for s in squints_rad]
    lines = max(block.lines for block in blocks)
    # Another squint may round up to a fast length where these did not.
    advance = max(block.advance for block in blocks) + (lines // 8 if play_rad else 0)
    reach = sampling.block(config.budget, held)
    filters = sampling.filters(config.budget)
    bank_row = filters * (sampling.taps(sampling.beam) + 1) + sampling.columns / filters
    working = (
        lines * max(grid.bins, sampling.columns)
        + lines / AZIMUTH_OVERSAMPLING * bank_row
        + ITEM_LINES * grid.bins
        + 4 * lines * LANES
        + 3 * LANES * (grid.forward_length + grid.inverse_length)
    )
    if config.image.autofocus:  # the lines and their spectra, and the image's multilooked power
        working += lines * (2 * grid.bins + sampling.columns / 2) + _AUTOFOCUS_BYTES / SAMPLE_BYTES
    # A block begins and ends inside items; one more is being written, and one is lost to the wrap.
    held_lines = reach.behind + reach.ahead + advance + 4 * ITEM_LINES
    return (
        held_lines * grid.bins * SAMPLE_BYTES,
        advance * sampling.columns * SAMPLE_BYTES,
        int(working * SAMPLE_BYTES) + 4 * CHUNK_BYTES,
    )


def preflight(config: RadarConfig, dtype: DTypeLike) -> Preflight:
    """The filter count and the warnings for samples of this type.

    Raises InputError where they cannot be imaged as configured.
    """
    sampling = Sampling(config)
    # Real samples hold half the band that I/Q would, and so another window of range.
    swath = recorded_swath(config, sampling.beam.squint_rad, real=np.dtype(dtype).kind != "c")
    return Preflight(int(sampling.filters(config.budget)), [*swath.warnings, *_warnings(sampling)])


def _warnings(sampling: Sampling) -> list[str]:
    """Settings that give an image, but a worse one than the user may expect."""
    config = sampling.config
    found: list[str] = []
    if sampling.doppler_band_hz > config.radar.prf_hz:
        found.append(
            f"radar.prf_hz = {config.radar.prf_hz:g} is too low for the beam, which "
            f"spans {sampling.doppler_band_hz:.4g} Hz at this speed: expect ghosts along the "
            "track, or lower radar.processed_beam_deg"
        )
    elif config.radar.sweep == "triangle" and (
        1.99 * sampling.doppler_band_hz > config.radar.prf_hz
    ):
        found.append(
            f"radar.prf_hz = {config.radar.prf_hz:g} is less than twice the beam's "
            f"{sampling.doppler_band_hz:.4g} Hz, which a triangle needs: expect faint ghosts"
        )
    if config.image.autofocus and sampling.aperture_cells < AUTOFOCUS_CELLS:
        found.append(
            f"image.autofocus does nothing with an aperture of {floor(sampling.aperture_cells)} "
            f"cells, as it needs {AUTOFOCUS_CELLS}: raise radar.processed_beam_deg or "
            "image.far_m, or turn it off"
        )
    budget = config.budget
    if budget.filters != "auto" and (
        (loss_db := sampling.loss_db(sampling.filters(budget))) > _NOTICED_LOSS_DB
    ):
        found.append(
            f"budget.filters = {budget.filters} blurs the image, with up to {loss_db:.0f} dB "
            'of focus lost: raise it, or use "auto"'
        )
    return found


def check(config: RadarConfig) -> dict[str, str]:
    """The figures that `onboard check` prints, by their labels."""
    sampling = Sampling(config)
    return picture(sampling) | _costs(sampling)


def prf_margin(config: RadarConfig, band_hz: float, band: str = "the beam's Doppler band") -> str:
    """The line of `onboard check` for a Doppler band that was found at the planned speed."""
    margin = config.feed.rate_hz / band_hz
    if config.platform.speed_m_s:
        return f"{margin:.2f} times {band} of {band_hz:,.1f} Hz"
    return f"unknown without the speed; the PRF allows {margin * planned_speed_m_s(config):.3g} m/s"


def picture(sampling: Sampling) -> dict[str, str]:
    """The figures of the image itself, however it is focused."""
    config, swath = sampling.config, sampling.swath
    aperture = f"{sampling.aperture_m:,.1f} m at far range"
    if speed_m_s := config.platform.speed_m_s:
        aperture += f", flown in {sampling.aperture_m / speed_m_s:.3g} s"
    return {
        "Resolution": f"{config.radar.range_cell_m:.3g} m in slant range and "
        f"{sampling.azimuth_cell_m:.3g} m along track, before any taper",
        "Swath": f"{swath.near_m:,.1f} to {swath.far_m:,.1f} m of slant range",
        "Aperture": aperture,
        "PRF margin": prf_margin(config, sampling.doppler_band_hz),
    }


def _costs(sampling: Sampling) -> dict[str, str]:
    config = sampling.config
    budget = config.budget
    samples_hz = config.radar.samples_per_pulse * config.radar.prf_hz
    image_mb_m = sampling.columns * SAMPLE_BYTES / sampling.line_step_m / 1e6
    image = f"{image_mb_m:,.3g} MB of image out for each metre flown"
    if speed_m_s := config.platform.speed_m_s:
        image = f"{image_mb_m * speed_m_s:,.2f} MB/s of image out"
    needed, used = (
        sampling.filters(structs.replace(budget, filters="auto")),
        sampling.filters(budget),
    )
    filters = f"{needed} needed, for a focus loss of {sampling.loss_db(needed):.2f} dB"
    if used != needed:
        filters += f"; the {used} configured would lose {sampling.loss_db(used):.2f} dB"
    return {
        "Data rate": f"{samples_hz * SAMPLE_BYTES / 1e6:,.2f} MB/s in as complex64, {image}",
        "Filters": filters,
    }
