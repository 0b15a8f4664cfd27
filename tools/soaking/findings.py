"""What a scenario is given, and what it gives back."""

from pathlib import Path
from typing import NamedTuple


class Options(NamedTuple):
    work: Path  # an empty folder
    seconds: float
    every_s: float
    config: str | None


class Finding(NamedTuple):
    """A goal that could not be measured does not hold."""

    name: str
    holds: bool
    text: str
