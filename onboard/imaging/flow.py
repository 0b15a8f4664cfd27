"""The shape of every computation between ingest and the run folder.

A step does one unit of work at a time, on items that it does not own. All that it remembers is
its `state` and the items it has left in the inbox, so a new process that is given those two
carries on as if nothing had happened.
"""

from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from inspect import signature
from typing import Any, Generic, Protocol, TypeVar, get_args

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.config.tables.budget import Budget

Header = TypeVar("Header")
Allocate = Callable[[tuple[int, ...], DTypeLike], NDArray]


@dataclass(frozen=True)
class Item(Generic[Header]):
    """Samples, which a reader must not change, and the small msgspec struct that describes them."""

    header: Header
    samples: NDArray = field(default_factory=lambda: np.empty(0, np.uint8))  # a message has none


@dataclass
class Turn(Generic[Header]):
    """What a step works with."""

    budget: Budget  # in force now
    inbox: deque[Item[Header]] = field(default_factory=deque)  # pop an item when done with it
    ended: bool = False  # nothing will follow what is in the inbox
    allocate: Allocate = np.empty  # uninitialised room for the result; at most once a turn
    counters: Counter[str] = field(default_factory=Counter)  # add to these by name
    warnings: list[str] = field(default_factory=list)  # for the user, who is told each once


class Step(Protocol):
    """Built as `Step(config, state)`, where `state` is None at the start of a run.

    It is ready to work when built: its kernels are compiled and its buffers exist. The annotations
    of `state` and of `turn: Turn[Header]` are the types that its messages are decoded to.
    """

    state: Any  # a small msgspec struct

    def advance(self, turn: Turn) -> Item | None:
        """Work once. Neither returning nor popping an item means waiting, or done if `ended`."""


def state_type(step: type[Step]) -> Any:
    return signature(step).parameters["state"].annotation


def input_type(step: type[Step]) -> Any:
    (header,) = get_args(signature(step.advance).parameters["turn"].annotation)
    return header


@dataclass(frozen=True)
class Survey:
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
    gate: tuple[int, int] | None = None  # start and stop of the only samples that ingest passes on
