"""Real-beam scanning radar: deconvolution gives a volume that is sharper than the beam.

Straight ahead, Doppler cannot tell directions apart, so the beam is scanned over a raster. In each
range bin the samples are the scene convolved with the antenna's pattern, which is undone by a
sparse fit of points or by regularised least squares. The model follows Klochko, "Mathematical
methods of forming three-dimensional images of objects in onboard vision systems" (in Russian).

- `config` holds the settings, and `plan` the memory and preflight.
- `pattern` has the beam, and `calibration` fits its width and a drift of phase.
- `focus` deconvolves a frame, with `power` for echoes whose phase is of no use.
- In flight, `alignment` brings a frame's samples to one viewpoint, `profiles` finds the echoes
  and their tops, and `heights` makes the points. The rest is then `onboard.products.relief`'s.
- `exports` shows and writes the volumes, and `simulator` makes frames.
"""

from __future__ import annotations

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import DTypeLike

from onboard.modes.mode import Mode
from onboard.modes.real_beam.config import RealBeamConfig
from onboard.stream.headers import Frames
from onboard.stream.step import Footprint, Preflight, Stateless, StepFactory

if TYPE_CHECKING:
    from onboard.products.export import Formats
    from onboard.products.folder import RunFolder
    from onboard.sources.protocol import Source


class RealBeamMode(Mode[RealBeamConfig]):
    config_type = RealBeamConfig

    @classmethod
    def of(cls, config: RealBeamConfig) -> RealBeamMode:
        return (FlownRealBeamMode if config.platform else RealBeamMode)(config)

    def focus(self) -> StepFactory:
        from onboard.modes.real_beam.focus import Focuser

        return StepFactory(Stateless, Frames, lambda state: Focuser(self.config, state))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.modes.real_beam.exports import panels
        from onboard.products.map.mosaic import MosaicState
        from onboard.products.scans import Tiler
        from onboard.stream.framewise import Results

        shown = partial(panels, self.config.scan)
        return StepFactory(MosaicState, Results, lambda state: Tiler(shown, state, folder))

    def footprint(self) -> Footprint:
        from onboard.modes.real_beam.plan import footprint

        return footprint(self.config)

    def examine(self, dtype: DTypeLike) -> Preflight:
        from onboard.modes.real_beam.plan import preflight

        return preflight(self.config, dtype)

    def figures(self) -> dict[str, str]:
        from onboard.modes.real_beam.plan import check

        return check(self.config)

    def simulator(self, seconds: float | None) -> Source:
        from onboard.modes.real_beam.simulator import RealBeamSimulator

        return RealBeamSimulator(self.config, seconds)

    def formats(self) -> Formats[RealBeamConfig]:
        from onboard.modes.real_beam.exports import FORMATS

        return FORMATS


class FlownRealBeamMode(RealBeamMode):
    """The variant for a config with a platform."""

    def focus(self) -> StepFactory:
        from onboard.modes.real_beam.heights import Focuser

        return StepFactory(Stateless, Frames, lambda _: Focuser(self.config))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.products.relief.tile import Tiler, TilerState
        from onboard.stream.points import Cloud

        return StepFactory(TilerState, Cloud, lambda state: Tiler(self.config, state, folder))

    def simulator(self, seconds: float | None) -> Source:
        from onboard.modes.real_beam.simulator import FlownSimulator

        return FlownSimulator(self.config, seconds)

    def formats(self) -> Formats[RealBeamConfig]:
        from onboard.products.relief.exports import FORMATS

        return FORMATS

    def draw_picture(self, folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
        from onboard.products.relief.exports import draw_relief

        return draw_relief(self.config, folder, out)
