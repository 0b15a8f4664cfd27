"""Pulses from a simulated flight."""

import math
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.simulation.ground import Countryside
from onboard.simulation.points import Aeroplanes, listed_points
from onboard.simulation.scene import Scene, natural_duration_s
from onboard.sources.protocol import Batch

if TYPE_CHECKING:
    from onboard.simulation.echoes import Echoes


class SimulatorSource:
    """The scene of `[simulation]`, as fast as it is read. `seconds` overrides its length.

    Making one is cheap: the kernels load at the first `seek`.
    """

    def __init__(self, config: Config, seconds: float | None = None) -> None:
        if seconds is None:
            seconds = config.simulation.duration_s or natural_duration_s(config)
        if not 0 < seconds < math.inf:
            raise InputError(f"a simulated flight needs a positive length, not {seconds:g} seconds")
        self.dtype: np.dtype = np.dtype(np.complex64)
        self._end = max(1, round(seconds * config.radar.prf_hz))
        self.total: int | None = self._end
        self.full_scale: float | None = None
        self.warnings: list[str] = []
        self._config = config
        self._points = listed_points(config)
        self._scene = self._chosen_scene()
        self._echoes: Echoes | None = None
        self._next = 0

    def seek(self, pulse: int) -> None:
        self._next = pulse
        self._starting_at(pulse)  # so that the first read waits for neither kernels nor scene

    def read(self, out: NDArray) -> Batch | None:
        first = self._next
        if first >= self._end:
            return None
        stop = min(first + len(out), self._end)
        while self._next < stop:
            pulses = self._starting_at(self._next)[: stop - self._next]
            out[self._next - first :][: len(pulses)] = pulses
            self._next += len(pulses)
        return Batch(first, stop - first)

    def close(self) -> None:
        self._echoes = None

    def _chosen_scene(self) -> Scene | None:
        if self._config.simulation.scene == "empty":
            return None
        if self._config.simulation.scene == "aeroplane":
            return Aeroplanes(self._config)
        ground = Countryside(self._config)
        if ground.cells_per_scatterer > 2:
            self.warnings.append(
                f"the simulated ground has one scatterer to {ground.cells_per_scatterer:.0f} "
                "resolution cells and will look grainy: narrow the swath or lower radar.prf_hz"
            )
        return ground

    def _starting_at(self, pulse: int) -> NDArray:
        if self._echoes is None:
            from onboard.simulation.echoes import Echoes

            self._echoes = Echoes(self._config, self._scene, self._points)
        return self._echoes.starting_at(pulse)
