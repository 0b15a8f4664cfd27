"""Receives datagrams in batches, each with the time at which the kernel got it.

One call of `recvmmsg` stays in the kernel while a batch gathers. It takes each datagram out of the
socket's buffer as it comes, so waiting for a batch does not bring that buffer nearer to full.
"""

import ctypes
import errno
import mmap
import os
import select
import socket
import struct
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_SO_TIMESTAMPNS = 35  # Linux's, on x86 and ARM; Python has no name for it
_SLOT_BYTES = 1 << 16  # holds the largest datagram that can exist
_SLOTS, _BATCH_BYTES = 256, 1 << 19
_LULL_S = 0.03  # with no datagram, which ends a batch
_NAP_SHARE = 0.125  # of the buffer, that a flood may fill during a nap
_SET_S = 0.002  # a smaller change of the date, against the monotonic clock, is not noticed
_TOGETHER_S = _SET_S / 4
_TRIES = 5

# C's structs: iovec, mmsghdr, a cmsghdr with its timespec, and sockaddr_in.
_VECTOR = np.dtype([("base", "P"), ("bytes", "L")])
_HEADER = np.dtype(
    [
        *(("name", "P"), ("name_bytes", "I")),
        *(("vectors", "P"), ("vector_count", "L")),
        *(("control", "P"), ("control_bytes", "L")),
        ("flags", "i"),
    ],
    align=True,
)
_MESSAGE = np.dtype([("header", _HEADER), ("bytes", "I")], align=True)
_STAMP = np.dtype([("bytes", "L"), ("level", "i"), ("type", "i"), ("s", "l"), ("ns", "l")])
_SENDER = np.dtype([("family", "H"), ("port", ">u2"), ("host", "V4"), ("rest", "V8")])

_recvmmsg = ctypes.CDLL(None, use_errno=True).recvmmsg
_recvmmsg.argtypes = ctypes.c_int, ctypes.c_void_p, ctypes.c_uint, ctypes.c_int, ctypes.c_void_p


class Datagrams(NamedTuple):
    """A batch, in the order of arrival. It is valid until the next is received."""

    slots: NDArray[np.uint8]  # [datagram, byte], with stale bytes after each one's size
    sizes: NDArray[np.int64]
    arrivals_s: NDArray[np.float64]  # monotonic
    senders: NDArray

    def payload(self, index: int) -> bytes:
        return self.slots[index, : self.sizes[index]].tobytes()

    def sender(self, index: int) -> tuple[str, int]:
        """Return the host and port that a datagram came from, on an IPv4 socket."""
        _, port, host, _ = self.senders[index].item()
        return socket.inet_ntoa(host), port


