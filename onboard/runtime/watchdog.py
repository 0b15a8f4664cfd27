"""Tells a stage that hangs from one that is busy, or kept waiting by the CPU or the disk."""

from dataclasses import dataclass
from typing import NamedTuple

MAX_STEP_S = 0.5  # a longer time between looks means that the supervisor was held up too


@dataclass(frozen=True)
class Patience:
    """How long a stage may go without a word."""

    stopped_s: float = 1.5
    asleep_s: float = 10.0
    working_cpu_s: float = 120.0
    starting_factor: float = 10.0  # on the last two, for a start that may compile every kernel


class Look(NamedTuple):
    """A process at one moment."""

    states: str  # a letter for each thread, as in proc(5)
    cpu_s: float


class Watchdog:
    """Watches one stage through all its processes.

    Time in which a thread can run, or waits for the disk, does not count against it.
    """

    def __init__(self, patience: Patience) -> None:
        self._patience = patience
        self._working_cpu_s = patience.working_cpu_s
        self.reset()

    def reset(self, allowance_s: float = 0.0) -> None:
        """The stage has spoken, and may now sleep so much longer than usual."""
        self._stopped_s, self._asleep_s = 0.0, -allowance_s
        self._first_cpu_s: float | None = None
        self._last_cpu_s = 0.0

    def verdict(self, look: Look, step_s: float, ready: bool) -> str | None:
        """How the stage hangs, if it does. `step_s` has passed since the last look."""
        patience, step_s = self._patience, min(step_s, MAX_STEP_S)
        factor = 1.0 if ready else patience.starting_factor
        if self._first_cpu_s is None:
            self._first_cpu_s = look.cpu_s
        # A CPU limiter stops a process too, but lets it run in between.
        stands = "T" in look.states and look.cpu_s == self._last_cpu_s
        self._stopped_s = self._stopped_s + step_s if stands else 0.0
        self._asleep_s += step_s if set(look.states) == {"S"} else 0.0
        self._last_cpu_s = look.cpu_s
        if self._stopped_s >= patience.stopped_s:
            return "was stopped by a signal"
        if self._asleep_s >= patience.asleep_s * factor:
            return "hung, asleep"
        if look.cpu_s - self._first_cpu_s >= self._working_cpu_s * factor:
            self._working_cpu_s *= 4  # in case its blocks really are that long
            return "hung, computing without end"
        return None
