"""Reads SigMF recordings, as a pair of files or an archive, by the specification at sigmf.org.

Gaps in `core:global_index` between captures are lost samples, and where that is not stated, so are
gaps in `core:datetime`. A recording that onboard wrote also carries its config, under `CONFIG_KEY`.
"""

import gzip
import lzma
import re
import tarfile
import zipfile
from contextlib import suppress
from io import FileIO
from pathlib import Path, PurePosixPath
from typing import Annotated, Any, NamedTuple

import msgspec

from onboard.config.settings import BaseConfig
from onboard.errors import InputError, later_format
from onboard.formats.text import open_text
from onboard.sources.encoding import Encoding
from onboard.sources.recordings.dates import Date, DatedGaps
from onboard.sources.recordings.interleaved import InterleavedStream, Span
from onboard.sources.recordings.stream import (
    File,
    Stream,
    open_binary,
    reporting_damage,
    size_bytes,
)

EXTENSION = "onboard"
# The first number of the extension's version. Only pulses in frames need 2: a reader of format 1
# would take them as evenly spaced.
FORMAT = 2
CONFIG_KEY = f"{EXTENSION}:config"
MAX_CHANNELS = 4096
MAX_GAP_HOURS = 12
MAX_PAUSE_HOURS = 720  # in our own recordings, which may pause on the ground

_Count = Annotated[int, msgspec.Meta(ge=0)]

META, DATA = ".sigmf-meta", ".sigmf-data"
ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
MAX_METADATA_BYTES = 1 << 25
_UNREADABLE = "is not a readable SigMF archive"


class _Extension(msgspec.Struct):
    name: str
    version: Any = None
    optional: bool = True


class _Global(msgspec.Struct, rename=lambda name: f"core:{name}"):
    datatype: str
    sample_rate: float | None = None
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=MAX_CHANNELS)] = 1
    offset: _Count = 0
    trailing_bytes: _Count = 0
    dataset: str | None = None
    metadata_only: bool = False
    extensions: list[_Extension] | dict[str, Any] = []  # a table before version 1
    tables: dict[str, Any] | None = msgspec.field(default=None, name=CONFIG_KEY)


class _Capture(msgspec.Struct, rename=lambda name: f"core:{name}"):
    sample_start: _Count = 0
    global_index: _Count | None = None
    header_bytes: _Count = 0
    frequency: float | None = None
    datetime: Any = None


class _Metadata(msgspec.Struct):
    about: _Global = msgspec.field(name="global")
    captures: list[_Capture] = []


class _Dataset(NamedTuple):
    """Where the samples are stored: `size` bytes of a file from `byte` on."""

    file: File
    byte: int
    size: int
    cut_short: bool = False  # known only in an archive, which states the size


def with_ending(path: Path, ending: str) -> Path:
    """Swap one SigMF ending for another. Any other dot belongs to the name."""
    known = path.suffix.lower() in (META, DATA, ".sigmf")
    return path.parent / ((path.stem if known else path.name) + ending)


def locate(path: Path) -> Path | None:
    """Return the metadata file or archive that `path` stands for, or None if it is not SigMF."""
    if path.is_file() and path.name.lower().endswith((META, *ARCHIVES)):
        return path
    if path.suffix.lower() == ".sigmf-collection":
        raise InputError(f"{path} is a collection: name the {META} file of one of its recordings")
    if path.is_file() and path.suffix.lower() != DATA:
        return None
    endings = (META, META.upper(), *(() if path.is_file() else ARCHIVES))
    return next(filter(Path.is_file, (with_ending(path, ending) for ending in endings)), None)


def embedded_tables(path: Path) -> dict[str, Any] | None:
    """Return the config tables of a recording that onboard wrote, and None for any other."""
    try:
        located = locate(path)
        return _metadata(located).about.tables if located else None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None


def start_utc_s(path: Path, rate_hz: float) -> float | None:
    """Return when a recording's first sample was taken, in seconds since 1970, if it says."""
    try:
        metadata = _metadata(located) if (located := locate(path)) else None
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    if not (metadata and metadata.captures):
        return None
    about, first = metadata.about, metadata.captures[0]
    if not (date := Date.parse(first.datetime)):
        return None
    offset = about.offset if first.sample_start >= about.offset else 0
    return float(date.seconds) - (first.sample_start - offset) / rate_hz


