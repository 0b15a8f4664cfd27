"""A stage's process, as the supervisor starts it."""

from onboard.runtime.port import serve
from onboard.stages.table import STAGES

if __name__ == "__main__":
    serve(STAGES)
