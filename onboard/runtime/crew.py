"""The stages' processes: starts them, hears of their deaths, and ends those that hang."""

import os
import time
from collections.abc import Callable, Sequence

import zmq

from onboard.errors import RunError
from onboard.runtime.children import Child, start_children
from onboard.runtime.ledger import Account
from onboard.runtime.processes import look_at
from onboard.runtime.watchdog import Patience, Watchdog

LOOK_EVERY_S = 0.2
DYING_S = 60.0  # a process that is killed in the middle of a write first waits for the disk


class Crew:
    """A stage has one process at a time: the next starts when the last can touch no ring."""

    def __init__(self, module: str, address: str, poller: zmq.Poller, patience: Patience) -> None:
        self.children: dict[str, Child] = {}
        self.speakers: dict[bytes, Account] = {}  # by identity; only those that are still heard
        self._module, self._address = module, address
        self._poller, self._patience = poller, patience
        self._watched: dict[int, Account] = {}
        self._watchdogs: dict[str, Watchdog] = {}
        self._condemned: dict[str, tuple[str, float]] = {}  # why, and when
        self._looked_s = time.monotonic()

    @staticmethod
    def identity(account: Account) -> bytes:
        """Each process has its own, so nothing meant for one is taken for another's."""
        return f"{account.name}#{account.restarts}".encode()

    def spawn(self, accounts: Sequence[Account]) -> None:
        """Each begins with all that those before it have imported."""
        rings = {ring.fd for each in accounts for ring in (each.input, each.output) if ring}
        by_identity = {self.identity(account).decode(): account for account in accounts}
        command = self._module, self._address, str(os.getpid())
        for identity, child in start_children(command, list(by_identity), list(rings)).items():
            account = by_identity[identity]
            if last := self.children.get(account.name):
                last.close()
            self.children[account.name] = child
            self.speakers[identity.encode()] = self._watched[child.fd] = account
            self._watchdogs.setdefault(account.name, Watchdog(self._patience)).reset()
            self._poller.register(child.fd, zmq.POLLIN)

    def heard_from(self, account: Account, allowance_s: float) -> None:
        self._watchdogs[account.name].reset(allowance_s)

    def condemn(self, account: Account, cause: str) -> None:
        del self.speakers[self.identity(account)]
        self._condemned[account.name] = cause, time.monotonic()
        self.children[account.name].kill()

    def check_on(self, fd: int, on_death: Callable[[Account, str], None]) -> None:
        """Call when a child's `fd` is readable."""
        account = self._watched[fd]
        child = self.children[account.name]
        if child.read_output():
            return
        self._poller.unregister(fd)
        del self._watched[fd]
        self.speakers.pop(self.identity(account), None)
        condemned = self._condemned.pop(account.name, None)
        if not account.done:
            cause = condemned[0] if condemned else child.cause_of_death()
            child.kill()  # it may only have closed its output
            on_death(account, cause)

    def end_the_hung(self) -> None:
        now_s = time.monotonic()
        if (step_s := now_s - self._looked_s) < LOOK_EVERY_S:
            return
        self._looked_s = now_s
        for name, (cause, when_s) in self._condemned.items():
            if now_s - when_s > DYING_S:
                raise RunError(f"the {name} stage {cause}, and its process cannot be ended")
        for account in list(self.speakers.values()):
            pid = self.children[account.name].pid
            look = look_at(pid) if pid and not account.done else None
            watchdog = self._watchdogs[account.name]
            if look and (hang := watchdog.verdict(look, step_s, account.ready)):
                self.condemn(account, hang)

    def close(self) -> None:
        for child in self.children.values():
            child.kill()
        for child in self.children.values():
            child.close()
