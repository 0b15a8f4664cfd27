"""The radiometer's focus step."""

import numpy as np
from numpy.typing import NDArray

from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.named_files.beam import known_scene_k, measured_beam
from onboard.config.named_files.camera import camera_picture
from onboard.imaging.flow import Turn
from onboard.imaging.frames import Stateless
from onboard.imaging.framewise import Framewise
from onboard.imaging.radiometer.blind import blind_beam
from onboard.imaging.radiometer.calibration import fitted_beam
from onboard.imaging.radiometer.fusion import fused_k, segments
from onboard.imaging.radiometer.raster import filled
from onboard.imaging.radiometer.restore import restore

_LEAST_SEGMENT_CELLS = 2
_NOISE_REACH = 6  # standard deviations


class Focuser(Framewise):
    def __init__(self, config: RadiometerConfig, state: Stateless | None) -> None:
        self._scan = scan = config.scan
        self._estimate = config.beam.estimate
        self._beam, self._scene_k = measured_beam(config), known_scene_k(config)
        self._labels = None
        if (picture := camera_picture(config)) is not None:
            cell_pixels = picture[..., 0].size / (scan.rows * scan.columns)
            self._labels = segments(picture, _LEAST_SEGMENT_CELLS * cell_pixels)

    def results(self, frame: NDArray, turn: Turn) -> dict[str, NDArray]:
        frame = np.where(np.isfinite(frame), frame, np.nan)
        if np.nanmin(frame) < -_NOISE_REACH * self._scan.noise_k:
            turn.warnings.append("some samples are below 0 K: give kelvin, and NaN if unmeasured")
        beam, results = self._beam, {}
        if self._estimate:
            results["beam"] = found = self._estimated(frame)
            if np.isfinite(found).all():
                beam = found
            else:
                turn.warnings.append("a frame does not show the beam, so the stated one is used")
        results["temperature_k"] = restored_k = restore(self._scan, frame, beam)
        results["scan_k"] = np.where(np.isnan(restored_k), np.nan, filled(self._scan, frame))
        if self._labels is not None:
            results["fused_k"] = fused_k(restored_k, self._labels)
        return results

    def _estimated(self, frame: NDArray) -> NDArray:
        if self._scene_k is None:
            return blind_beam(self._scan, frame)
        return fitted_beam(self._scan, frame, self._scene_k, self._estimate == "symmetric")
