"""Reads what has changed on a run's map since a reader last asked, and the map's files."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Annotated, TypeVar

import msgspec

from onboard.formats.revisions import Revisions
from onboard.products.map.index import Change, Flown, Index, read_index

LAYER_NAME = r"[A-Za-z0-9_-]{1,64}"
FILE_NAME = rf"{LAYER_NAME}(?:\.geojson|\.png|/[0-9]{{1,2}}/[0-9]{{1,9}}/[0-9]{{1,9}}\.png)"
MAX_FILE_BYTES = 16 << 20
_BATCH_BYTES = 2 << 20  # of each list; hours of flight
_SUFFIXES = {"geojson": ".geojson", "picture": ".png"}

Entry = TypeVar("Entry")
FileName = Annotated[str, msgspec.Meta(pattern=rf"\A{FILE_NAME}\Z")]
Offset = Annotated[int, msgspec.Meta(ge=0, le=1 << 48)]


class Cursor(msgspec.Struct, frozen=True):
    """How many bytes of changes.jsonl and track.jsonl a reader has had."""

    changes: Offset | None = None  # None skips to the end
    track: Offset = 0


class News(msgspec.Struct, frozen=True, kw_only=True):
    """What was added to the map after a cursor, with the cursor to ask from next."""

    index: Index | None
    files: list[FileName]  # that changed, within tiles/
    track: list[Flown]
    cursor: Cursor
    more: bool  # a list was too long for one batch


def read_news(tiles: Path, cursor: Cursor) -> News:
    # Changes first: the index and the track are then at least as new as they are.
    path = tiles / "changes.jsonl"
    start = _end_of_lines(path) if cursor.changes is None else cursor.changes
    changes, changes_end = _entries(path, start, Change)
    track, track_end = _entries(tiles / "track.jsonl", cursor.track, Flown)
    index = read_index(tiles)
    files = {name: None for change in changes for name in _files(change, index)}
    return News(
        index=index,
        files=list(files),
        track=track,
        cursor=Cursor(changes_end, track_end),
        more=max(changes_end - start, track_end - cursor.track) >= _BATCH_BYTES,
    )


def read_file(tiles: Path, name: str) -> bytes | None:
    """Return a file of the map, or None for any other name. No link out of `tiles` is followed."""
    if not re.fullmatch(FILE_NAME, name):
        return None
    with suppress(OSError, RuntimeError):  # the latter is a loop of links
        path = (tiles / name).resolve()
        is_inside = path.is_relative_to(tiles.resolve())
        if is_inside and path.is_file() and path.stat().st_size <= MAX_FILE_BYTES:
            return Revisions(tiles).read(name)
    return None


def _files(change: Change, index: Index | None) -> list[str]:
    layer = index.layer(change.layer) if index else None
    if layer and layer.kind in _SUFFIXES:
        return [layer.name + _SUFFIXES[layer.kind]]
    return [f"{change.layer}/{zoom}/{x}/{y}.png" for zoom, x, y in change.tiles]


def _entries(path: Path, start: int, kind: type[Entry]) -> tuple[list[Entry], int]:
    """Return the whole lines from byte `start` on, and where they end. Damaged ones are skipped."""
    entries, end = [], start
    with suppress(OSError), path.open("rb") as file:
        file.seek(start)
        for line in file.readlines(_BATCH_BYTES):
            if line.endswith(b"\n"):
                end += len(line)
                with suppress(msgspec.DecodeError, UnicodeError):
                    entries.append(msgspec.json.decode(line, type=kind))
    return entries, end


def _end_of_lines(path: Path) -> int:
    with suppress(OSError), path.open("rb") as file:
        start = file.seek(max(0, path.stat().st_size - _BATCH_BYTES))
        return start + file.read().rfind(b"\n") + 1
    return 0
