"""Stripmap SAR: a side-looking radar images the strip of ground beside each leg."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from msgspec import structs
from numpy.typing import DTypeLike

from onboard.geometry.leg import Bends
from onboard.modes.mode import CostModel, Mode
from onboard.modes.stripmap.config import StripmapConfig
from onboard.stream.headers import Lines, Look, Piece, TrackLines
from onboard.stream.step import Footprint, Preflight, StepFactory

if TYPE_CHECKING:
    from onboard.products.export import Formats
    from onboard.products.folder import RunFolder
    from onboard.sources.protocol import Source


class StripmapMode(Mode[StripmapConfig]):
    config_type = StripmapConfig

    @classmethod
    def of(cls, config: StripmapConfig) -> Mode[StripmapConfig]:
        return LooksMode(config) if config.image.azimuth_resolution_m else cls(config)

    def accumulate(self) -> StepFactory:
        from onboard.sar.accumulate import Accumulator, AccumulatorState
        from onboard.sar.health.monitor import monitored
        from onboard.sar.sampling import Sampling

        def build(state: AccumulatorState | None) -> Accumulator:
            return Accumulator(self.config, state, room=self.footprint())

        return monitored(AccumulatorState, build, Sampling(self.config))

    def focus(self) -> StepFactory:
        from onboard.sar.focus import Focuser, FocuserState

        return StepFactory(FocuserState, Lines, lambda state: Focuser(self.config, state))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.modes.stripmap.tile import Tiler, TilerState

        return StepFactory(TilerState, Piece, lambda state: Tiler(self.config, state, folder))

    def footprint(self) -> Footprint:
        from onboard.modes.stripmap.plan import bank_footprint

        return bank_footprint(self.config)

    def examine(self, dtype: DTypeLike) -> Preflight:
        from onboard.sar.plan import preflight

        return preflight(self.config, dtype)

    def preflight(self, dtype: DTypeLike | None = None) -> Preflight:
        found = super().preflight(dtype)
        if self.config.map.calibration_db is None:
            return found
        return Preflight(found.filters, found.warnings + self._calibration_warnings())

    def _calibration_warnings(self) -> list[str]:
        if not (keys := self.config.antenna.unstated_pattern):
            return []
        return [f"without {keys}, sigma-nought still holds the antenna's pattern"]

    def figures(self) -> dict[str, str]:
        from onboard.sar.plan import check

        return check(self.config)

    def simulator(self, seconds: float | None) -> Source:
        from onboard.modes.stripmap.simulator import StripmapSimulator

        return StripmapSimulator(self.config, seconds)

    def formats(self) -> Formats[StripmapConfig]:
        from onboard.modes.stripmap.exports import FORMATS

        return FORMATS

    def draw_picture(self, folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
        from onboard.modes.stripmap.picture import draw_flight

        return draw_flight(self.config, folder, out, pulses)

    def cost_model(self) -> CostModel | None:
        from onboard.sar.sampling import Sampling

        return Sampling(self.config)

    def lighter(self) -> Iterator[tuple[str, Mode[StripmapConfig]]]:
        """Ever coarser looks, from square pixels on."""
        config, cell_m = self.config, self.config.radar.range_cell_m
        finest_m = 1.05 * (config.image.azimuth_resolution_m or 0) or 0.95 * cell_m
        for power in range(-3, 3):
            for step in 1, 1.5, 2, 3, 4, 5, 7:
                if finest_m <= (coarser_m := round(step * 10.0**power, 4)) <= 20 * finest_m:
                    image = structs.replace(config.image, azimuth_resolution_m=coarser_m)
                    lighter = LooksMode(structs.replace(config, image=image))
                    yield f"image.azimuth_resolution_m = {coarser_m:g}", lighter

    def by_backprojection(self, pulses: float = math.inf) -> Mode[StripmapConfig]:
        return BackprojectionMode(self.config, pulses)


class BackprojectionMode(StripmapMode):
    """The same strip by time-domain backprojection, which is slow and follows any path."""

    def __init__(self, config: StripmapConfig, pulses: float = math.inf) -> None:
        super().__init__(config)
        self._pulses = pulses

    def __str__(self) -> str:
        return "a replay by backprojection"

    @property
    def bends(self) -> Bends:
        from onboard.sar.backprojection.layout import bends

        return bends(self.config, self._pulses)

    def examine(self, dtype: DTypeLike) -> Preflight:
        found = super().examine(dtype)
        if not self.config.image.autofocus:
            return found
        text = "backprojection has no autofocus, so the image is only as sharp as the nav is true"
        return Preflight(found.filters, [*found.warnings, text])

    def _calibration_warnings(self) -> list[str]:
        text = (
            "backprojection calibrates as if the aircraft flew level along its leg's line, so "
            "sigma-nought is wrong where it banks or strays: use looks, without --exact"
        )
        return super()._calibration_warnings() + [text] * self.config.follows_nav

    def accumulate(self) -> StepFactory:
        from onboard.sar.backprojection.accumulate import Accumulator, AccumulatorState
        from onboard.sar.backprojection.layout import Layout
        from onboard.sar.health.monitor import monitored

        build = partial(Accumulator, self.config)
        return monitored(AccumulatorState, build, Layout(self.config, 0.0).echoes)

    def focus(self) -> StepFactory:
        from onboard.sar.backprojection.focus import Focuser, FocuserState
        from onboard.sar.backprojection.layout import Profiles

        return StepFactory(
            FocuserState, Profiles, lambda state: Focuser(self.config, state, self._pulses)
        )

    def footprint(self) -> Footprint:
        from onboard.modes.stripmap.plan import map_bytes
        from onboard.sar.backprojection.layout import footprint

        needs = footprint(self.config, self._pulses)
        return replace(needs, tile_bytes=map_bytes(self.config, needs.focused_bytes))

    def cost_model(self) -> None:
        return None


class LooksMode(StripmapMode):
    """The map as the mean of all the looks that the beam holds, which follow any path."""

    @property
    def bends(self) -> Bends:
        return Bends()

    def accumulate(self) -> StepFactory:
        from onboard.sar.health.monitor import monitored
        from onboard.sar.looks.accumulate import Accumulator, AccumulatorState
        from onboard.sar.looks.layout import LookLayout

        build = partial(Accumulator, self.config)
        return monitored(AccumulatorState, build, LookLayout(self.config))

    def focus(self) -> StepFactory:
        from onboard.sar.looks.focus import Focuser, FocuserState

        return StepFactory(FocuserState, TrackLines, lambda state: Focuser(self.config, state))

    def tile(self, folder: RunFolder) -> StepFactory:
        from onboard.modes.stripmap.look_tile import LookTiler, LookTilerState

        return StepFactory(
            LookTilerState, Look, lambda state: LookTiler(self.config, state, folder)
        )

    def footprint(self) -> Footprint:
        from onboard.modes.stripmap.plan import with_look_extras
        from onboard.sar.looks.layout import footprint

        return with_look_extras(self.config, footprint(self.config))

    def examine(self, dtype: DTypeLike) -> Preflight:
        from onboard.sar.looks.layout import preflight

        return preflight(self.config, dtype)

    def figures(self) -> dict[str, str]:
        from onboard.sar.looks.layout import check

        return check(self.config)

    def cost_model(self) -> CostModel:
        from onboard.sar.looks.layout import LookLayout

        return LookLayout(self.config)

    def by_backprojection(self, pulses: float = math.inf) -> Mode[StripmapConfig]:
        """The look at the centre of the beam, which is the one that the complex exports hold."""
        from onboard.sar.looks.layout import LookLayout

        config, look_deg = self.config, math.degrees(LookLayout(self.config).look_rad)
        radar = structs.replace(config.radar, processed_beam_deg=look_deg)
        image = structs.replace(config.image, azimuth_resolution_m=None)
        return BackprojectionMode(structs.replace(config, radar=radar, image=image), pulses)
