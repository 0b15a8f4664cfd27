"""The supervisor's side of the stages' processes: it starts, watches, kills and reaps them."""

import os
import select
import signal
import socket
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import zmq

from onboard.errors import RunError
from onboard.runtime.host import STOP_SIGNALS
from onboard.runtime.ledger import Account
from onboard.runtime.serve import NEWS
from onboard.runtime.watchdog import Patience, Usage, Watchdog, take_snapshot, usage

_ONE_THREAD = dict.fromkeys(["OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"], "1")
_KEPT_OUTPUT_BYTES = 4096
_EXIT_S = 1.0  # the pipe closes a moment before the process ends

CHECK_EVERY_S = 0.2
DYING_S = 60.0  # a process that is killed in the middle of a write first waits for the disk


class Child:
    """A stage's process. What it prints comes down a pipe, whose end tells of its death.

    A second pipe brings the forker's news of it: first its pid, and then its exit status.
    """

    def __init__(self, fd: int, news_fd: int) -> None:
        self.fd = fd
        self.pid: int | None = None  # until it has been forked
        self._news_fd = news_fd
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
        more = os.read(self.fd, 1 << 16)
        self._output = (self._output + more)[-_KEPT_OUTPUT_BYTES:]
        return bool(more)

    @property
    def running_pid(self) -> int | None:
        """Its pid if, by the news last read, it has been forked and has not ended."""
        return self.pid if self._status is None else None

    def read_news(self, patience_s: float | None = 0.0) -> None:
        """Learn its `pid` and its exit status, waiting so long for each that is still unknown."""
        news = select.poll()
        news.register(self._news_fd, select.POLLIN)
        while self._status is None and news.poll(patience_s and 1000 * patience_s):
            if not (told := os.read(self._news_fd, NEWS.size)):
                self._status = -signal.SIGKILL  # the forker died, and took its children along
            elif self.pid:
                (self._status,) = NEWS.unpack(told)
            else:
                (self.pid,) = NEWS.unpack(told)
                if self._is_doomed:
                    self.kill()

    def usage(self) -> Usage:
        """Its CPU time and memory, as of the last time that it was seen alive."""
        self.read_news()
        if pid := self.running_pid:
            self._usage = usage(pid) or self._usage
        return self._usage

    def cause_of_death(self) -> str:
        self.read_news(_EXIT_S)
        if self.running_pid:
            return "closed its output"
        last_line = self.output.rpartition("\n")[2]
        last_words = f": {last_line}" if last_line else ""
        if not self.pid or (status := self._status) is None:
            return f"could not start{last_words}"
        if status == -signal.SIGKILL:
            return "was killed, by a user or for lack of memory"
        if status < 0:
            return f"died of signal {-status} ({signal.strsignal(-status)})"
        return f"exited with status {status}{last_words}"

    def kill(self) -> None:
        """Safe at any moment, since a stage keeps nothing that it has not committed."""
        self.usage()  # which reads the news
        self._is_doomed = True
        if pid := self.running_pid:
            with suppress(ProcessLookupError):
                os.kill(pid, signal.SIGKILL)

    def close(self) -> None:
        """Waits for its end, so kill it first, or the forker if it has not been forked."""
        self.read_news(None)
        os.close(self.fd)
        os.close(self._news_fd)


class Forker:
    """The process that imports the stages' libraries, and forks each stage when it is asked to.

    All stages thus share one copy of the libraries, and one that is restarted need import nothing.
    The stages die with it. The next request then starts another.
    """

    def __init__(self, command: Sequence[str], kept_fds: Sequence[int]) -> None:
        self.pid: int | None = None
        self._command, self._kept_fds = command, kept_fds
        self._requests: socket.socket | None = None

    def fork(self, identity: str) -> Child:
        """Asks for a stage's process, which starts with all that was imported for earlier ones."""
        with ExitStack() as write_ends, ExitStack() as on_failure:
            ours, theirs = [], []
            for _ in ("output", "news"):
                read_end, write_end = os.pipe()
                on_failure.callback(os.close, read_end)
                write_ends.callback(os.close, write_end)
                ours.append(read_end)
                theirs.append(write_end)
            try:
                socket.send_fds(
                    self._requests or self._start(theirs[0]), [identity.encode()], theirs
                )
            except ConnectionError:
                self.close()
                socket.send_fds(self._start(theirs[0]), [identity.encode()], theirs)
            on_failure.pop_all()
        return Child(*ours)

    def close(self) -> None:
        if self._requests and self.pid:
            self._requests.close()
            with suppress(ProcessLookupError, ChildProcessError):  # where SIGCHLD is ignored
                os.kill(self.pid, signal.SIGKILL)
                os.waitpid(self.pid, 0)
        self._requests = self.pid = None

    def _start(self, output_fd: int) -> socket.socket:
        ours, theirs = socket.socketpair(type=socket.SOCK_SEQPACKET)
        with theirs, ExitStack() as on_failure:
            on_failure.enter_context(ours)
            arguments = [*self._command, str(os.getpid()), str(theirs.fileno())]
            self.pid = _spawn(arguments, output_fd, [*self._kept_fds, theirs.fileno()])
            on_failure.pop_all()
        self._requests = ours
        return ours


