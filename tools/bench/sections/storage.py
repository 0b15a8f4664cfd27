"""What flights in real time write to their device, against what they keep.

Each has a fresh ext4 on a loop device, whose counters take in the journal and all other metadata.
Mounting that needs root.
"""

import fcntl
import os
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from onboard.formats.atomic import write_out
from onboard.profiling.flights import Unmeasured, running
from tools.bench.report import Row, at_most

GOAL_TIMES_KEPT = 2
WRITE_BACK_S = 30
_LONG = "--set=simulation.duration_s={}"
FLIGHTS = {  # shipped configs, and what makes each last so many seconds
    "reference": _LONG,
    "multirotor": _LONG,
    "survey": "",
    "long-range": _LONG,
    "landing": "",
    "monopulse": _LONG,
    "stereo": _LONG,
    "real-beam": "--seconds={}",
    "radiometer": "--seconds={}",
}
_LOOK_S = 2
_GET_GENERATION = 0x80087601  # FS_IOC_GETVERSION
_IMAGE_BYTES = 4 << 30  # sparse
_SECTOR_BYTES = 512
_SECTORS_WRITTEN, _FLUSHES = 6, 15  # fields of a block device's stat


class Wear(NamedTuple):
    written_bytes: int
    kept_bytes: int
    flushes: int
    wall_s: float


def measure(work: Path, quick: bool) -> Iterator[Row]:
    for name in FLIGHTS:
        with _own_device(work) as mount, TemporaryDirectory(dir=work) as scratch:
            wear = _wear(mount, _flight(Path(scratch), name, 30 if quick else 120))
        sizes = f"{wear.written_bytes / 1e6:.1f} MB written to keep {wear.kept_bytes / 1e6:.1f}"
        ratio = wear.written_bytes / wear.kept_bytes
        yield at_most(f"`{name}`: {sizes}", ratio, GOAL_TIMES_KEPT, "times")
        yield Row(f"`{name}`: flushes of the device", f"{wear.flushes / wear.wall_s:.1f} a second")


def _flight(work: Path, name: str, seconds: int) -> list[str]:
    """The command that flies a config in real time, which some simulators are too slow for."""
    config = [name, *FLIGHTS[name].format(seconds).split()]
    if name == "reference":  # its recording would take 80 MB a second
        return ["run", *config]
    with running(["simulate", *config], work / name):
        pass
    return ["replay", f"{work / name}.sigmf-meta", "--rate=1"]


def _wear(mount: Path, arguments: list[str]) -> Wear:
    before, began_s = _counters(mount), time.monotonic()
    write_back = _WriteBack(mount)
    with running(arguments, mount / "run") as process:
        while process.poll() is None:
            time.sleep(_LOOK_S)
            write_back.look()
    _command("sync", "--file-system", mount)
    wall_s = time.monotonic() - began_s
    sectors, flushes = (now - then for now, then in zip(_counters(mount), before, strict=True))
    kept_bytes = sum(path.stat().st_blocks for path in (mount / "run").rglob("*")) * _SECTOR_BYTES
    return Wear(sectors * _SECTOR_BYTES, kept_bytes, flushes, wall_s)


class _WriteBack:
    """Writes out what has waited for WRITE_BACK_S, as Linux does where it has its defaults."""

    def __init__(self, mount: Path) -> None:
        self._mount, self._began_s = mount, time.time()
        self._written_s: dict[tuple[int, bytes], float] = {}  # by inode and its generation
        self._changed_s: dict[tuple[int, bytes], float] = {}

    def look(self) -> None:
        now_s = time.time()
        for folder, _, names in os.walk(self._mount):
            for name in names:
                with suppress(FileNotFoundError), Path(folder, name).open("rb", 0) as file:
                    self._look_at(file.fileno(), now_s)
        if now_s - self._began_s >= WRITE_BACK_S:  # the metadata, in its places beyond the journal
            self._began_s = now_s
            with Path("/dev", _device(self._mount).resolve().name).open("rb", 0) as device:
                write_out(device.fileno())

    def _look_at(self, descriptor: int, now_s: float) -> None:
        status = os.fstat(descriptor)
        key = status.st_ino, fcntl.ioctl(descriptor, _GET_GENERATION, bytes(8))
        is_changed = status.st_mtime > self._written_s.get(key, 0)
        if is_changed and now_s - self._changed_s.setdefault(key, status.st_mtime) >= WRITE_BACK_S:
            write_out(descriptor)
            self._written_s[key] = status.st_mtime
            del self._changed_s[key]


def _device(mount: Path) -> Path:
    number = mount.stat().st_dev
    return Path(f"/sys/dev/block/{os.major(number)}:{os.minor(number)}")


def _counters(mount: Path) -> tuple[int, int]:
    """The sectors written to the device so far, and the flushes of its cache."""
    fields = (_device(mount) / "stat").read_text().split()
    return int(fields[_SECTORS_WRITTEN]), int(fields[_FLUSHES])


@contextmanager
def _own_device(work: Path) -> Iterator[Path]:
    image, mount = work / "card.img", work / "card"
    mount.mkdir(exist_ok=True)
    with image.open("wb") as file:
        file.truncate(_IMAGE_BYTES)
    # Left to itself, ext4 would clear its tables during the flight.
    _command("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image)
    _command("mount", "-o", "loop,noatime", image, mount)
    try:
        _command("sync", "--file-system", mount)
        yield mount
    finally:
        _command("umount", mount)
        image.unlink()


def _command(*words: str | Path) -> None:
    done = subprocess.run(words, capture_output=True, text=True, check=False)
    if done.returncode:
        raise Unmeasured(f"{words[0]} failed, and may need root: {done.stderr.strip()}")
