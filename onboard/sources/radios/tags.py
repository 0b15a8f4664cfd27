"""Reads the header that GNU Radio's ZeroMQ sinks put before samples when they pass tags."""

import struct
from typing import NamedTuple

from onboard.sources.radios.link import MAX_OFFSET, BadPacket

MAX_VALUES = 100_000  # in all the tags of a message
_HEADER = struct.Struct("<HBQQ")
_SYMBOL, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 2, 7, 8, 9, 10, 12
_FIXED_BYTES = {0: 0, 1: 0, 3: 4, 4: 8, 5: 16, 6: 0, 11: 8, 13: 8}
_UNIFORM_BYTES = dict(enumerate((1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)))
_RX_TIME = struct.Struct(">15sBQBd")  # the key and a tuple of two, then seconds and their fraction
_RX_TIME_START = b"\x02\x00\x07rx_time\x0c\x00\x00\x00\x02"


class Tagged(NamedTuple):
    offset: int
    times_ns: dict[int, int]  # the rx_time tags, by the offset of their sample
    payload: memoryview


def parse_tagged(message: memoryview) -> Tagged:
    try:
        magic, version, offset, count = _HEADER.unpack_from(message)
        if (magic, version) != (0x5FF0, 1) or offset >= MAX_OFFSET:
            raise BadPacket("no tag header; set Pass Tags in the sink, or source.tags = false")
        place, allowance, times_ns = _HEADER.size, MAX_VALUES, {}
        for _ in range(count):
            (tagged,) = struct.unpack_from("<Q", message, place)
            place += 8
            if message[place : place + len(_RX_TIME_START)] == _RX_TIME_START:
                _, whole_type, seconds, part_type, part = _RX_TIME.unpack_from(message, place)
                if (whole_type, part_type) == (11, 4) and 0 <= part <= 1 and seconds < 1 << 33:
                    times_ns[tagged] = seconds * 10**9 + round(part * 1e9)
            left = 3  # key, value and sender
            while left:
                size, children = _value_at(message, place)
                place, left, allowance = place + size, left - 1 + children, allowance - 1
                if allowance < 0:
                    raise BadPacket(f"the tags hold more than {MAX_VALUES} values")
        if place <= len(message):
            return Tagged(offset, times_ns, message[place:])
    except (struct.error, LookupError):
        pass
    raise BadPacket("the tags are cut short or of an unknown type")


def _value_at(message: memoryview, place: int) -> tuple[int, int]:
    """A serialised value's own bytes, and how many values inside it follow them."""
    kind = message[place]
    if kind == _SYMBOL:
        return 3 + struct.unpack_from(">H", message, place + 1)[0], 0
    if kind in (_PAIR, _DICT):
        return 1, 2
    if kind in (_VECTOR, _TUPLE):
        return 5, struct.unpack_from(">I", message, place + 1)[0]
    if kind == _UNIFORM:
        element, count, padding = struct.unpack_from(">BIB", message, place + 1)
        return 7 + padding + count * _UNIFORM_BYTES[element], 0
    return 1 + _FIXED_BYTES[kind], 0
