"""The shape of every computation between ingest and the run folder.

A step does one unit of work at a time, on items that it does not own. All that it remembers is
its `state` and the items it has left in the inbox, so a new process that is given those two
carries on as if nothing had happened.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import msgspec
import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.config.budget import Budget
from onboard.stream.headers import Frames

Header = TypeVar("Header")
State = TypeVar("State")
Allocate = Callable[[tuple[int, ...], DTypeLike], NDArray]

# The proportional set size of all processes without a `Footprint`: the interpreter, libraries and
# kernels. A restart adds nothing, since the new process shares the same libraries.
PROCESSES_MIB = 178
SCIPY_MIB = 36  # which a mode adds to its working bytes if its steps import that library
SIMULATOR_MIB = 42  # its kernels and its scene, in ingest
ROUTE_MIB = 40  # SciPy's splines, where it flies a survey or a mission
LEAST_BATCHES = 3  # one being written, one being read, and one that a filter reaches back into


@dataclass(frozen=True)
class Item(Generic[Header]):
    """An array of samples, and the small msgspec struct that describes them.

    The samples in a step's inbox are read-only. Numba compiles a kernel anew for a read-only array,
    so a kernel that reads them directly must be loaded with one when the step is built.
    """

    header: Header
    samples: NDArray = field(default_factory=lambda: np.empty(0, np.uint8))  # a message has none

    def read_only(self) -> "Item[Header]":
        """The item as a ring hands it to a step, with a view of its samples that refuses writes."""
        samples = self.samples.view()
        samples.flags.writeable = False
        return Item(self.header, samples)


@dataclass
class Context(Generic[Header]):
    """What a step is given for a unit of work: its input, its budget and room for its result."""

    budget: Budget  # in force now
    inbox: deque[Item[Header]] = field(default_factory=deque)  # pop an item when done with it
    ended: bool = False  # nothing will follow what is in the inbox
    allocate: Allocate = np.empty  # uninitialised room for the result; at most once a call
    counters: Counter[str] = field(default_factory=Counter)  # add to these by name
    warnings: list[str] = field(default_factory=list)  # for the user, who is spared repeats
    conditions: dict[str, str] = field(default_factory=dict)  # what is wrong now; delete when over


class Step(Protocol[Header]):
    """One stage's computation. It is ready when built: kernels are compiled and buffers exist."""

    state: Any  # a small msgspec struct, which is stored after each call of `advance`

    def advance(self, context: Context[Header]) -> Item | None:
        """Do one unit of work, and return its result if it has one.

        A call that neither returns nor pops an item means that the step waits for more input, or
        is done if the input has ended.
        """


@dataclass(frozen=True)
class StepFactory(Generic[State, Header]):
    """How to build a step, and the types that its stored state and its input are decoded to."""

    state_type: type[State]
    header_type: type[Header]
    build: Callable[[State | None], Step[Header]]  # the state is None at the start of a run


@dataclass(frozen=True)
class Preflight:
    """What can be known of a job before its first item."""

    filters: int = 0
    warnings: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Footprint:
    """The memory that a mode's steps need, from which the rings are sized."""

    batch: int  # the most pulses in one item from ingest
    accumulated_bytes: int  # the least ring between accumulate and focus that cannot jam
    focused_bytes: int  # the largest item that focus returns
    working_bytes: int  # private buffers and tables of accumulate and focus together
    accumulated_spare_bytes: int | None = None  # more that is of use there; else half as much again
    tile_bytes: int = 0  # what drawing the largest item takes, beyond the tile stage's overhead
    gate: tuple[int, int] | None = None  # start and stop of the only samples that ingest passes on


class Stateless(msgspec.Struct, frozen=True):
    """The state of a step that remembers nothing."""


class Relay:
    """Passes frames on unchanged, in a stage that a mode has no work for."""

    state = Stateless()

    def advance(self, context: Context[Frames]) -> Item | None:
        if not context.inbox:
            return None
        item = context.inbox[0]
        samples = context.allocate(item.samples.shape, item.samples.dtype)
        samples[...] = item.samples
        context.inbox.popleft()
        return Item(item.header, samples)


RELAY = StepFactory(Stateless, Frames, lambda _: Relay())
