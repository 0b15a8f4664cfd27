"""Tells a ground station how the run is doing, in MAVLink messages."""

import logging
import time
from contextlib import suppress
from pathlib import Path

from onboard.config.platform import Address, nav_address
from onboard.errors import InputError
from onboard.link.callouts import Callouts
from onboard.modes.registry import stored_config
from onboard.nav.autopilot import dialect
from onboard.nav.mavlink.link import SerialPort, UdpPort
from onboard.pipeline.watching.health import Health
from onboard.products.folder import RunFolder
from onboard.products.relief.tile import Obstacles

PERIOD_S = 1.0
_TEXT_BYTES = 50
_MOST_READS = 64  # in a period; the autopilot may talk all the time

log = logging.getLogger(__name__)


def status_address(text: str, folder: RunFolder | None) -> Address:
    """Parse the address to send to, and refuse one that the run's navigation listens on."""
    try:
        address = nav_address(text)
    except ValueError:
        address = None
    if address is None:
        raise InputError(
            f"{text} should look like udpout:HOST:PORT, udp:PORT or serial:DEVICE:BAUD"
        )
    # A link's folder has no config.
    platform = stored_config(folder).flight if folder and folder.config_path.exists() else None
    nav = nav_address(platform.nav or "") if platform else None
    if nav and _resource(nav) == _resource(address) and nav.kind != "udpout":
        raise InputError(
            f"platform.nav already uses {text}, and the two would take each other's bytes: "
            "use a second port, or share this one through a MAVLink router"
        )
    return address


def _resource(address: Address) -> object:
    if address.kind == "serial":
        return Path(address.place).resolve()
    return address.kind, address.number


class Reporter:
    """Sends a run's health as heartbeats, named values and status texts, as a context manager.

    It is MAVLink's onboard computer 2, since the nav feed is onboard computer 1.
    """

    def __init__(self, address: Address, system: int) -> None:
        self._mavlink = dialect()
        self._address, self._started_s = address, time.monotonic()
        self._port: UdpPort | SerialPort | None = None
        self._codec = self._mavlink.MAVLink(
            None, system, self._mavlink.MAV_COMP_ID_ONBOARD_COMPUTER2
        )
        self._callouts = Callouts()
        try:
            self._open()
        except OSError as error:
            raise InputError(f"cannot open {address.place}:{address.number}: {error}") from None

    def __enter__(self) -> "Reporter":
        return self

    def __exit__(self, *_: object) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def report(self, health: Health, seen: Obstacles | None = None) -> None:
        """Send one period's messages. A port that breaks is opened again the next time."""
        try:
            port = self._port or self._open()
            for _ in range(_MOST_READS):
                if not list(port.read(0)):
                    break
                port.answer_last_sender()
            self._send(health, seen)
        except OSError as error:
            if self._port:
                log.warning("the MAVLink port broke, and will be tried again: %s", error)
            with suppress(OSError):
                self.__exit__()

    def _open(self) -> UdpPort | SerialPort:
        port = (SerialPort if self._address.kind == "serial" else UdpPort)(self._address)
        self._port = self._codec.file = port
        return port

    def _send(self, health: Health, seen: Obstacles | None) -> None:
        mavlink, codec = self._mavlink, self._codec
        state = mavlink.MAV_STATE_STANDBY if health.is_over else mavlink.MAV_STATE_ACTIVE
        state = state if health.is_well else mavlink.MAV_STATE_CRITICAL
        kind = mavlink.MAV_TYPE_ONBOARD_CONTROLLER
        codec.heartbeat_send(kind, mavlink.MAV_AUTOPILOT_INVALID, 0, 0, state)
        time_ms = round(1000 * (time.monotonic() - self._started_s)) % (1 << 32)
        for name, value in _values(health).items():
            codec.named_value_float_send(time_ms, name.encode(), value)
        if callout := self._callouts.next(health, time.monotonic(), seen):  # one spares the link
            self._say(getattr(mavlink, f"MAV_SEVERITY_{callout.severity}"), callout.text)

    def _say(self, severity: int, text: str) -> None:
        """Send a status text. A long one goes in chunks, and one that is not full ends it."""
        data = f"Radar: {text}".encode()
        if len(data) <= _TEXT_BYTES:
            self._codec.statustext_send(severity, data)
            return
        data = data.decode().encode("ascii", "replace")  # a chunk must not split a character
        number = 1 + self._codec.total_packets_sent % 0xFFFF
        for chunk, start in enumerate(range(0, len(data) + 1, _TEXT_BYTES)):
            self._codec.statustext_send(severity, data[start : start + _TEXT_BYTES], number, chunk)


def _values(health: Health) -> dict[str, float]:
    return {
        "SAR_TIME": health.flight_s,
        "SAR_LOST": health.lost_percent,
        "SAR_FILT": health.filters,
        "SAR_QUEUE": max((stage.queue_percent for stage in health.stages), default=0),
        "SAR_RSTRT": health.restarts,
    }
