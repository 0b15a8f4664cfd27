"""A run's local sockets, which are all named after its supervisor's."""

import json
from pathlib import Path
from typing import Any

from onboard.errors import InputError
from onboard.runtime.sockets import is_bound

CONTROL_SUFFIX = "-control"
TELEMETRY_SUFFIX = "-telemetry"


def read_summary(run: Path) -> dict[str, Any]:
    try:
        return json.loads((run / "summary.json").read_bytes())
    except (OSError, ValueError):
        raise InputError(f"{run} is not a run folder: it has no readable summary.json") from None


def supervisor_address(summary: dict[str, Any]) -> str:
    """Empty if the summary names none."""
    return summary.get("telemetry_address", "").removesuffix(TELEMETRY_SUFFIX)


def is_going(summary: dict[str, Any]) -> bool:
    """The supervisor's socket is there from first to last, which the others are not."""
    return is_bound(supervisor_address(summary))
