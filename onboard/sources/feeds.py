"""Opens the source that a job names. Each kind is imported only when it is wanted."""

from pathlib import Path
from pkgutil import resolve_name

from onboard.config.modes import AnyConfig
from onboard.sources.protocol import Source

STRIP_SIMULATOR = "onboard.sources.simulated.stripmap:StripmapSimulator"


def open_feed(
    config: AnyConfig,
    recording: str | None,
    seconds: float | None,
    simulator: str = STRIP_SIMULATOR,
) -> Source:
    """The recording if there is one, and otherwise the config's source."""
    if recording is not None:
        from onboard.sources.recordings import open_recording

        return open_recording(Path(recording), config)

    if config.source.kind != "simulator":
        from onboard.sources.radios.opening import open_radio

        return open_radio(config)

    return resolve_name(simulator)(config, seconds)
