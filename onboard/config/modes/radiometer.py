"""The config of `mode = "radiometer"`."""

from onboard.config.feed import Feed
from onboard.config.scan import PassiveScan
from onboard.config.settings import BaseConfig


class RadiometerConfig(BaseConfig, frozen=True, kw_only=True, tag="radiometer"):
    """Temperatures from a passive scan."""

    scan: PassiveScan

    @property
    def feed(self) -> Feed:
        return self.scan.feed
