"""Runs a chain of stage processes and an observer, and keeps their ledger."""

import math
import os
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass

import zmq

from onboard.errors import InputError, RunError
from onboard.runtime import messages
from onboard.runtime.codec import decode, encode
from onboard.runtime.ledger import Account, Channel, Ledger
from onboard.runtime.processes import Child
from onboard.runtime.ring import create_ring, padded
from onboard.runtime.sockets import bind_private, new_address

MAX_UNHEARD_EVENTS = 1000


@dataclass(frozen=True)
class Layout:
    module: str  # `python -m` of it calls `port.serve`
    chain: Sequence[str]
    ring_bytes: Sequence[int]  # between neighbours in the chain
    observer: str


class Supervisor:
    """A context manager: on leaving it no process, ring or socket remains."""

    def __init__(self, layout: Layout) -> None:
        self.address = new_address()
        self.children: dict[str, Child] = {}
        self.on_commit: Callable[[Account, messages.Commit], None] = lambda *_: None
        self.traceback = ""  # of the stage that failed
        self._module = layout.module
        self._setup = b""
        self._early_events: list[messages.Event] = []
        self._watched: dict[int, Account] = {}
        self._poller = zmq.Poller()
        with ExitStack() as resources:
            channels = []
            for name, size in zip(layout.chain, layout.ring_bytes, strict=False):
                channels.append(Channel(create_ring(name, size), padded(size)))
                resources.callback(os.close, channels[-1].fd)
            context = resources.enter_context(zmq.Context())
            self._socket = resources.enter_context(context.socket(zmq.ROUTER))
            self._socket.linger = 0
            self._socket.hwm = 0  # never drop: the rings bound what can be under way
            self._socket.router_handover = True  # a stage's next process takes over its name
            bind_private(self._socket, self.address)
            self._resources = resources.pop_all()
        self._poller.register(self._socket, zmq.POLLIN)
        self.ledger = Ledger(layout.chain, channels, layout.observer, self._send)

    def __enter__(self) -> "Supervisor":
        return self

    def __exit__(self, *_: object) -> None:
        for child in self.children.values():
            child.kill()
        for child in self.children.values():
            child.close()
        self._resources.close()

    @property
    def done(self) -> bool:
        return self.ledger.chain[-1].done

    def launch(self, setup: object) -> None:
        """Start every stage. Each is handed `setup`."""
        self._setup = encode(setup)
        for account in self.ledger.accounts.values():
            self._spawn(account)

    def serve(self, seconds: float) -> None:
        """Keep the ledger for so long, or until the chain is done. Raises if a stage fails."""
        self._serve_until(self.ledger.chain[-1], time.monotonic() + seconds)

    def drain(self) -> None:
        """Take in no more, and finish what has arrived."""
        self.ledger.end(self.ledger.chain[0])

    def halt(self) -> None:
        """End the chain's processes where they stand."""
        for account in self.ledger.chain:
            account.done = True
            if account.name in self.children:
                self.children[account.name].kill()

    def publish(self, topic: str, body: bytes) -> None:
        """Hand an event to the observer, unless it has fallen far behind."""
        observer, event = self.ledger.observer, messages.Event(topic, body)
        if observer.told is None:
            self._early_events = [*self._early_events[-MAX_UNHEARD_EVENTS:], event]
        elif observer.told - (observer.waiting.heard if observer.waiting else 0) > (
            MAX_UNHEARD_EVENTS
        ):
            observer.counters["events_dropped"] += 1
        else:
            self.ledger.tell(observer, event)

    def dismiss_observer(self, patience_s: float) -> None:
        """Let it publish what it has been handed."""
        observer = self.ledger.observer
        if observer.told is not None:
            self.ledger.end(observer)
            self._serve_until(observer, time.monotonic() + patience_s)

    def _spawn(self, account: Account) -> None:
        fds = [channel.fd for channel in (account.input, account.output) if channel]
        child = Child(self._module, [account.name, self.address, str(os.getpid())], fds)
        self.children[account.name] = child
        self._watched[child.fd] = account
        self._poller.register(child.fd, zmq.POLLIN)

    def _send(self, name: str, message: messages.ToStage) -> None:
        self._socket.send(name.encode(), zmq.SNDMORE)
        self._socket.send(encode(message))

    def _serve_until(self, last: Account, deadline_s: float) -> None:
        while not last.done and (left_s := deadline_s - time.monotonic()) > 0:
            for source, _ in self._poller.poll(math.ceil(left_s * 1000)):
                if source is self._socket:
                    account = self.ledger.accounts[self._socket.recv().decode()]
                    self._handle(account, decode(self._socket.recv(), messages.FromStage))
                else:
                    self._check_on(self._watched[source])

    def _check_on(self, account: Account) -> None:
        child = self.children[account.name]
        if child.read_output():
            return
        self._poller.unregister(child.fd)
        if not account.done:
            account.done = True
            self.traceback = child.output
            raise RunError(f"the {account.name} stage {child.cause_of_death()}")

    def _handle(self, account: Account, message: messages.FromStage) -> None:
        if account.done:
            return
        match message:
            case messages.Commit():
                self.ledger.commit(account, message)
                self.on_commit(account, message)
            case messages.Hello():
                self.ledger.resume(account, self._setup)
                while account is self.ledger.observer and self._early_events:
                    self.ledger.tell(account, self._early_events.pop(0))
            case messages.Ready():
                self.ledger.ready(account)
            case messages.Waiting():
                self.ledger.wait(account, message)
            case messages.Done():
                self.ledger.finish(account)
            case messages.Failed():
                account.done = True
                self.traceback = message.traceback
                if message.bad_input:
                    raise InputError(message.reason)
                raise RunError(f"the {account.name} stage failed: {message.reason}")
