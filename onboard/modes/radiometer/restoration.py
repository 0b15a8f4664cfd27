"""Restores a frame with the noise and drift that it shows, and checks what comes out.

A solver that trusts the samples too much turns their errors into wild temperatures. So the noise
is measured first, the result must explain the frame to within it, and no place may be far below
0 K. Where a test fails the frame is restored again more softly, and the user is told.
"""

import math

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.config.scan import PassiveScan
from onboard.modes.radiometer.deconvolution import LEAST_NOISE, Restored, solve
from onboard.modes.radiometer.model import bridged, filled
from onboard.modes.radiometer.screening import Doubts
from onboard.modes.radiometer.spectrum import Spectrum, fitted_spectrum

# Measured over stated noise. Too little is allowed further, since it only softens the result.
_LOW_NOISE, _HIGH_NOISE = 1 / 3, 1.5
_MOST_MISFIT = 2.0  # times the noise
_MODEL_ERROR = 0.01  # of the frame's spread: a misfit within it is no news
_NOISE_REACH = 6  # standard deviations
_RINGING = 0.25  # of the frame's range: so far may a sound result undershoot at an edge
_SOFTENINGS, _SOFTENING = 3, 4.0
_COLDEST_K = 2.7  # the cosmic background


def checked_restoration(
    scan: PassiveScan, frame: NDArray, beam: NDArray, doubts: Doubts
) -> dict[str, NDArray]:
    """A frame's `temperature_k` and `scan_k`, with `noise_k`, `drift_k` and `edge_share`."""
    if np.isnan(frame).all():
        blank, unknown = np.full((scan.rows, scan.columns), np.nan), np.array(np.nan)
        figures = dict.fromkeys(("noise_k", "drift_k", "edge_share"), unknown)
        return {"temperature_k": blank, "scan_k": blank} | figures
    spectrum = fitted_spectrum(scan, _gapless(scan, frame, beam), np.isfinite(frame), beam)
    noise_k = _noise_to_use(scan, frame, spectrum, doubts)
    drift_k = math.nan
    if spectrum and (spectrum.noise_k is not None or spectrum.stripe_k):
        drift_k = math.sqrt(scan.columns * spectrum.drift_k**2 + 2 * spectrum.stripe_k**2)
    if drift_k > 0:
        doubts["drift"] = (
            f"the gain drifts by about {drift_k:.2g} K from row to row. That is fitted, but slower "
            "drift may stay in the result as stripes. A beam far narrower than stated can look "
            "the same"
        )
    restored = _fitting(replace(scan, noise_k=noise_k), frame, beam, spectrum, doubts)
    if np.nanmin(frame) < -_NOISE_REACH * noise_k:
        doubts["negative"] = (
            "some samples are below 0 K: give kelvin, and NaN or scan.missing_value if unmeasured"
        )
    else:
        restored = _possible(scan, frame, beam, spectrum, restored, doubts)
    temperature_k = restored.temperature_k
    return {
        "temperature_k": temperature_k,
        "scan_k": np.where(np.isnan(temperature_k), np.nan, filled(scan, frame)),
        "noise_k": np.array((spectrum and spectrum.noise_k) or math.nan),
        "drift_k": np.array(drift_k),
        "edge_share": np.array(restored.edge_share),
    }


def _gapless(scan: PassiveScan, frame: NDArray, beam: NDArray) -> NDArray:
    """The frame with its gaps filled from a soft fit. Straight bridges would pass for drift."""
    if (measured := np.isfinite(frame)).all():
        return frame
    noise_k = max(scan.noise_k, _MODEL_ERROR * float(np.nanstd(frame)))
    soft = replace(scan, solver="least-squares", noise_k=noise_k)
    expected_k = solve(soft, frame, beam).expected_k
    rest_k = bridged((frame - expected_k).reshape(-1, scan.columns)).reshape(frame.shape)
    return np.where(measured, frame, expected_k + np.nan_to_num(rest_k))


def _noise_to_use(
    scan: PassiveScan, frame: NDArray, spectrum: Spectrum | None, doubts: Doubts
) -> float:
    if spectrum is None or spectrum.noise_k is None:
        return scan.noise_k
    least_k = LEAST_NOISE * float(np.nanstd(frame))
    ratio = max(spectrum.noise_k, least_k) / max(scan.noise_k, least_k)
    if ratio < _LOW_NOISE and spectrum.drift_k:  # as smoothed samples look, whose noise is all slow
        return scan.noise_k
    if _LOW_NOISE <= ratio <= _HIGH_NOISE:
        return (
            max(scan.noise_k, spectrum.noise_k * spectrum.colouring)
            if spectrum.colouring > 1
            else scan.noise_k
        )
    doubts["noise"] = (
        f"the samples show a noise of {spectrum.noise_k:.2g} K, which is used in place of "
        f"the stated noise_k = {scan.noise_k:g}"
    )
    return spectrum.noise_k * spectrum.colouring


def _fitting(
    scan: PassiveScan, frame: NDArray, beam: NDArray, spectrum: Spectrum | None, doubts: Doubts
) -> Restored:
    """Restore the frame, and again with its misfit for the noise if that is far greater."""
    restored = solve(scan, frame, beam, spectrum)
    misfit_k = math.sqrt(np.nanmean((frame - restored.expected_k) ** 2))
    allowed_k = max(_MOST_MISFIT * restored.noise_k, _MODEL_ERROR * float(np.nanstd(frame)))
    if scan.solver == "wiener" or misfit_k <= allowed_k:  # that filter never fits closely
        return restored
    doubts["misfit"] = (
        f"no scene explains a frame to better than {misfit_k:.2g} K, so it is restored softly: "
        "check the beam's width, scan.lag_s and scan.back_and_forth, and look for interference"
    )
    return solve(replace(scan, noise_k=_MOST_MISFIT * misfit_k), frame, beam, spectrum)


def _possible(
    scan: PassiveScan,
    frame: NDArray,
    beam: NDArray,
    spectrum: Spectrum | None,
    restored: Restored,
    doubts: Doubts,
) -> Restored:
    """Make a result physical: soften it if far below 0 K, blank what stays so, clip the rest."""
    lowest_k = min(np.nanmin(frame) - _RINGING * (np.nanmax(frame) - np.nanmin(frame)), 0)
    lowest_k -= _NOISE_REACH * restored.noise_k
    for _ in range(_SOFTENINGS):
        if (coldest_k := np.nanmin(restored.temperature_k)) >= lowest_k:
            break
        doubts.setdefault(
            "impossible",
            f"a frame came out as cold as {coldest_k:.0f} K, so it is restored softly, and what "
            "stays impossible is NaN: check the beam's width, and look for interference",
        )
        restored = solve(
            replace(scan, noise_k=_SOFTENING * restored.noise_k), frame, beam, spectrum
        )
    temperature_k = restored.temperature_k
    temperature_k[temperature_k < lowest_k] = np.nan
    np.maximum(temperature_k, np.clip(np.nanmin(frame), 0, _COLDEST_K), out=temperature_k)
    return restored
