"""Recordings as people have them.

Each format's module opens a file as a `Stream` of samples. `pulses` or `sweeps` cuts that up.
"""

from onboard.sources.recordings.opening import fitted_config, open_recording
from onboard.sources.recordings.sigmf import embedded_tables

__all__ = ["embedded_tables", "fitted_config", "open_recording"]
