"""What a landing radar can be expected to measure, known before its first pulse.

`preflight` refuses a config from which no heights could come. `check` gives the figures of `onboard
check`: the height of ambiguity, the SNR, the error budget and the best baseline.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.dsp.sizes import SAMPLE_BYTES
from onboard.errors import InputError
from onboard.modes.landing.config import LandingConfig
from onboard.modes.landing.error_budget import height_terms_m, slope_error
from onboard.modes.landing.link_budget import ASSUMED_DB, SURFACES, RadarEquation
from onboard.modes.landing.pair import LEAST_COMMON_BAND, ViewingGeometry, baseline_m
from onboard.modes.landing.plan import MOST_SQUINT_RAD, Grids, channel_config
from onboard.sar import plan
from onboard.sar.beam import planned_speed_m_s
from onboard.sar.sampling import Sampling
from onboard.stream.step import Preflight

_LEAST_LOOKS = 3  # in a cell; with fewer, noise passes for coherence
_MOST_CYCLE_BUMPS = 50  # a bump must shift the phase by a fiftieth of a cycle to show over noise
_USUAL_LOOK_RAD = np.radians(30)  # at near range, where only the nav will tell the height


_BASELINES_M = np.geomspace(0.01, 100, 1000)


def preflight(config: LandingConfig, dtype: DTypeLike) -> Preflight:
    """Warn of weak settings, and raise InputError where no heights could come of them."""
    _refuse_settings(config)
    found = plan.preflight(channel_config(config), dtype)
    return Preflight(warnings=found.warnings + _judge_baseline(config) + _judge_memory(config))


def _judge_memory(config: LandingConfig) -> list[str]:
    """Warn of a budget that leaves the beam less room than it could have."""
    budget, grids = config.budget, Grids(config)
    if (most_rad := grids.most_squint_rad) == MOST_SQUINT_RAD:
        return []
    noisier = (
        f"budget.memory_mib = {budget.memory_mib} holds echoes in only 4 bits, which adds noise "
        "19 dB below them: raise it for finer heights"
    )
    return [
        *[noisier] * grids.is_coarse,
        f"budget.memory_mib = {budget.memory_mib} follows the beam only "
        f"{np.degrees(most_rad):.0f}° ahead or back, and more crab or pitch leaves ground unknown: "
        f"{grids.following_mib} MiB would follow {np.degrees(MOST_SQUINT_RAD):.0f}°",
    ]


def _radar_figures(config: LandingConfig) -> dict[str, str]:
    preflight(config, np.complex64)
    near_m, *_, far_m = abs(planned_view(config).ambiguity_height_m)
    cycle = f"{near_m:.3g} m of height at near range, and {far_m:.3g} m at far range"
    rate_mb_s = 2 * config.radar.samples_per_pulse * config.radar.prf_hz * SAMPLE_BYTES / 1e6
    rate = f"{rate_mb_s:,.2f} MB/s in as complex64, from both channels"
    return plan.picture(Sampling(channel_config(config))) | {"Data rate": rate, "One cycle": cycle}


def planned_view(config: LandingConfig) -> ViewingGeometry:
    """The geometry of level ground across the swath, from the stated height with wings level."""
    swath = Sampling(channel_config(config)).swath
    height_m = config.platform.height_m or swath.near_m * np.cos(_USUAL_LOOK_RAD)
    range_m = np.linspace(max(swath.near_m, 1.001 * height_m), swath.far_m, 64)
    antenna_m = np.array(1j * height_m)
    return ViewingGeometry(
        config.radar.wavelength_m, height_m, range_m, antenna_m, baseline_m(config)
    )


def _refuse_settings(config: LandingConfig) -> None:
    if config.image.autofocus:
        raise InputError(
            "image.autofocus would correct each channel in its own way, and spoil the phase "
            "between them: turn it off for a landing survey"
        )
    if config.radar.squint_deg != 0:
        raise InputError("a landing survey looks broadside: radar.squint_deg must be 0")
    geometry, cell_m = Sampling(channel_config(config)), config.landing.cell_m
    resolution_m2 = 2 * geometry.azimuth_cell_m * config.radar.range_cell_m  # 30° from nadir
    least_m = max(
        np.sqrt(_LEAST_LOOKS * resolution_m2), geometry.azimuth_cell_m, config.radar.range_cell_m
    )
    if cell_m < least_m:
        raise InputError(
            f"landing.cell_m = {cell_m:g} is too fine for this radar's resolution, which needs "
            f"{least_m:.2g} m: raise it, radar.bandwidth_hz or radar.processed_beam_deg"
        )


def _judge_baseline(config: LandingConfig) -> list[str]:
    """Refuse a baseline that measures nothing, and warn of one that loses the near range."""
    view, pair = planned_view(config), config.interferometer
    named = f"interferometer.baseline_m = {pair.baseline_m:g}"
    if not config.platform.height_m:
        named = f"if the height is {view.height_m:.3g} m (platform.height_m is not stated), {named}"
    ambiguity_height_m, band_k = view.ambiguity_height_m, 1 / config.radar.range_cell_m
    if ambiguity_height_m.min() < 0 < ambiguity_height_m.max():
        raise InputError(
            f"interferometer.tilt_deg = {pair.tilt_deg:g} points the baseline at the swath, where "
            "the phase then tells no height: turn it across the line of sight"
        )
    apart = view.spectral_shift_k > (1 - LEAST_COMMON_BAND) * band_k
    if apart.all():
        most_m = pair.baseline_m * (1 - LEAST_COMMON_BAND) * band_k / view.spectral_shift_k.max()
        raise InputError(
            f"{named} is too long: the antennas would share too little of the ground's spectrum. "
            f"At most {most_m:.2g} m serves the whole swath, unless radar.bandwidth_hz is raised"
        )
    if (least_m := abs(ambiguity_height_m).min()) > _MOST_CYCLE_BUMPS * config.landing.max_bump_m:
        raise InputError(
            f"{named} is too short: one cycle would be {least_m:.3g} m of height or "
            f"more, and a bump of {config.landing.max_bump_m:g} m would be lost in the noise"
        )
    if apart.any():
        nearest_m = view.range_m[apart].max()
        return [f"{named} is too long for slant ranges up to {nearest_m:.0f} m: they stay unknown"]
    return []


class Forecast:
    """The expected accuracy over level ground of `terrain.surface`, at the ranges of `view`.

    A longer baseline lowers the height of ambiguity, but leaves the channels less common band and
    lets the surface's roughness decorrelate them. So one length is best.

    Baskakov and others correlate the whole band, so their best length is shorter: 0.78 m at 45° and
    500 MHz by their equations 5 to 7, with k₁ taken as 0.6. Their equation 9 has 4π where 3 and 7
    have 2π. With one transmitter, 2π is right.
    """

    def __init__(self, config: LandingConfig) -> None:
        self._config = config
        self.view = view = planned_view(config)
        self.link = RadarEquation(config, view.height_m, planned_speed_m_s(config))
        self.snr = self.link.ground(view.range_m)

    def error_m(self, view: ViewingGeometry) -> NDArray:
        """The standard deviation of a cell's height, infinite where too little band is common."""
        config, radar = self._config, self._config.radar
        roughness_m = SURFACES[config.terrain.surface].roughness_m
        ambiguity_height_m = np.maximum(abs(view.ambiguity_height_m), 1e-9)
        coherence = np.exp(-2 * (np.pi * roughness_m / ambiguity_height_m) ** 2) / (
            1 + 1 / self.snr
        )
        shared = 1 - view.spectral_shift_k * radar.range_cell_m
        resolution_m2 = radar.range_cell_m * radar.wavelength_m / (2 * np.radians(config.beam_deg))
        with np.errstate(all="ignore"):
            variance_m2 = view.height_variance_m2(
                coherence, shared / resolution_m2, config.landing.cell_m
            )
            return np.where(shared > LEAST_COMMON_BAND, np.sqrt(variance_m2), np.inf)

    def best_baseline(self) -> tuple[float, float]:
        """The length with the least RMS error over the swath at this tilt, and that error."""
        toward = self.view.baseline_m / abs(self.view.baseline_m)
        views = (replace(self.view, baseline_m=length_m * toward) for length_m in _BASELINES_M)
        errors_m = np.array([self.rms_m(view) for view in views])
        return float(_BASELINES_M[errors_m.argmin()]), float(errors_m.min())

    def rms_m(self, view: ViewingGeometry) -> float:
        """The RMS of `error_m` over the swath, weighted by ground range."""
        with np.errstate(over="ignore"):
            squares_m2 = self.error_m(view) ** 2
        return float(np.sqrt(np.average(squares_m2, weights=np.gradient(view.level_m))))


