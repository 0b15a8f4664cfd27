"""Makes one file from a run folder. The file's suffix picks the format."""

import errno
import pkgutil
from pathlib import Path

from onboard.errors import InputError, RunError
from onboard.products.atomic import atomic_write
from onboard.products.folder import RunFolder
from onboard.products.reader import open_leg

# Each is `write(leg: StoredLeg, file: BinaryIO)`, imported with its libraries only when used.
WRITERS = {
    ".npz": "onboard.products.npz:write_npz",
    ".png": "onboard.products.picture:write_picture",
}
_NOT_THE_USERS_MISTAKE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)


def export(folder: RunFolder, out: Path, leg: int | None = None) -> None:
    """Write one leg, by default the longest, from the pieces that are there now."""
    writer = WRITERS.get(out.suffix.lower())
    if writer is None:
        raise InputError(f"cannot export to {out}: the name must end in {' or '.join(WRITERS)}")
    stored = open_leg(folder, leg)
    try:
        if out.exists() and not out.is_file():
            raise InputError(f"cannot write {out}: it exists and is not a file")
        with atomic_write(out) as file:
            pkgutil.resolve_name(writer)(stored, file)
    except OSError as error:
        kind = RunError if error.errno in _NOT_THE_USERS_MISTAKE else InputError
        raise kind(f"cannot write {out}: {error.strerror}") from None