def open_sigmf(path: Path, config: BaseConfig) -> Stream:
    """Open the recording whose metadata file or archive is `path`."""
    metadata = _metadata(path)
    about = metadata.about
    encoding = Encoding.named(about.datatype)
    if encoding is None:
        raise InputError(f"{path}: core:datatype = {about.datatype!r} is not a SigMF sample format")
    for extension in about.extensions:
        if isinstance(extension, _Extension) and not extension.optional:
            raise InputError(f"{path} cannot be read without the SigMF extension {extension.name}")
    dataset = _open_dataset(path, about.dataset)
    if dataset is None:
        data = about.dataset or with_ending(path, DATA).name
        cause = "it is marked core:metadata_only" if about.metadata_only else f"{data} is missing"
        raise InputError(f"{path} has no samples: {cause}")
    step_bytes = about.num_channels * encoding.sample_bytes
    zeroed = 0
    if about.tables and path.suffix.lower() == META:  # ours, and so perhaps written in flight
        zeroed = _zeroed_bytes(dataset, step_bytes * max(1, config.feed.samples))
    intact = dataset._replace(size=dataset.size - zeroed)
    spans, problems = _spans(metadata, intact, step_bytes, config)
    if zeroed:
        problems.add(f"ends in {zeroed:,} bytes of zeros, as after a power cut: they are left out")
    stream = InterleavedStream(path, dataset.file, encoding, about.num_channels, spans)
    lost = stream.length - sum(span.stop - span.start for span in spans)
    most_hours = MAX_PAUSE_HOURS if about.tables else MAX_GAP_HOURS
    if lost / max(1, config.feed.samples) / config.feed.rate_hz > most_hours * 3600:
        stream.close()
        raise InputError(f"{path}: core:global_index skips over {most_hours} hours, the limit")
    stream.sample_rate_hz = about.sample_rate
    stream.may_be_iq = False
    stream.is_searchable &= not about.tables  # ours were watched in flight
    stream.warnings += [f"{path} {problem}" for problem in sorted(problems)]
    return stream


def _zeroed_bytes(dataset: _Dataset, pulse_bytes: int) -> int:
    """Return the size of a tail of pulses that are all zeros, with the one that they begin in.

    A power cut leaves such a tail, and a receiver does not, since it has noise.
    """
    end = dataset.size
    while end:
        start = dataset.file.seek(max(0, end - (1 << 20)))
        end = start + len(dataset.file.read(end - start).rstrip(b"\0"))
        if end > start:
            break
    dataset.file.seek(0)
    if not end or dataset.size - end < pulse_bytes:
        return 0
    end += -end % 8  # the last sample may end in zero bytes of its own
    return dataset.size - (end - end % pulse_bytes)


def _metadata(path: Path) -> _Metadata:
    try:
        metadata = msgspec.json.decode(_metadata_text(path), type=_Metadata, strict=False)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid SigMF metadata: {error}") from None
    _refuse_later_format(path, metadata.about)
    metadata.captures.sort(key=lambda capture: capture.sample_start)
    return metadata


def _refuse_later_format(path: Path, about: _Global) -> None:
    for extension in about.extensions:
        if isinstance(extension, _Extension) and extension.name == EXTENSION:
            major = re.search(r"\d{1,9}", str(extension.version))
            if major and int(major[0]) > FORMAT:
                raise later_format(path, int(major[0]), FORMAT)


