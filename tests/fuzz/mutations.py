"""Seeded damage: what disks, links and editors do to bytes, and numbers at their extremes."""

import re
from random import Random

_NUMBER = re.compile(rb"-?\d+(\.\d+)?(e[+-]?\d+)?")
_WORDS = [b"0", b"-1", b"1", b"2147483648", b"9" * 19, b"9" * 400, b"1e308", b"1e-308", b"nan"]
_WORDS += [b"inf", b"0.5", b"null", b"true", b'"x"', b"[]", b"{}", b"[" * 2000, b'"\xff"', b""]
_FIELDS = [bytes(4), b"\xff" * 4, b"\xff" * 8, b"\xff\xff\xff\x7f", b"\x7f\xff\xff\xff", b"\1\0"]


def damaged(sound, seed):
    random, data = Random(seed), bytearray(sound)
    for _ in range(random.choice((1, 1, 2, 5))):
        if data:
            _damage(data, random)
    return bytes(data)


def _damage(data, random):
    # Headers and trailers say the most.
    near = random.randrange(min(len(data), 300))
    at = random.choice((near, len(data) - 1 - near, random.randrange(len(data))))
    size, kind = random.choice((1, 2, 8, 100)), random.randrange(10)
    if kind < 2:
        data[at] = random.randrange(256)
    elif kind == 2:
        data[at] ^= 1 << random.randrange(8)
    elif kind == 3:
        field = random.choice(_FIELDS)
        data[at : at + len(field)] = field
    elif kind == 4:
        del data[at : random.choice((at + size, len(data)))]
    elif kind == 5:
        data[at:at] = random.choice((random.randbytes(size), data[at : at + size]))
    elif number := _NUMBER.search(bytes(data), at):
        word = random.choice(_WORDS)
        # Writing over what follows keeps the length, and so the places of all else.
        data[number.start() : random.choice((number.end(), number.start() + len(word)))] = word
