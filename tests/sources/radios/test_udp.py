import socket
import struct
import time
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import pytest

from onboard.config.load import config_tables
from onboard.errors import InputError
from onboard.modes.registry import config_from_tables
from onboard.nav.arrivals import Datagrams
from onboard.sources import open_feed
from onboard.sources.protocol import Radio
from onboard.sources.radios import live
from onboard.sources.radios.udp import UdpLink
from tests.sources.radios.receiving import (
    SAMPLES,
    config,
    drained,
    free_port,
    listening,
    ramp,
    take,
    with_two_channels,
)


class Board:
    def __init__(self):
        self.port = free_port(socket.SOCK_DGRAM)

    def config(self, **source):
        return config(kind="udp", address=f"127.0.0.1:{self.port}", **source)

    def send(self, *datagrams):
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for each in datagrams:
                sender.sendto(each, ("127.0.0.1", self.port))


def datagram(start, stop):
    return b"OBD1" + struct.pack("<Q", start) + ramp(start, stop).view("f4").astype("<i2").tobytes()


def assert_ramp(pulses):
    for number, pulse in pulses.items():
        assert np.array_equal(pulse * 32768, ramp(number * SAMPLES, (number + 1) * SAMPLES))


def test_a_bad_network_costs_only_the_pulses_that_it_lost():
    board = Board()
    with listening(board.config()) as radio:
        board.send(*(datagram(100 * n, 100 * n + 100) for n in (0, 2, 1, 1, 4, 5, 6)))
        board.send(b"", b"OBD1", datagram(700, 800)[:-1], b"OBD1" + b"\xff" * 12)
        pulses = take(radio, 7)
    assert list(pulses) == [0, 1, 2, 3, 7, 8, 9]
    assert_ramp(pulses)
    assert radio.counters == {"packets_malformed": 4, "packets_out_of_place": 1}


def test_the_dca1000_layout():
    board, parts = Board(), ramp(0, 4 * 364).view("f4").astype("<i2")
    lanes = parts.reshape(-1, 2, 2).transpose(0, 2, 1).reshape(4, -1)
    with listening(board.config(header="dca1000")) as radio:
        for n in (0, 1, 3):
            board.send(struct.pack("<IIH", n + 1, 1456 * n, 0) + lanes[n].tobytes())
        pulses = take(radio, 15)
    assert list(pulses) == [*range(11), *range(18, 22)]
    assert_ramp(pulses)


def test_a_successor_numbers_pulses_alike():
    board = Board()
    with listening(board.config()) as radio:
        board.send(datagram(0, 200))
        take(radio, 3)
    with listening(board.config(), radio.checkpoint(), 3) as successor:
        board.send(datagram(20_000, 20_100), datagram(20_100, 20_200))
        pulses = take(successor, 2)
    assert list(pulses) == [313, 314]
    assert_ramp(pulses)


def test_every_outage_is_a_condition_for_as_long_as_it_lasts(monkeypatch):
    monkeypatch.setattr(live, "QUIET_S", 0.01)
    board = Board()
    with listening(board.config()) as radio:
        for outage in range(3):
            for _ in range(2):
                assert radio.read(np.empty((1, SAMPLES), radio.dtype)).pulses == 0
            assert radio.conditions["no_samples"].startswith("no samples from udp://")
            assert radio.counters["radio_outages"] == outage + 1
            board.send(datagram(16 * SAMPLES * outage, 16 * SAMPLES * (outage + 1)))
            take(radio, 16)
            assert not radio.conditions


def test_a_pulse_is_timed_by_its_arrival_however_long_it_waits():
    board = Board()
    with listening(board.config()) as radio:
        time.sleep(0.05)  # Linux turns its stamps on a moment after it is asked to
        board.send(datagram(0, SAMPLES))
        sent_s = time.monotonic()
        time.sleep(0.1)
        take(radio, 1)
    assert radio.clock.monotonic_s < sent_s + 0.05


def test_a_stop_gives_all_that_waits_and_then_ends():
    board = Board()
    with listening(board.config()) as radio:
        sent = [*range(40), 41, 42]  # the last two are held for the one that they overtook
        board.send(*(datagram(SAMPLES * n, SAMPLES * (n + 1)) for n in sent[:20]), b"noise")
        board.send(*(datagram(SAMPLES * n, SAMPLES * (n + 1)) for n in sent[20:]))
        assert drained(radio) == sent


def test_the_port_is_taken_at_the_first_seek_and_not_shared():
    settings = Board().config()
    second = open_feed(settings, None, None)
    assert isinstance(second, Radio)
    with listening(settings), pytest.raises(InputError, match="in use"):
        second.seek(0)
    second.close()


@pytest.mark.parametrize("counted", [1, 8, 32])
def test_packets_that_do_not_fit_their_numbers_are_reported_once(counted):
    board, samples = Board(), datagram(0, 16)[12:]
    with listening(board.config()) as radio:
        board.send(*(b"OBD1" + struct.pack("<Q", n * counted) + samples for n in range(120)))
        take(radio, lambda: radio.warnings)
    [warning] = radio.warnings
    assert "hold 16 samples of ci16_le" in warning
    assert f"advance by {counted}: check source.format" in warning


