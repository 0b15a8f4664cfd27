"""What ingest needs from a source that cannot wait."""

from collections import Counter
from typing import Protocol, runtime_checkable

from onboard.nav.clock import PulseClock
from onboard.sources.protocol import Source


@runtime_checkable
class Radio(Source, Protocol):
    """A live source. Making one opens nothing: the first `seek` does.

    `read` waits a tenth of a second at most, gives no pulses when none came, and never ends.
    """

    counters: Counter[str]  # the radio adds, and whoever reports them clears
    clock: PulseClock | None  # known from the first samples on

    def checkpoint(self) -> bytes:
        """What a successor needs to number its pulses as this one would have."""

    def restore(self, checkpoint: bytes) -> None:
        """Called before `seek`."""
