"""Forward-looking monopulse: Doppler beam sharpening and angle of arrival give obstacles.

A narrow beam steps over the ground ahead and to one side, and dwells at each position. An echo's
range, its Doppler and the phase between the receivers fix its place in three dimensions, and the
points are merged into a map of heights. The method follows Klochko, "Mathematical methods of
forming three-dimensional images of objects in onboard vision systems" (in Russian).

- `config` holds the settings, and `plan` the sizes, memory and preflight.
- `accumulate` compresses each channel in range, and `focus` cuts the pulses into dwells.
- `dwell` finds a dwell's echoes, `placing` turns them into points, and `clutter` takes the
  ground's echo out of those that are raised.
- `survey` measures what a dwell tells of the nav's and the channels' offsets, `offsets` estimates
  them, and `findings` tells the user.
- `simulator` holds the scene, and `echoes` the Numba kernel that makes its pulses.

The tile step and the exports are those of `onboard.products.relief`.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import DTypeLike

from onboard.modes.mode import Mode
from onboard.modes.monopulse.config import MonopulseConfig
from onboard.stream.headers import Frames
from onboard.stream.step import Footprint, Preflight, StepFactory

if TYPE_CHECKING:
    from onboard.products.export import Formats
    from onboard.products.folder import RunFolder
    from onboard.sources.protocol import Source


class MonopulseMode(Mode[MonopulseConfig]):
    config_type = MonopulseConfig

    def accumulate(self) -> StepFactory:
        from onboard.modes.monopulse.accumulate import Accumulator, AccumulatorState

        return StepFactory(AccumulatorState, Frames, lambda state: Accumulator(self.config, state))

    def focus(self) -> StepFactory:
        from onboard.modes.monopulse.focus import Focuser, FocuserState

        return StepFactory(FocuserState, Frames, lambda state: Focuser(self.config, state))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.products.relief.tile import Tiler, TilerState
        from onboard.stream.points import Cloud

        return StepFactory(TilerState, Cloud, lambda state: Tiler(self.config, state, folder))

    def footprint(self) -> Footprint:
        from onboard.modes.monopulse.plan import footprint

        return footprint(self.config)

    def examine(self, dtype: DTypeLike) -> Preflight:
        from onboard.modes.monopulse.plan import preflight

        return preflight(self.config, dtype)

    def figures(self) -> dict[str, str]:
        from onboard.modes.monopulse.plan import check

        return check(self.config)

    def simulator(self, seconds: float | None) -> Source:
        from onboard.modes.monopulse.simulator import MonopulseSimulator

        return MonopulseSimulator(self.config, seconds)

    def formats(self) -> Formats[MonopulseConfig]:
        from onboard.products.relief.exports import FORMATS

        return FORMATS

    def draw_picture(self, folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
        from onboard.modes.monopulse.findings import last_offsets
        from onboard.products.relief.exports import draw_relief

        return draw_relief(self.config, folder, out) | last_offsets(folder)
