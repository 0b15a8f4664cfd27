"""What tuning has to say of a figure: one step's result, and its line in the summary."""

from typing import Any, NamedTuple

import msgspec

from onboard.config.settings import RadarConfig
from onboard.tuning.excerpt import value_of


class Finding(NamedTuple):
    """The config that one step of tuning leaves, and why. `is_told` says if the echoes decide."""

    config: RadarConfig
    evidence: str
    is_told: bool = True
    doubt: str | None = None  # a warning that goes with the result


class Verdict(NamedTuple):
    """One row of the report: what became of a figure, and why."""

    figure: str
    verdict: str  # "changed", "confirmed" or "could not tell"
    values: str
    evidence: str


def summarised(
    figure: str, keys: list[str], finding: Finding, given: RadarConfig, tuned: RadarConfig
) -> Verdict:
    """Make a figure's row, which lists the keys that changed, or else all of its keys."""
    changes = [
        f"{key} = {_spelled(value_of(tuned, key))} (was {_spelled(value_of(given, key))})"
        for key in keys
        if value_of(tuned, key) != value_of(given, key)
    ]
    if changes:
        return Verdict(figure, "changed", ", ".join(changes), finding.evidence)
    if given.radar.waveform == "compressed":
        keys = [key for key in keys if key != "radar.sweep"]
    kept = ", ".join(f"{key} = {_spelled(value_of(given, key))}" for key in keys)
    return Verdict(
        figure, "confirmed" if finding.is_told else "could not tell", kept, finding.evidence
    )


def _spelled(value: Any) -> str:
    return "unset" if value is None else msgspec.json.encode(value).decode()
