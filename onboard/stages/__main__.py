"""A stage's process, as the supervisor starts it."""

from pkgutil import resolve_name

from onboard.runtime.serve import Stage, serve
from onboard.stages.warmup import collect_seldom, import_numba

STAGES = {
    "ingest": "onboard.stages.ingest:ingest",
    "accumulate": "onboard.stages.steps:accumulate",
    "focus": "onboard.stages.steps:focus",
    "tile": "onboard.stages.steps:tile",
    "telemetry": "onboard.stages.telemetry:telemetry",
}


def load(name: str) -> Stage:
    if name in ("accumulate", "focus"):
        import_numba()
    return resolve_name(STAGES[name])


if __name__ == "__main__":
    collect_seldom()
    serve(load)