def test_packets_that_fit_are_not_reported():
    board = Board()
    with listening(board.config()) as radio:
        board.send(*(datagram(16 * n, 16 * n + 16) for n in range(120)))
        take(radio, 30)
    assert not radio.warnings


def troubled_stream(rng, kind):
    """A config, and the arrivals and datagrams of a radar with every fault of a network."""
    settings, unit_bytes, units_a_pulse = config(kind="udp"), 4, SAMPLES
    if kind == "channels":
        settings, unit_bytes = with_two_channels(settings), 8
    if kind == "continuous":
        settings, units_a_pulse = config({"prf_hz": 2e5 / 99.5}, kind="udp", continuous=True), 99.5
    if kind == "dca1000":
        board = {"source.header": "dca1000", "dca1000.receivers": 3, "dca1000.receiver": 1}
        settings = config_from_tables(config_tables(settings), board)
        unit_bytes, units_a_pulse = 8, 3 * SAMPLES / 2
    unit_s, sent = 1 / (settings.radar.prf_hz * units_a_pulse), []
    count, time_s, is_ragged = 0, 100.0, rng.random() < 0.5
    for _ in range(1500):
        units = int(rng.integers(1, 120)) if is_ragged else 60
        fault = rng.choice(
            ["none", "lost", "twice", "late", "wild", "cut", "noise", "gap", "pause", "anew"],
            p=[0.967, *[0.005] * 6, *[0.001] * 3],
        )
        time_s += units * unit_s + {"gap": 9000 * unit_s, "pause": 4, "anew": 1}.get(fault, 0)
        count = 0 if fault == "anew" else count + 9000 * (fault == "gap")
        number = count + 10**9 * (fault == "wild")
        header = b"OBD1" + struct.pack("<Q", number)
        if kind == "dca1000":
            header = bytes(4) + int(number * unit_bytes).to_bytes(6, "little")
        data = header + rng.integers(-99, 99, units * unit_bytes // 2, "<i2").tobytes()
        data = {"cut": data[:-1], "noise": rng.bytes(rng.integers(20))}.get(fault, data)
        for _ in range({"lost": 0, "twice": 2}.get(fault, 1)):
            sent.append((time_s + rng.exponential(unit_s) + 200 * unit_s * (fault == "late"), data))
        count += units
    return settings, sorted(sent)


def read_in_batches(monkeypatch, settings, sent, edges):
    """All that a radio makes of datagrams which are read in batches between these edges."""
    batches, clock = [sent[start:stop] for start, stop in pairwise(edges)], [0.0]

    def receive(timeout_s):
        batch = batches.pop(0) if batches else []
        slots = np.full((len(batch), 2048), 7, np.uint8)
        for slot, (_, data) in zip(slots, batch, strict=True):
            slot[: len(data)] = np.frombuffer(data, np.uint8)
        arrivals_s = np.array([arrival_s for arrival_s, _ in batch])
        clock[0] = arrivals_s[-1] if batch else clock[0] + 1
        return Datagrams(slots, np.array([len(data) for _, data in batch], int), arrivals_s, None)

    link = UdpLink(settings)
    link.open, link._receiver = lambda: None, SimpleNamespace(receive=receive)
    monkeypatch.setattr(live, "time", SimpleNamespace(monotonic=lambda: clock[0]))
    radio = live.LiveRadio(settings, link)
    radio.seek(0)
    pulses = take(
        radio, lambda: clock[0] > sent[-1][0] + 5 and not radio._framer.pulses, settings.feed.shape
    )
    radio.close()
    return pulses, (radio.checkpoint(), radio.counters, sorted(radio.warnings))


@pytest.mark.parametrize("kind", ["plain", "channels", "continuous", "dca1000"])
@pytest.mark.parametrize("seed", range(2))
def test_batches_give_the_pulses_clock_and_counts_of_single_datagrams(monkeypatch, kind, seed):
    rng = np.random.default_rng(seed)
    settings, sent = troubled_stream(rng, kind)
    cuts = np.cumsum(rng.integers(1, 100, len(sent)))
    edges = [0, *cuts[cuts < len(sent)].tolist(), len(sent)]
    alone, said_alone = read_in_batches(monkeypatch, settings, sent, range(len(sent) + 1))
    batched, said = read_in_batches(monkeypatch, settings, sent, edges)
    assert said == said_alone
    assert list(batched) == list(alone) and len(alone) > 400
    assert np.array_equal(list(batched.values()), list(alone.values()))


def test_datagrams_that_follow_one_another_are_one_packet():
    board = Board()
    link = UdpLink(board.config())
    link.open()
    board.send(*(datagram(start, stop) for start, stop in [(0, 9), (9, 30), (30, 31), (40, 50)]))
    joined, after_gap = link.receive(0)
    link.close()
    assert joined.parts.ends.tolist() == [9, 30, 31] and after_gap.parts is None
    assert np.array_equal(joined.samples * 32768, ramp(0, 31))
