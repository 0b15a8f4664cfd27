"""The life of a stage's process."""

import pkgutil
import signal
import sys
import traceback
from collections.abc import Mapping
from typing import NoReturn

import zmq

from onboard.errors import InputError, RunError
from onboard.runtime import messages
from onboard.runtime.codec import encode
from onboard.runtime.port import Port
from onboard.runtime.processes import become_child


def serve(stages: Mapping[str, str]) -> NoReturn:
    """Be the stage that the command line names. `stages` maps names to "module:function"."""
    identity, address, supervisor_pid = sys.argv[1:]
    name = identity.partition("#")[0]
    become_child(name, int(supervisor_pid))
    socket = zmq.Context().socket(zmq.DEALER)
    socket.routing_id = identity.encode()
    socket.hwm = 0
    socket.connect(address)
    try:
        pkgutil.resolve_name(stages[name])(Port(socket))
        socket.send(encode(messages.Done()))
    except Exception as error:
        worded = isinstance(error, InputError | RunError | OSError)
        reason = str(error) if worded else f"{type(error).__name__}: {error}"
        reason, trace = (
            text.encode(errors="replace").decode() for text in (reason, traceback.format_exc())
        )
        socket.send(encode(messages.Failed(reason, isinstance(error, InputError), trace)))
    # The supervisor ends this process, so news of its death never overtakes its last message.
    while True:
        signal.pause()