def child_environment() -> dict[str, str]:
    """The environment in which a child finds this process's code, and computes on one thread."""
    path = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
    return os.environ | _ONE_THREAD | {"PYTHONPATH": path}


def _spawn(arguments: Sequence[str], output_fd: int, kept_fds: Sequence[int]) -> int:
    return os.posix_spawn(
        sys.executable,
        [sys.executable, "-P", "-X", "faulthandler", "-m", *arguments],
        child_environment(),
        file_actions=[
            (os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0),
            *((os.POSIX_SPAWN_DUP2, output_fd, fd) for fd in (1, 2)),
            *((os.POSIX_SPAWN_DUP2, fd, fd) for fd in kept_fds),
        ],
        setsigmask=STOP_SIGNALS,  # shields it until it can ignore them
    )


class StageProcesses:
    """The current process of every stage.

    A stage has one at a time: the next starts only when the last can no longer touch a ring.
    """

    def __init__(self, forker: Forker, poller: zmq.Poller, patience: Patience) -> None:
        self.children: dict[str, Child] = {}
        self.by_identity: dict[bytes, Account] = {}  # by identity; only those that are still heard
        self.forker = forker
        self._poller, self._patience = poller, patience
        self._watched: dict[int, Account] = {}
        self._watchdogs: dict[str, Watchdog] = {}
        self._condemned: dict[str, tuple[str, float]] = {}  # why, and when
        self._checked_s = time.monotonic()

    @staticmethod
    def identity(account: Account) -> bytes:
        """The ZeroMQ identity of a stage's current process, which no successor shares."""
        return f"{account.name}#{account.restarts}".encode()

    def spawn(self, account: Account) -> None:
        """Starts a stage, or the successor of one that has died."""
        identity = self.identity(account)
        child = self.forker.fork(identity.decode())
        if last := self.children.get(account.name):
            last.close()
        self.children[account.name] = child
        self.by_identity[identity] = self._watched[child.fd] = account
        self._watchdogs.setdefault(account.name, Watchdog(self._patience)).reset()
        self._poller.register(child.fd, zmq.POLLIN)

    def heard_from(self, account: Account, allowance_s: float) -> None:
        self._watchdogs[account.name].reset(allowance_s)

    def condemn(self, account: Account, cause: str) -> None:
        """Kills a stage's process and ignores its messages. `cause` is given at its death."""
        del self.by_identity[self.identity(account)]
        self._condemned[account.name] = cause, time.monotonic()
        self._end([self.children[account.name]])

    def check_on(self, fd: int, on_death: Callable[[Account, str], None]) -> None:
        """Call when a child's `fd` is readable."""
        account = self._watched[fd]
        child = self.children[account.name]
        if child.read_output():
            return
        self._poller.unregister(fd)
        del self._watched[fd]
        self.by_identity.pop(self.identity(account), None)
        condemned = self._condemned.pop(account.name, None)
        if not account.done:
            cause = condemned[0] if condemned else child.cause_of_death()
            child.kill()  # it may only have closed its output
            on_death(account, cause)

    def kill_hung(self) -> None:
        """Asks each stage's watchdog, at most every CHECK_EVERY_S, and kills those that hang."""
        now_s = time.monotonic()
        if (step_s := now_s - self._checked_s) < CHECK_EVERY_S:
            return
        self._checked_s = now_s
        for name, (cause, when_s) in self._condemned.items():
            if now_s - when_s > DYING_S:
                raise RunError(f"the {name} stage {cause}, and its process cannot be ended")
        for account in list(self.by_identity.values()):
            child = self.children[account.name]
            child.read_news()
            pid = child.running_pid or self.forker.pid  # which it waits for
            snapshot = take_snapshot(pid) if pid and not account.done else None
            watchdog = self._watchdogs[account.name]
            if snapshot and (hang := watchdog.verdict(snapshot, step_s, account.ready)):
                self.condemn(account, hang)

    def close(self) -> None:
        self._end(self.children.values())
        for child in self.children.values():
            child.close()
        self.forker.close()

    def _end(self, children: Iterable[Child]) -> None:
        """Kills these. One that is not yet forked is ended with the forker, which may hang."""
        for child in children:
            child.kill()
            if not child.pid:
                self.forker.close()
