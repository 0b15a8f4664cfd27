"""Makes the radio that a config names."""

from collections.abc import Callable

from onboard.config.modes import AnyConfig
from onboard.sources.radio import Radio
from onboard.sources.radios.gnuradio import GnuRadioLink
from onboard.sources.radios.link import Link
from onboard.sources.radios.live import LiveRadio
from onboard.sources.radios.soapy import SoapyLink
from onboard.sources.radios.udp import UdpLink

_LINKS: dict[str, Callable[..., Link]] = {
    "gnuradio": GnuRadioLink,
    "soapy": SoapyLink,
    "udp": UdpLink,
}


def open_radio(config: AnyConfig) -> Radio:
    """Nothing is connected until the first `seek`."""
    return LiveRadio(config, _LINKS[config.source.kind](config))
