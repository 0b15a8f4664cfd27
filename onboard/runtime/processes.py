"""Starting, measuring and ending a stage's process."""

import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import msgspec

from onboard.runtime.watchdog import Look

# A terminal or a service manager sends these to every process. Only the supervisor acts on them.
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_KEPT_OUTPUT_BYTES = 4096
_PR_SET_PDEATHSIG = 1
_PR_SET_NAME = 15


class Usage(msgspec.Struct, frozen=True):
    cpu_s: float = 0.0
    resident_mib: float = 0.0  # with shared rings and libraries counted in full
    peak_resident_mib: float = 0.0


def usage(pid: int) -> Usage | None:
    """None if the process has gone. Proportional set size would cost a walk of its page tables."""
    try:
        cpu_s = _cpu_s(pid)
        status = Path(f"/proc/{pid}/status").read_bytes()
        now_kib, peak_kib = (
            int(status.split(key)[1].split(None, 1)[0]) for key in (b"VmRSS:", b"VmHWM:")
        )
    except (OSError, IndexError):
        return None
    return Usage(round(cpu_s, 4), round(now_kib / 1024, 1), round(peak_kib / 1024, 1))


def look_at(pid: int) -> Look | None:
    """None if the process, or one of its threads, has just gone."""
    try:
        stats = [(task / "stat").read_bytes() for task in Path(f"/proc/{pid}/task").iterdir()]
        return Look("".join(chr(stat.rpartition(b") ")[2][0]) for stat in stats), _cpu_s(pid))
    except (OSError, IndexError):
        return None


def _cpu_s(pid: int) -> float:
    return time.clock_gettime(~pid << 3 | 2)  # the clock that clock_getcpuclockid(3) names


class Child:
    """A stage's process. What it prints comes down a pipe, whose end tells of its death."""

    def __init__(self, module: str, arguments: Sequence[str], fds: Sequence[int]) -> None:
        # The child must find the same code as this process, wherever that came from.
        path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self.fd, pipe = os.pipe()
        # The mask is inherited, and shields the child until it can ignore these signals.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        try:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-X", "faulthandler", "-m", module, *arguments],
                stdin=subprocess.DEVNULL,
                stdout=pipe,
                stderr=pipe,
                pass_fds=fds,
                env=os.environ | _ONE_THREAD | {"PYTHONPATH": path},
            )
        except OSError:
            os.close(self.fd)
            raise
        finally:
            os.close(pipe)
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)
        self.pid = self._process.pid
        self._output = b""
        self._usage = Usage()

    @property
    def output(self) -> str:
        """The last of what it printed."""
        return self._output.decode(errors="replace").strip()

    def read_output(self) -> bool:
        """Call when `fd` is readable. False when the process has died."""
        more = os.read(self.fd, 1 << 16)
        self._output = (self._output + more)[-_KEPT_OUTPUT_BYTES:]
        return bool(more)

    def usage(self) -> Usage:
        """As last seen alive."""
        if self._process.returncode is None:
            self._usage = usage(self.pid) or self._usage
        return self._usage

    def cause_of_death(self) -> str:
        try:
            status = self._process.wait(1.0)  # the pipe closes a moment before the process ends
        except subprocess.TimeoutExpired:
            return "closed its output"
        if status == -signal.SIGKILL:
            return "was killed, by a user or for lack of memory"
        if status < 0:
            return f"died of signal {-status} ({signal.strsignal(-status)})"
        last_line = self.output.rpartition("\n")[2]
        return f"exited with status {status}" + (f": {last_line}" if last_line else "")

    def kill(self) -> None:
        """Safe at any moment, since a stage keeps nothing that it has not committed."""
        self.usage()
        self._process.kill()

    def close(self) -> None:
        self._process.wait()
        os.close(self.fd)


def become_child(name: str, supervisor_pid: int) -> None:
    """Leave signals to the supervisor, and die with it."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)
    signal.pthread_sigmask(signal.SIG_UNBLOCK, STOP_SIGNALS)
    prctl = ctypes.CDLL(None).prctl
    prctl(_PR_SET_PDEATHSIG, ctypes.c_ulong(signal.SIGKILL))
    prctl(_PR_SET_NAME, name.encode())  # for top
    if os.getppid() != supervisor_pid:
        sys.exit("the supervisor has gone")
