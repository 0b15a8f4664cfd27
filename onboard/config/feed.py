"""What a source yields, which is all that the plumbing knows of a mode's samples."""

import math
from dataclasses import dataclass
from typing import Literal

MAX_ITEM_SAMPLES = 1 << 25


@dataclass(frozen=True, kw_only=True)
class Feed:
    """Numbered items of one shape. Item n belongs to time n / `rate_hz`."""

    unit: Literal["pulse", "frame"]
    axes: dict[str, int]  # of one channel, by name; 0 for a length that a recording must give
    rate_hz: float
    keys: str  # the settings that give the shape, for messages
    channels: int = 1
    domain: Literal["real", "either"] = "either"  # real values are readings, and never scaled
    placing: Literal["legs", "poses", "both"] | None = None

    def __post_init__(self) -> None:
        if self.channels * self.samples > MAX_ITEM_SAMPLES:
            raise ValueError(f"a {self.unit} may have {MAX_ITEM_SAMPLES:,} samples: {self.layout}")

    @property
    def shape(self) -> tuple[int, ...]:
        return (*([self.channels] if self.channels > 1 else []), *self.axes.values())

    @property
    def samples(self) -> int:
        """In one channel of one item."""
        return math.prod(self.axes.values())

    @property
    def item_bytes(self) -> int:
        """At most, once converted."""
        return self.channels * self.samples * (4 if self.domain == "real" else 8)

    @property
    def layout(self) -> str:
        """The shape of an array of items, in words."""
        names = [self.unit, *(["channel"] if self.channels > 1 else []), *self.axes]
        lengths = ", ".join(str(length or "any") for length in (0, *self.shape))
        return f"[{', '.join(names)}] = ({lengths}), from {self.keys}"
