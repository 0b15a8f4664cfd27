"""Ends a command on SIGTERM as on Ctrl-C, so that it tidies up."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def interrupt_on(*numbers: signal.Signals) -> None:
    """Each raises KeyboardInterrupt from now on, unless it is ignored, as under nohup."""
    for number in numbers:
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, signal.default_int_handler)


@contextmanager
def until_stopped() -> Iterator[None]:
    """For a command that serves: Ctrl-C and SIGTERM are its ordinary end."""
    interrupt_on(signal.SIGTERM)
    with suppress(KeyboardInterrupt):
        yield
