"""Opens the source that a job names. Each kind is imported only when it is wanted."""

from pathlib import Path

from onboard.config.settings import Config
from onboard.sources.protocol import Source


def open_feed(config: Config, recording: str | None, seconds: float | None) -> Source:
    """The recording if there is one, and otherwise the config's source."""
    if recording is not None:
        from onboard.sources.recordings import open_recording

        return open_recording(Path(recording), config)

    if config.source.kind != "simulator":
        from onboard.sources.radios.opening import open_radio

        return open_radio(config)

    from onboard.sources.simulator import SimulatorSource

    return SimulatorSource(config, seconds)
