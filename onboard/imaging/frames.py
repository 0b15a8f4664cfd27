"""What ingest gives a mode that needs no straight leg, and a step that only passes it on."""

import msgspec

from onboard.config.settings import BaseConfig
from onboard.coordinates.poses import Poses
from onboard.imaging.flow import Item, Turn


class Frames(msgspec.Struct, frozen=True, kw_only=True):
    """`samples[item, ...]`, consecutive frames or pulses, complex64 or float32."""

    first: int
    poses: Poses | None = None


class Stateless(msgspec.Struct, frozen=True):
    """The state of a step that remembers nothing."""


class Relay:
    """For a stage that a mode has no work for."""

    def __init__(self, config: BaseConfig, state: Stateless | None) -> None:
        self.state = Stateless()

    def advance(self, turn: Turn[Frames]) -> Item | None:
        if not turn.inbox:
            return None
        item = turn.inbox[0]
        samples = turn.allocate(item.samples.shape, item.samples.dtype)
        samples[...] = item.samples
        turn.inbox.popleft()
        return Item(item.header, samples)
