"""The rows of the benchmark's table."""

import os
import platform
from collections.abc import Sequence
from dataclasses import dataclass

HEADING = "| Section | Measure | Result | Goal | Met |\n|---|---|---|---|---|"


@dataclass(frozen=True)
class Row:
    measure: str
    result: str
    goal: str = ""
    met: bool | None = None  # None where there is no goal

    def markdown(self, section: str) -> str:
        met = {None: "", True: "yes", False: "**no**"}[self.met]
        cells = (section, self.measure, self.result, self.goal, met)
        return "| " + " | ".join(" ".join(c.split()).replace("|", r"\|") for c in cells) + " |"


def at_most(measure: str, value: float, limit: float, unit: str, digits: int = 2) -> Row:
    goal = f"at most {limit:g} {unit}"
    return Row(measure, f"{value:.{digits}f} {unit}", goal, bool(value <= limit))


def at_least(measure: str, value: float, limit: float, unit: str, digits: int = 1) -> Row:
    goal = f"at least {limit:g} {unit}"
    return Row(measure, f"{value:.{digits}f} {unit}", goal, bool(value >= limit))


def cost(measure: str, cpu_share: float) -> Row:
    """`cpu_share` is CPU seconds for each second of flight."""
    return Row(f"{measure}: CPU for a second of flight", f"{1000 * cpu_share:.1f} ms")


def verdict(rows: Sequence[Row]) -> str:
    goals = [row.met for row in rows if row.met is not None]
    return f"Goals met: {sum(goals)} of {len(goals)}."


def machine() -> str:
    cores = len(os.sched_getaffinity(0))
    return f"{platform.machine()}, {cores} cores, Python {platform.python_version()}."