def _spans(
    metadata: _Metadata, dataset: _Dataset, step_bytes: int, config: BaseConfig
) -> tuple[list[Span], set[str]]:
    """Return where each capture lies in time and in the file, and what is wrong with them."""
    about, captures = metadata.about, metadata.captures or [_Capture()]
    # Indices should include core:offset, but some programs count from the start of the file.
    offset = about.offset if captures[0].sample_start >= about.offset else 0
    starts = [capture.sample_start - offset for capture in captures]
    first_index = captures[0].global_index
    # Other programs' sample counters start anywhere. Ours is zero at pulse 0.
    origin = offset if first_index is None else 0 if about.tables else first_index - starts[0]
    end_byte = dataset.byte + dataset.size - about.trailing_bytes
    spans = [Span(0, min(starts[0], max(0, end_byte - dataset.byte) // step_bytes), dataset.byte)]
    problems = set()
    if len({capture.frequency for capture in captures} - {None}) > 1:
        problems.add("changes core:frequency between captures, but radar.carrier_hz holds for all")
    byte = dataset.byte + starts[0] * step_bytes
    dates = [Date.parse(capture.datetime) for capture in captures]
    may_have_sync = about.num_channels == 2 * config.feed.channels and about.datatype[0] in "rR"
    is_continuous = config.recording.sync_channel is not None or (
        may_have_sync and config.recording.channel is None
    )
    gaps = DatedGaps(
        list(zip(dates, starts, strict=True)), config, is_continuous, MAX_GAP_HOURS * 3600
    )
    for capture, date, start, stop in zip(
        captures, dates, starts, [*starts[1:], None], strict=True
    ):
        byte += capture.header_bytes
        stored, spare = divmod(end_byte - byte, step_bytes)
        if dataset.cut_short or stored < 0 or (stop is None and spare):
            problems.add("is cut short (truncated): it has fewer samples than its metadata implies")
        count = stored if stop is None else min(stored, stop - start)
        place = spans[-1].stop if capture.global_index is None else capture.global_index - origin
        if count > 0:
            if place < spans[-1].stop:
                problems.add("has a core:global_index that goes back: captures are joined there")
                origin, place = origin + place - spans[-1].stop, spans[-1].stop
            place = gaps.place(date, place, is_fixed=capture.global_index is not None)
            spans.append(Span(place, place + count, byte))
        byte += ((stop or start) - start) * step_bytes
    return spans, problems | gaps.problems


def _metadata_text(path: Path) -> str:
    if path.suffix.lower() == META:
        with open_text(path) as file:
            text = file.read(MAX_METADATA_BYTES + 1).rstrip("\0")
    else:
        member = _member(path, META)
        if member is None:
            raise InputError(f"{path} holds no {META} file: is it cut short?")
        with reporting_damage(path, _UNREADABLE), member.file as packed:
            packed.seek(member.byte)
            stored = packed.read(min(member.size, MAX_METADATA_BYTES + 1))
        text = stored.decode("utf-8-sig", "replace")
    if len(text) > MAX_METADATA_BYTES:
        raise InputError(f"{path} has over {MAX_METADATA_BYTES >> 20} MiB of metadata, the limit")
    return text


def _open_dataset(path: Path, name: str | None) -> _Dataset | None:
    """Open the samples, or return None if they are missing. `name` is core:dataset, if stated."""
    if name and PurePosixPath(name).name != name:
        raise InputError(f"{path}: core:dataset = {name!r} must name a file in the same folder")
    if path.suffix.lower() != META:
        return _member(path, name or DATA)
    usual = [with_ending(path, DATA), with_ending(path, DATA.upper())]
    for data in filter(Path.is_file, [path.parent / name] if name else usual):
        file = open_binary(data)
        return _Dataset(file, 0, size_bytes(file))
    return None


def _member(path: Path, ending: str) -> _Dataset | None:
    """Open the archive's one file with this ending in place, if there is one."""
    with reporting_damage(path, _UNREADABLE):
        if path.suffix.lower() == ".zip":
            with zipfile.ZipFile(path) as archive:
                name = _only(path, archive.namelist(), ending)
                if name is None:
                    return None
                return _Dataset(archive.open(name), 0, archive.getinfo(name).file_size)
        members = {}
        with tarfile.open(path) as tar, suppress(tarfile.ReadError, EOFError):  # up to any cut
            for member in tar:
                if member.isfile():
                    members[member.name] = member
        if (name := _only(path, list(members), ending)) is None:
            return None
        file, byte, size = _unpacking(path), members[name].offset_data, members[name].size
        left = _surviving(file, byte + size) - byte
        return _Dataset(file, byte, left, cut_short=left < size)


def _surviving(file: File, wanted: int) -> int:
    """Count how many of the first `wanted` bytes exist, unpacking a compressed file to tell."""
    if isinstance(file, FileIO):
        return min(wanted, size_bytes(file))
    count = 0
    with suppress(EOFError):
        while count < wanted and (piece := file.read1(1 << 16)):
            count += len(piece)
    file.seek(0)
    return min(wanted, count)


def _unpacking(path: Path) -> File:
    with path.open("rb") as file:
        magic = file.read(2)
    if magic == b"\x1f\x8b":
        return gzip.open(path)
    return lzma.open(path) if magic == b"\xfd7" else open_binary(path)


def _only(path: Path, names: list[str], ending: str) -> str | None:
    # macOS adds a hidden "._" twin of each file.
    found = [name for name in names if name.endswith(ending) and "/._" not in f"/{name}"]
    if len(found) > 1:
        raise InputError(f"{path} holds {len(found)} recordings: unpack it and name one of them")
    return found[0] if found else None
