"""Turns the signals that ask a run to stop into a count."""

import math
import signal
import threading
import time
from typing import Any

# A terminal or a service manager sends these to every process. Only the supervisor acts on them.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
ECHO_S = 0.1  # wrappers such as timeout(1) pass on a signal that the whole group also got


class StopRequests:
    """A context manager. Off the main thread, where Python allows no handlers, it counts none."""

    def __init__(self) -> None:
        self.count = 0
        self._last_s = -math.inf
        self._handlers: dict[int, Any] = {}

    def __enter__(self) -> "StopRequests":
        if threading.current_thread() is threading.main_thread():
            for number in STOP_SIGNALS:
                under_nohup = number == signal.SIGHUP and signal.getsignal(number) == signal.SIG_IGN
                if not under_nohup:
                    self._handlers[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, *_: object) -> None:
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

    def _note(self, number: int, _frame: object) -> None:
        now_s = time.monotonic()
        if number == signal.SIGHUP:  # a closing terminal sends several, and is in no hurry
            self.count = max(self.count, 1)
        elif now_s - self._last_s > ECHO_S:
            self.count += 1
            self._last_s = now_s
