"""A mode whose steps pass every sample through, so that the plumbing can be checked exactly."""

import os
import signal
import time

import msgspec
import numpy as np

from onboard.errors import InputError
from onboard.imaging.flow import Footprint, Item, Survey, Turn
from onboard.imaging.stripmap.headers import Quality
from onboard.stages.modes import MODES

SAMPLES = 64


class State(msgspec.Struct):
    rows: int = 0


class Rows(msgspec.Struct):
    first: int
    quality: Quality = Quality(filters=7, beam_deg=1.0)


class Geometry:
    def __init__(self, config):
        pass

    def filters(self, budget):
        return 3

    def block_times_s(self, budget):
        return 1.0, 0.0


def survey(config, dtype):
    return Survey(3, ["mind the gap", "mind the gap"])


def footprint(config):
    return Footprint(
        batch=16,
        accumulated_bytes=80 * SAMPLES * 8,
        focused_bytes=32 * SAMPLES * 8,
        working_bytes=0,
    )


class Copy:
    def __init__(self, config, state: State | None):
        self.state = state or State()

    def advance(self, turn: Turn[Rows]):
        if not turn.inbox:
            return None
        samples = turn.inbox[0].samples
        room = turn.allocate((len(samples) + 3, SAMPLES), samples.dtype)[: len(samples)]
        room[:] = samples
        turn.counters["rows_copied"] += len(samples)
        return Item(Rows(turn.inbox.popleft().header.first), room)


class Pair(Copy):
    """Holds an item until there is a second, and returns memory of its own."""

    def advance(self, turn: Turn[Rows]):
        if len(turn.inbox) < (1 if turn.ended else 2):
            return None
        items = [turn.inbox.popleft() for _ in range(min(2, len(turn.inbox)))]
        return Item(items[0].header, np.concatenate([item.samples for item in items]))


class Store:
    def __init__(self, config, state: State | None, folder):
        self.state = state or State()
        self._path = folder.path / "rows"
        self._path.touch()

    def advance(self, turn: Turn[Rows]):
        if not turn.inbox:
            return None
        item = turn.inbox.popleft()
        with self._path.open("r+b") as file:
            file.seek(self.state.rows * item.samples[0].nbytes)  # a repeat lands on itself
            file.write(item.samples.tobytes())
        self.state = State(self.state.rows + len(item.samples))
        return Item({"first": item.header.first}, np.empty(0))


class Obeys(Copy):
    """Reports the filter count that it was given."""

    def advance(self, turn: Turn[Rows]):
        if item := super().advance(turn):
            filters = 0 if turn.budget.filters == "auto" else turn.budget.filters
            item.header.quality = Quality(filters=filters, beam_deg=1.0)
        return item


class Raises(Copy):
    def advance(self, turn: Turn[Rows]):
        return 1 / 0 if turn.inbox else None


class Refuses(Copy):
    def __init__(self, config, state: State | None):
        raise InputError("radar.prf_hz will not do")


class Dies(Copy):
    def advance(self, turn: Turn[Rows]):
        if turn.inbox:
            os.kill(os.getpid(), signal.SIGKILL)


class Hoards(Copy):
    def advance(self, turn: Turn[Rows]):
        return None


class Hangs(Copy):
    def advance(self, turn: Turn[Rows]):
        time.sleep(600)


class Stumbles(Pair):
    """Each process falls at its third result, with the result already in the ring."""

    def advance(self, turn: Turn[Rows]):
        item = super().advance(turn)
        self.made = getattr(self, "made", 0) + bool(item)
        if self.made == 3:
            turn.allocate(item.samples.shape, item.samples.dtype)[:] = np.nan
            raise ValueError("stumbled")
        return item


class Dozes(Pair):
    """Only its first process does, after one result."""

    def advance(self, turn: Turn[Rows]):
        if getattr(self, "dozing", False):
            time.sleep(600)
        item = super().advance(turn)
        self.dozing = bool(item) and item.header.first == 0
        return item


class NeverReady(Copy):
    def __init__(self, config, state: State | None):
        time.sleep(600)


def mode(focus="Pair"):
    return msgspec.structs.replace(
        MODES["stripmap"],
        geometry=f"{__name__}:Geometry",
        footprint=f"{__name__}:footprint",
        survey=f"{__name__}:survey",
        accumulate=f"{__name__}:Copy",
        focus=f"{__name__}:{focus}",
        tile=f"{__name__}:Store",
    )
