"""Notices packets that hold more or fewer samples than their sequence numbers count."""

from onboard.config.modes import AnyConfig
from onboard.sources.radios.link import Packet

IN_A_ROW = 50  # a network does not lose packets so evenly


class Misfit:
    """A wrong sample size makes every packet overlap the next, or fall short of it."""

    def __init__(self, config: AnyConfig) -> None:
        self._format = config.source.format_for(config.feed)
        self._offset = self._held = 0  # of the packet before
        self._sizes = (0, 0)  # its samples as held, and as counted
        self._alike = 0

    def fault(self, packet: Packet) -> str | None:
        sizes = held, counted = self._held, packet.offset - self._offset
        self._alike = self._alike + 1 if sizes == self._sizes else 1
        self._offset, self._held, self._sizes = packet.offset, len(packet.samples), sizes
        if held == counted or self._alike != IN_A_ROW:
            return None
        return (
            f"hold {held:,} samples of {self._format} each, but their sequence numbers advance by "
            f"{counted:,}: check source.format, and that the numbers count samples"
        )
