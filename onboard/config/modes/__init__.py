"""Internal. The config of each mode, which `mode` picks."""

from typing import get_args

from onboard.config.modes.landing import LandingConfig
from onboard.config.modes.monopulse import MonopulseConfig
from onboard.config.modes.radiometer import RadiometerConfig
from onboard.config.modes.real_beam import RealBeamConfig
from onboard.config.modes.stereo import StereoConfig
from onboard.config.settings import Config

AnyConfig = (
    Config | LandingConfig | MonopulseConfig | RealBeamConfig | RadiometerConfig | StereoConfig
)
CONFIGS: dict[str, type[AnyConfig]] = {
    str(kind.__struct_config__.tag): kind for kind in get_args(AnyConfig)
}


def sample_rate_hz(config: AnyConfig) -> float:
    """Of one channel, while an item is being sampled."""
    if isinstance(config, Config):
        return config.radar.sample_rate_hz
    return config.feed.samples * config.feed.rate_hz
