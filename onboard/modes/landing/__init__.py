"""Landing survey: interferometric SAR gives heights, hazards and ranked landing sites.

Two antennas across the track each give a focused image of the ground beside it. The phase between
the images measures each pixel's look angle, and so its height. The heights are averaged in square
cells, each cell is classed as clear, hazard or unknown, and the widest clear discs are offered as
sites. The geometry follows Baskakov, Chernoyarov, Komarov and Mikhailov, "Interferometric radar
survey of the surface of an unprepared landing site from a helicopter" (in Russian, 2019).

- Before the flight: `config` holds the settings, `plan` the sizes and memory, `design` the
  preflight and the forecast of accuracy, `link_budget` the radar equation and `error_budget` the
  errors other than noise.
- The steps are `accumulate`, `focus` and `tile`.
- From echoes to images: `echoes`, `track`, `doppler`, `imaging` and `subapertures`.
- From images to sites: `pair`, `interferogram`, `edges`, `unwrap`, `heights`, `cover`,
  `ground`, `circuit` and `sites`, in that order.
- `store` keeps the results in the run folder, `survey` reads its legs back together, and `exports`
  writes files from it.
- `simulator` makes the echoes of `true_ground`, as heard on `true_flight`.
"""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import DTypeLike

from onboard.modes.landing.config import LandingConfig
from onboard.modes.mode import Mode
from onboard.stream.headers import Pulses
from onboard.stream.step import Footprint, Preflight, StepFactory

if TYPE_CHECKING:
    from onboard.products.export import Formats
    from onboard.products.folder import RunFolder
    from onboard.sources.protocol import Source


class LandingMode(Mode[LandingConfig]):
    config_type = LandingConfig

    def accumulate(self) -> StepFactory:
        from onboard.modes.landing.accumulate import Accumulator, AccumulatorState

        return StepFactory(AccumulatorState, Pulses, lambda state: Accumulator(self.config, state))

    def focus(self) -> StepFactory:
        from onboard.modes.landing.focus import Focuser, FocuserState
        from onboard.modes.landing.pair import EchoPair

        return StepFactory(FocuserState, EchoPair, lambda state: Focuser(self.config, state))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.modes.landing.ground import Section
        from onboard.modes.landing.tile import Tiler, TilerState

        return StepFactory(TilerState, Section, lambda state: Tiler(self.config, state, folder))

    def footprint(self) -> Footprint:
        from onboard.modes.landing.plan import footprint

        return footprint(self.config)

    def examine(self, dtype: DTypeLike) -> Preflight:
        from onboard.modes.landing.design import preflight

        return preflight(self.config, dtype)

    def figures(self) -> dict[str, str]:
        from onboard.modes.landing.design import check

        return check(self.config)

    def simulator(self, seconds: float | None) -> Source:
        from onboard.modes.landing.simulator import LandingSimulator

        return LandingSimulator(self.config, seconds)

    def formats(self) -> Formats[LandingConfig]:
        from onboard.modes.landing.exports import FORMATS

        return FORMATS

    def draw_picture(self, folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
        from onboard.modes.landing.exports import draw_survey

        return draw_survey(self.config, folder, out)
