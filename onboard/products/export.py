"""Makes one file from a run folder. The file's suffix picks one of the mode's formats."""

import errno
import pkgutil
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import BinaryIO

from onboard.errors import InputError, RunError
from onboard.extras import needs_extra
from onboard.products.atomic import atomic_write
from onboard.products.exports.request import Request
from onboard.products.folder import RunFolder
from onboard.products.map.index import Bounds


@dataclass(frozen=True)
class Format:
    writer: str  # `write(request, file)` in exports/, imported with its libraries only when used
    flags: tuple[str, ...] = ()  # those that it heeds
    extra: str | None = None  # that brings its libraries


MAP_FLAGS = "--leg", "--area", "--pixel-m"
_SPELLINGS = {".tiff": ".tif", ".ntf": ".nitf", ".sicd": ".nitf"}
_NOT_THE_USERS_MISTAKE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def export(
    folder: RunFolder,
    out: Path,
    leg: int | None = None,
    area: Bounds | None = None,
    pixel_m: float | None = None,
    *,
    formats: Mapping[str, Format],
) -> None:
    """Write what the folder holds now. The file appears whole or not at all."""
    chosen = _format(formats, out)
    for flag, value in {"--leg": leg, "--area": area, "--pixel-m": pixel_m}.items():
        if value is not None and flag not in chosen.flags:
            raise InputError(f"{flag} does not apply to a {out.suffix} file")
    request, write = Request(folder, leg, area, pixel_m), _writer(chosen, out)
    try:
        if out.exists() and not out.is_file():
            raise InputError(f"cannot write {out}: it exists and is not a file")
        with atomic_write(out) as file:
            write(request, file)
    except OSError as error:
        kind = RunError if error.errno in _NOT_THE_USERS_MISTAKE else InputError
        raise kind(f"cannot write {out}: {error.strerror}") from None


def _format(formats: Mapping[str, Format], out: Path) -> Format:
    suffix = out.suffix.lower()
    if chosen := formats.get(_SPELLINGS.get(suffix, suffix)):
        return chosen
    raise InputError(f"cannot export to {out}: the name must end in {' or '.join(formats)}")


def _writer(chosen: Format, out: Path) -> Callable[[Request, BinaryIO], None]:
    with needs_extra(chosen.extra, f"a {out.suffix} file") if chosen.extra else nullcontext():
        return pkgutil.resolve_name(f"onboard.products.exports.{chosen.writer}")
