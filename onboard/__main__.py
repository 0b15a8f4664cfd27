"""The `onboard` command, which `python -m onboard` is too."""

import os
import signal
import sys

_STOPPED_BY_SIGNAL = (["run"], ["replay"])  # for these it is the ordinary way to end


def main() -> None:
    """Imports take a while, and a signal in the middle of one would give a traceback."""
    if sys.argv[1:2] in _STOPPED_BY_SIGNAL:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: os._exit(0))  # until there is something to finish
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    from onboard.cli.main import main as command

    try:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        command()
    except KeyboardInterrupt:
        sys.exit("Aborted!")


if __name__ == "__main__":
    main()