def check(config: LandingConfig) -> dict[str, str]:
    """The lines that `onboard check` prints, by their labels."""
    if config.terrain.file:  # refuse what the simulator would
        from onboard.modes.landing.true_ground import HeightModel

        HeightModel(Path(config.terrain.file), config.terrain.file_offset_m)
    lines, platform = _radar_figures(config), config.platform
    if not platform.height_m:
        return lines | dict.fromkeys(("One cycle", "Heights"), "unknown without the height")
    if config.link_budget.power_w and not platform.speed_m_s:  # which sets the pulses in a look
        return lines | {"Heights": "unknown without the speed"}
    forecast = Forecast(config)
    view, (best_m, least_m) = forecast.view, forecast.best_baseline()
    noise_m = forecast.error_m(view)
    power_w, surface = config.link_budget.power_w, config.terrain.surface
    lines["Ground"] = (
        f"{_decibels(forecast.link.backscatter(view.range_m))} of backscatter, {surface}"
    )
    lines["Link"] = f"{_decibels(forecast.snr)} over the noise at near, mid and far range, "
    lines["Link"] += (
        f"from {power_w:.3g} W" if power_w else f"assuming {ASSUMED_DB:g}: set link_budget.power_w"
    )
    lines["Heights"] = (
        f"{_centimetres(noise_m, noise_m)} of noise there, on {config.landing.cell_m:g} m cells"
    )
    terms_m = height_terms_m(config, view.height_m, view.level_m)
    total_m = np.linalg.norm([noise_m, *terms_m.values()], axis=0)
    far = ", ".join(f"{name} {_rounded(100 * abs(m[-1]))}" for name, m in terms_m.items())
    lines["Errors"] = f"{_centimetres(total_m, noise_m)} in all; at far range, {far} cm"
    slope_deg = np.degrees(np.arctan(slope_error(config, view.height_m, view.level_m).max()))
    lines["Slopes"] = f"up to {slope_deg:.2f}° of error across the track from those"
    if not config.landing.is_calibrated:
        lines["Slopes"] += ", and degrees more until the channels are calibrated"
    lines["Baseline"] = "no length gives heights over the whole swath"
    if least_m < 1:
        now_m = forecast.rms_m(view)
        now = f"gives {100 * now_m:.2g} cm" if now_m < 1 else "leaves some of it unknown"
        lines["Baseline"] = (
            f"{best_m:.2g} m is best on level ground, for {100 * least_m:.2g} cm RMS over the "
            f"swath; {config.interferometer.baseline_m:g} m {now}"
        )
    return lines


def _near_mid_far(values: NDArray) -> NDArray:
    return np.array([values[0], values[len(values) // 2 - 1 :][:2].mean(), values[-1]])


def _centimetres(errors_m: NDArray, noise_m: NDArray) -> str:
    """The errors at near, mid and far range, wherever the noise leaves any height."""
    pairs = zip(_near_mid_far(errors_m), _near_mid_far(noise_m), strict=True)
    return ", ".join(f"{_rounded(100 * m)} cm" if noise < 1 else "unknown" for m, noise in pairs)


def _rounded(value: float) -> str:
    return f"{value:.2g}" if value < 10 else f"{value:.0f}"


def _decibels(ratios: NDArray) -> str:
    return ", ".join(f"{10 * np.log10(ratio):.0f}" for ratio in _near_mid_far(ratios)) + " dB"
