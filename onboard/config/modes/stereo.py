"""The config of `mode = "stereo"`."""

from dataclasses import replace

from onboard.config.feed import Feed
from onboard.config.platform import Platform
from onboard.config.scan import PassiveScan
from onboard.config.settings import BaseConfig


class StereoConfig(BaseConfig, frozen=True, kw_only=True, tag="stereo"):
    """Range and height from a radiometer that moves."""

    scan: PassiveScan
    platform: Platform

    @property
    def feed(self) -> Feed:
        return replace(self.scan.feed, placing="poses")
