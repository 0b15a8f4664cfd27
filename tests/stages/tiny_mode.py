"""The least that a mode can be: it stores what comes, with its position, and says so."""

import msgspec
import numpy as np

from onboard.imaging.flow import Footprint, Item, Survey, Turn
from onboard.imaging.frames import Frames, Stateless
from onboard.products.export import Format
from onboard.products.frames import store_frame
from onboard.sources.protocol import Batch
from onboard.stages.modes import RELAY, Mode

BATCH = 2
FORMATS = {".npz": Format("frames:write_frames", ())}
MODE = Mode(
    accumulate=RELAY,
    focus=RELAY,
    tile=f"{__name__}:Store",
    footprint=f"{__name__}:footprint",
    survey=f"{__name__}:survey",
    check=f"{__name__}:check",
    simulator=f"{__name__}:Counting",
    exports=f"{__name__}:FORMATS",
)


class Stored(msgspec.Struct, tag_field="topic", tag="stored"):
    first: int


class Store:
    def __init__(self, config, state: Stateless | None, folder):
        self.state, self._folder = Stateless(), folder

    def advance(self, turn: Turn[Frames]):
        if not turn.inbox:
            return None
        item = turn.inbox[0]
        for index, samples in enumerate(item.samples):
            arrays = {"samples": samples}
            if item.header.poses:
                arrays["position_m"] = item.header.poses.position_m[index]
            store_frame(self._folder, item.header.first + index, arrays, turn.counters)
        turn.inbox.popleft()
        return Item(Stored(item.header.first))


def footprint(config):
    size = BATCH * config.feed.item_bytes
    return Footprint(batch=BATCH, accumulated_bytes=size, focused_bytes=size, working_bytes=0)


def survey(config, dtype):
    return Survey(warnings=["this mode is tiny"])


def check(config):
    return {"Size": "tiny"}


class Counting:
    """Five frames, each full of its own number."""

    def __init__(self, config, seconds):
        self.dtype, self.total, self.full_scale, self.warnings = np.dtype("f4"), 5, None, []
        self._next = 0

    def seek(self, frame):
        self._next = frame

    def read(self, out):
        first, self._next = self._next, min(self._next + len(out), self.total)
        for number in range(first, self._next):
            out[number - first] = number
        return Batch(first, self._next - first) if self._next > first else None

    def close(self):
        pass
