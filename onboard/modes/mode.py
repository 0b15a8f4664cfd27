"""What a mode provides to the pipeline and to the commands. See docs/pipeline.md."""

from __future__ import annotations

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from copy import copy
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar, Generic, Protocol, Self

import numpy as np
from msgspec.structs import replace
from numpy.typing import DTypeLike

from onboard.config.budget import Budget
from onboard.config.settings import BaseConfig, Config, unheeded
from onboard.errors import InputError
from onboard.geometry.leg import Bends
from onboard.stream.step import RELAY, Footprint, Preflight, StepFactory

if TYPE_CHECKING:
    from onboard.products.export import Formats
    from onboard.products.folder import RunFolder
    from onboard.sources.protocol import Source

log = logging.getLogger(__name__)


class CostModel(Protocol):
    """What the governor must know to find a cheaper budget."""

    def filters(self, budget: Budget) -> int:
        """How many matched filters this budget uses."""

    def block_times_s(self, budget: Budget) -> tuple[float, float]:
        """The flight time that each block adds, and the time that it shares with the next."""


class Mode(ABC, Generic[Config]):
    """All that is particular to one kind of imaging, bound to a config.

    Every process makes a Mode, and needs only one part of it. So each method imports its own
    modules, and Numba, Pillow and rasterio stay out of the processes that do not use them.
    """

    config_type: ClassVar[type[BaseConfig]]  # its tag is the mode's name

    def __init__(self, config: Config) -> None:
        self.config = config

    @classmethod
    def of(cls, config: Config) -> Mode[Config]:
        """The mode, or the variant of it that the config asks for."""
        return cls(config)

    @property
    def bends(self) -> Bends | None:
        """How far a leg may curve, or None if the focusing needs straight legs."""
        return None

    def __str__(self) -> str:
        return f"{self.config.mode} mode"

    def accumulate(self) -> StepFactory:
        """The step that takes ingest's pulses or frames. By default it passes them on."""
        return RELAY

    @abstractmethod
    def focus(self) -> StepFactory:
        """The step that forms the image, or the measurements."""

    @abstractmethod
    def tile(self, folder: RunFolder) -> StepFactory:
        """The step that stores and draws the results. Its headers are published."""

    @abstractmethod
    def footprint(self) -> Footprint:
        """The memory that the three steps need."""

    @abstractmethod
    def examine(self, dtype: DTypeLike) -> Preflight:
        """Warn of weak settings, and raise InputError if samples of `dtype` cannot be imaged."""

    @abstractmethod
    def figures(self) -> dict[str, str]:
        """The lines that `onboard check` prints, by their labels."""

    @abstractmethod
    def simulator(self, seconds: float | None) -> Source:
        """A source of simulated samples. With no `seconds`, the config decides its length."""

    @abstractmethod
    def formats(self) -> Formats[Config]:
        """The files that `onboard export` can write."""

    def draw_picture(self, folder: RunFolder, out: Path, pulses: int) -> dict[str, str]:
        """Draw a finished run, or warn that it is empty. Returns lines for the user, by label."""
        from onboard.products.export import Request, export

        if ".png" in (formats := self.formats()):
            try:
                export(Request(folder, self.config), out, formats)
            except InputError as error:
                log.warning("%s", error)
        return {}

    def cost_model(self) -> CostModel | None:
        """With one, the budget can change during a run, and the governor applies."""
        return None

    def lighter(self) -> Iterator[tuple[str, Mode[Config]]]:
        """Settings that need less memory, each as a user would write it, the mildest first."""
        return iter(())

    def by_backprojection(self, pulses: float = math.inf) -> Mode[Config]:
        """The variant that `--exact` asks for. Few `pulses` need less memory."""
        raise InputError(f"--exact is for stripmap, and not for mode = {self.config.mode!r}")

    def preflight(self, dtype: DTypeLike | None = None) -> Preflight:
        """Raises InputError where samples of this type, or the usual one, cannot be imaged."""
        if dtype is None:
            dtype = np.float32 if self.config.feed.domain == "real" else np.complex64
        found = self.examine(dtype)
        return Preflight(found.filters, unheeded(self.config) + found.warnings)

    def with_budget(self, budget: Budget) -> Self:
        other = copy(self)
        other.config = replace(self.config, budget=budget)
        return other