class StampedReceiver:
    """Reads a UDP socket. Without a stamp that can be trusted, a datagram arrives as it is read.

    The kernel stamps by the date, which may be set while datagrams wait. None that came before
    such a change was noticed is then believed. The socket must be blocking, and is asked for a
    buffer of `buffer_bytes`, of which Linux grants at most net.core.rmem_max. `flood_bytes_s` is
    the fastest that a sender may fill it, counting the kernel's own overhead for each datagram.
    """

    def __init__(self, udp: socket.socket, buffer_bytes: int, flood_bytes_s: float) -> None:
        self._socket, self._poll = udp, select.poll()
        self._poll.register(udp, select.POLLIN)
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, buffer_bytes)
        lull = struct.pack("ll", *divmod(round(_LULL_S * 1e6), 10**6))
        udp.setsockopt(socket.SOL_SOCKET, socket.SO_RCVTIMEO, lull)
        granted_bytes = udp.getsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF)
        self._nap_s = _NAP_SHARE * granted_bytes / flood_bytes_s
        self._has_stamps = False
        with suppress(OSError):
            udp.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMPNS, 1)
            self._has_stamps = True
        self._date_ns, self._read_s = _read_clocks()
        self._trusted_s = self._read_s  # stamps are believed from here on
        self._last_s = self._read_s  # the arrival of the last datagram that was read
        self._most = _BATCH_BYTES // _SLOT_BYTES  # datagrams in the next batch
        self._lay_out()

    def receive(self, timeout_s: float) -> Datagrams:
        """Gather datagrams until the timeout, a lull or a full batch. With 0, take those waiting.

        Raises OSError as the socket's `recv` does.
        """
        deadline_s, count = time.monotonic() + timeout_s, 0
        if self._poll.poll(0):
            count = self._gather(deadline_s, self._last_s)
        elif self._poll.poll(1000 * timeout_s):
            count = self._gather(deadline_s, time.monotonic())
        sizes, arrivals_s = self._messages["bytes"][:count].astype(int), self._arrivals_s(count)
        if count:
            self._last_s = float(arrivals_s[-1])
            self._most = min(_BATCH_BYTES // max(int(sizes.max()), 1), _SLOTS)
        return Datagrams(self._slots[:count], sizes, arrivals_s, self._senders[:count])

    def _lay_out(self) -> None:
        """Give each message of a batch its room. Only the pages that get filled take memory."""
        room = mmap.mmap(-1, _SLOTS * _SLOT_BYTES, mmap.MAP_PRIVATE)
        with suppress(OSError):  # a kernel without huge pages
            room.madvise(mmap.MADV_NOHUGEPAGE)
        self._slots = np.frombuffer(room, np.uint8).reshape(_SLOTS, _SLOT_BYTES)
        self._vectors, self._messages, self._stamps, self._senders = (
            np.zeros(_SLOTS, kind) for kind in (_VECTOR, _MESSAGE, _STAMP, _SENDER)
        )
        self._vectors["base"], self._vectors["bytes"] = _addresses(self._slots), _SLOT_BYTES
        headers = self._messages["header"]
        headers["vectors"], headers["vector_count"] = _addresses(self._vectors), 1
        headers["name"], headers["control"] = _addresses(self._senders), _addresses(self._stamps)
        self._name_bytes, self._control_bytes = headers["name_bytes"], headers["control_bytes"]

    def _gather(self, deadline_s: float, since_s: float) -> int:
        """Fill the slots, and return how many. What waits in the buffer came after `since_s`."""
        if not self._has_stamps:  # so each must be read as it comes
            deadline_s = 0.0
        if (nap_s := min(since_s + self._nap_s, deadline_s) - time.monotonic()) > 0:
            time.sleep(nap_s)  # which saves the kernel a wake for each datagram of a fast sender
        while True:
            # The kernel overwrites these with the sizes that it used.
            self._name_bytes[:], self._control_bytes[:] = _SENDER.itemsize, _STAMP.itemsize
            left_ns = round((deadline_s - time.monotonic()) * 1e9)
            flags, timeout = int(socket.MSG_DONTWAIT), None
            if left_ns > 0:
                flags, timeout = 0, (ctypes.c_long * 2)(*divmod(left_ns, 10**9))
            count: int = _recvmmsg(
                self._socket.fileno(), self._messages.ctypes.data, self._most, flags, timeout
            )
            if count >= 0 or (code := ctypes.get_errno()) == errno.EAGAIN:
                return max(count, 0)
            if code != errno.EINTR:  # which may be left over from a signal in the last batch
                raise OSError(code, os.strerror(code))

    def _arrivals_s(self, count: int) -> NDArray[np.float64]:
        date_ns, now_s = _read_clocks()
        if abs((date_ns - self._date_ns) / 1e9 - (now_s - self._read_s)) > _SET_S:
            self._trusted_s = now_s
        self._date_ns, self._read_s = date_ns, now_s
        stamps = self._stamps[:count]
        stamped_s = now_s - (date_ns - stamps["s"].astype(np.int64) * 10**9 - stamps["ns"]) / 1e9
        is_trusted = (self._control_bytes[:count] > 0) & (stamped_s >= self._trusted_s)
        return np.where(is_trusted, np.minimum(stamped_s, now_s), now_s)


def _addresses(rows: NDArray) -> NDArray[np.uintp]:
    return rows.ctypes.data + rows.strides[0] * np.arange(len(rows), dtype=np.uintp)


def _read_clocks() -> tuple[int, float]:
    """Return the date in nanoseconds and the monotonic time in seconds, at one moment.

    A pause between the two readings would make arrivals late, and look as if the date had been
    set. So they are read again. A pause can never make an arrival early.
    """
    for _ in range(_TRIES):
        before_s, date_ns, now_s = time.monotonic(), time.time_ns(), time.monotonic()
        if now_s - before_s < _TOGETHER_S:
            break
    return date_ns, now_s
