"""A stage's process, as the supervisor starts it."""

from onboard.runtime.serve import serve
from onboard.stages.warmup import collect_seldom

STAGES = {
    "ingest": "onboard.stages.ingest:ingest",
    "accumulate": "onboard.stages.steps:accumulate",
    "focus": "onboard.stages.steps:focus",
    "tile": "onboard.stages.steps:tile",
    "telemetry": "onboard.stages.telemetry:telemetry",
}

if __name__ == "__main__":
    collect_seldom()
    serve(STAGES)
