"""Starting and ending the stages' processes."""

import os
import signal
import sys
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from onboard.runtime.kinship import ADOPTIONS, PIDS
from onboard.runtime.processes import Usage, usage
from onboard.runtime.signals import STOP_SIGNALS

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_KEPT_OUTPUT_BYTES = 4096
_EXIT_S = 1.0  # the pipe closes a moment before the process ends


class Child:
    """A stage's process. What it prints comes down a pipe, whose end tells of its death."""

    def __init__(self, fd: int, pid: int | None) -> None:
        self.fd = fd
        self.pid = pid  # None until it has been forked
        self._is_awaited = pid is None
        self._is_doomed = False
        self._status: int | None = None
        self._output = b""
        self._usage = Usage()

    @property
    def output(self) -> str:
        """The last of what it printed."""
        return self._output.decode(errors="replace").strip()

    def read_output(self) -> bool:
        """Call when `fd` is readable. False when the process has died."""
        if self._is_awaited:
            return self._adopt()
        more = os.read(self.fd, 1 << 16)
        self._output = (self._output + more)[-_KEPT_OUTPUT_BYTES:]
        return bool(more)

    def usage(self) -> Usage:
        """As last seen alive."""
        if self.pid and self._status is None:
            self._usage = usage(self.pid) or self._usage
        return self._usage

    def cause_of_death(self) -> str:
        if not self.pid:
            return "could not start"
        deadline_s = time.monotonic() + _EXIT_S
        while (status := self._reap(os.WNOHANG)) is None:
            if time.monotonic() > deadline_s:
                return "closed its output"
            time.sleep(0.002)
        if status == -signal.SIGKILL:
            return "was killed, by a user or for lack of memory"
        if status < 0:
            return f"died of signal {-status} ({signal.strsignal(-status)})"
        last_line = self.output.rpartition("\n")[2]
        return f"exited with status {status}" + (f": {last_line}" if last_line else "")

    def kill(self) -> None:
        """Safe at any moment, since a stage keeps nothing that it has not committed."""
        self.usage()
        self._is_doomed = True
        if self.pid and self._reap(os.WNOHANG) is None:
            os.kill(self.pid, signal.SIGKILL)

    def close(self) -> None:
        if self._is_awaited:
            self._adopt()
        self._reap()
        os.close(self.fd)

    def _adopt(self) -> bool:
        if told := os.read(self.fd, PIDS.size):
            self.pid, go_between = PIDS.unpack(told)
            with suppress(ChildProcessError):  # it is ours only if the eldest died meanwhile
                os.waitpid(go_between, os.WNOHANG)
        self._is_awaited = False
        ADOPTIONS.expect(-1)
        if self._is_doomed:
            self.kill()
        return bool(told)

    def _reap(self, options: int = 0) -> int | None:
        if self.pid and self._status is None:
            try:
                ended, status = os.waitpid(self.pid, options)
            except ChildProcessError:  # SIGCHLD is ignored, so no status is kept
                ended, status = self.pid, 0
            self._status = os.waitstatus_to_exitcode(status) if ended else None
        return self._status


def start_children(
    command: Sequence[str], names: Sequence[str], fds: Sequence[int]
) -> dict[str, Child]:
    """The last one forks the others, so that what they all import is in memory only once."""
    if len(names) > 1 and not ADOPTIONS.expect(len(names) - 1):
        return {name: start_children(command, [name], fds)[name] for name in names}
    with ExitStack() as write_ends, ExitStack() as on_failure:
        on_failure.callback(ADOPTIONS.expect, 1 - len(names))
        ours, theirs = {}, {}
        for name in names:
            ours[name], theirs[name] = os.pipe()
            on_failure.callback(os.close, ours[name])
            write_ends.callback(os.close, theirs[name])
        output_fd = theirs.pop(eldest := names[-1])
        arguments = [*command, eldest, *(f"{name}={fd}" for name, fd in theirs.items())]
        pid = _spawn(arguments, output_fd, [*fds, *theirs.values()])
        on_failure.pop_all()
    return {name: Child(fd, pid if name == eldest else None) for name, fd in ours.items()}


def _spawn(arguments: Sequence[str], output_fd: int, kept_fds: Sequence[int]) -> int:
    # The child must find the same code as this process, wherever that came from.
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-X", "faulthandler", "-m", *arguments],
        os.environ | _ONE_THREAD | {"PYTHONPATH": path},
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            *((os.POSIX_SPAWN_DUP2, output_fd, fd) for fd in (1, 2)),
            *((os.POSIX_SPAWN_DUP2, fd, fd) for fd in kept_fds),
        ],
        setsigmask=STOP_SIGNALS,  # shields it until it can ignore them
    )
