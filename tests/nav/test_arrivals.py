import select
import socket
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest

from onboard.nav.arrivals import StampedReceiver


@contextmanager
def listening(buffer_bytes=1 << 20):
    with socket.socket(type=socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        receiver = StampedReceiver(udp, buffer_bytes, 200e6)
        time.sleep(0.05)  # the kernel takes a moment to begin stamping
        yield receiver, lambda data: udp.sendto(data, udp.getsockname())


@pytest.mark.parametrize("date_step_s", [0, 3600, 0.18, 0.01, -0.01, -3600])
def test_no_arrival_is_early_even_if_the_date_is_set_meanwhile(monkeypatch, date_step_s):
    with listening() as (receiver, send):
        sent_s = []
        for _ in range(12):  # more than the first batch holds
            sent_s.append(time.monotonic())
            send(b"ping")
            time.sleep(0.005)
        date_ns = time.time_ns
        monkeypatch.setattr(time, "time_ns", lambda: date_ns() + round(date_step_s * 1e9))
        read_s = time.monotonic()
        arrivals_s = np.concatenate([receiver.receive(0).arrivals_s for _ in range(2)])
    assert (np.array(sent_s) - 1e-3 <= arrivals_s).all() and arrivals_s.max() <= time.monotonic()
    assert ((arrivals_s < read_s) == (date_step_s == 0)).all()


@pytest.mark.parametrize("clock", ["time_ns", "monotonic"])
@pytest.mark.parametrize("call", range(4))
def test_losing_the_cpu_between_the_clocks_spoils_no_stamp(monkeypatch, clock, call):
    def read_and_stall():
        readings.append(read())
        if len(readings) == call + 1:
            time.sleep(0.02)
        return readings[-1]

    with listening() as (receiver, send):
        read, readings, before_s = getattr(time, clock), [], time.monotonic()
        for _ in range(3):
            send(b"ping")
        after_s = time.monotonic()
        monkeypatch.setattr(time, clock, read_and_stall)
        arrivals_s = receiver.receive(0).arrivals_s
    assert len(arrivals_s) == 3
    assert all(before_s - 1e-3 <= arrival_s <= after_s + 1e-3 for arrival_s in arrivals_s)


def test_datagrams_of_every_size_come_whole_and_name_their_sender():
    rng = np.random.default_rng(0)
    with listening() as (receiver, send):
        for sizes in ([0, 65_507, 1], rng.integers(0, 200, 40), [65_507, 1466]):
            sent, heard = [rng.bytes(size) for size in sizes], []
            for data in sent:
                send(data)
            while count := len((batch := receiver.receive(0)).sizes):
                heard += map(batch.payload, range(count))
                assert batch.sender(count - 1) == receiver._socket.getsockname()
            assert heard == sent


def test_a_batch_that_gathers_does_not_stay_in_the_buffer(monkeypatch):
    """Each datagram is sent once the last has left the buffer, which all would overflow."""
    monkeypatch.setattr("onboard.nav.arrivals._LULL_S", 60)

    def feed():
        for _ in range(8):
            send(bytes(4000))
            while select.select([receiver._socket], [], [], 0)[0] and not done.wait(0.001):
                pass

    with listening(buffer_bytes=8192) as (receiver, send):
        done, sender = threading.Event(), threading.Thread(target=feed)
        sender.start()
        sizes = receiver.receive(30).sizes
        done.set()
        sender.join()
    assert sizes.tolist() == [4000] * 8
