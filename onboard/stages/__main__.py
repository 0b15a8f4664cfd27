"""A stage's process, as the supervisor starts it."""

from onboard.runtime.serve import serve
from onboard.stages.table import STAGES
from onboard.stages.warmup import collect_seldom

if __name__ == "__main__":
    collect_seldom()
    serve(STAGES)
