"""Tells systemd how a run stands, as sd_notify(3) describes. Silent outside a service."""

import os
import socket


class ServiceManager:
    """Never blocks or raises: a run does not depend on being heard."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._heard: set[str] = set()

    def alive(self, status: str, *, ready: bool = False, stopping: bool = False) -> None:
        """Feeds the watchdog. Each change of state is repeated until it has got through."""
        states = {"STOPPING=1"} if stopping else {"READY=1"} if ready else set()
        lines = [*(states - self._heard), "WATCHDOG=1", f"STATUS={' '.join(status.split())}"]
        if self._send("\n".join(lines)):
            self._heard |= states

    def _send(self, text: str) -> bool:
        if not self._address:
            return False
        try:
            with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto(text.encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
        except OSError:
            return False
        return True
