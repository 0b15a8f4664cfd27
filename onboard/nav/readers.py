"""Tells the format of a nav file from its content, and hands it to that format's reader."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import msgspec

from onboard.config.platform import Platform, column_pairs
from onboard.errors import InputError
from onboard.formats.text import open_text
from onboard.nav.fixes import RawFixes
from onboard.nav.logs.dataflash import DATAFLASH_MARK, read_dataflash
from onboard.nav.logs.tlog import read_tlog
from onboard.nav.logs.ulog import ULOG_MARK, read_ulog, read_ulog_tables
from onboard.nav.table import read_csv
from onboard.nav.tracks.gpx import read_gpx
from onboard.nav.tracks.nmea import NMEA_MARK, read_nmea
from onboard.nav.tracks.optitrack import OPTITRACK_MARK, read_optitrack
from onboard.nav.tracks.rtklib import RTKLIB_MARK, read_rtklib

MAX_FILE_BYTES = 2 << 30
_SNIFF_CHARACTERS = 1 << 14
_NAMES_A_POSITION = re.compile(r"\b(lat|east)", re.IGNORECASE)  # as a CSV's header does
_RESAVED_NMEA = re.compile(r'\$[A-Z]{2}GGA[;\t"]')
_PX4_LOCAL_POSITION = re.compile(
    r"^(?=.*\btimestamp\b)(?=.*\bref_lat\b)(?=.*\bxy_valid\b)", re.IGNORECASE | re.MULTILINE
)

Reader = Callable[[Path], RawFixes]


def read_raw(path: Path, platform: Platform | None = None) -> RawFixes:
    """Read a nav file as `platform` says to, or raise an InputError that names the file."""
    if not path.is_file():
        raise InputError(f"platform.nav: no file {path}")
    try:
        if path.stat().st_size > MAX_FILE_BYTES:
            raise InputError("over 2 GiB: cut it to the flight")
        raw = _read(path, column_pairs(platform.nav_columns if platform else None))
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None
    if platform and platform.nav_datum:
        origin = raw.origin and msgspec.structs.replace(raw.origin, datum=platform.nav_datum)
        return replace(raw, datum=platform.nav_datum, origin=origin, heights_from_take_off=False)
    return raw


def log_reader(path: Path) -> Reader | None:
    """Choose a flight log's reader by its first bytes or its suffix. The file need not exist."""
    suffix, head = path.suffix.lower(), b""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                head = file.read(4)
    if head.startswith(ULOG_MARK) or suffix == ".ulg":
        return read_ulog
    if head.startswith(DATAFLASH_MARK) or suffix == ".bin":
        return read_dataflash
    return read_tlog if suffix == ".tlog" else None


def _read(path: Path, stated: dict[str, str]) -> RawFixes:
    if not (reader := log_reader(path)):
        with open_text(path) as file:
            head = file.read(_SNIFF_CHARACTERS)
        if OPTITRACK_MARK.search(head):
            return read_optitrack(path, stated)
        if not (reader := _text_reader(path.suffix.lower(), head)):
            return read_csv(path, stated)
    if stated:
        raise InputError("its format fixes what its columns are: leave platform.nav_columns out")
    return reader(path)


def _text_reader(suffix: str, head: str) -> Reader | None:
    is_table = bool(_NAMES_A_POSITION.search(head))
    if head.lstrip().startswith("<") and "<gpx" in head:
        return read_gpx
    if RTKLIB_MARK.search(head) or (suffix in (".pos", ".llh") and not is_table):
        return read_rtklib
    sentence = NMEA_MARK.search(head)
    if sentence and (not is_table or f"\n{sentence[0]}" in f"\n{head}"):
        return read_nmea
    if not is_table and _RESAVED_NMEA.search(head):
        raise InputError("a spreadsheet has rewritten its NMEA sentences: use the receiver's file")
    return read_ulog_tables if _PX4_LOCAL_POSITION.search(head[:2048]) else None
