"""Files that are replaced again and again, of which only some versions need reach the device.

A version that is replaced before it is synced costs the device nothing. But a power cut may leave
it empty, so the last synced version keeps a second name in a folder beside, as the file's *spare*.
An empty spare says that there is no such version. A file that has no spare is synced.

One process replaces the files, another may save them, and any number may read them.
"""

import ctypes
import fcntl
import json
import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path

from onboard.formats.atomic import atomic_write, sync_together

_AT_FDCWD, _RENAME_EXCHANGE = -100, 2
_SLASH = "+"  # in a spare's name

_renameat2 = getattr(ctypes.CDLL(None, use_errno=True), "renameat2", None)


class Revisions:
    """The files under `folder`, named by their paths within it.

    Only between `begin` and `end` are versions left unsynced. Whoever calls those must `save` too.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._folder, self._spares = str(folder), f"{folder.parent}/.{folder.name}.spares"

    def begin(self) -> None:
        """Start to keep spares, if the file system can link files and exchange their names."""
        first, second = Path(self._spares, ".first"), Path(self._spares, ".second")
        try:
            first.parent.mkdir()
            first.touch()
            second.hardlink_to(first)
            second.unlink()
            second.touch()
            _exchange(str(first), str(second))
            first.unlink()
            second.unlink()
        except OSError:
            shutil.rmtree(self._spares, ignore_errors=True)

    def end(self) -> None:
        """Save every file and drop the spares, once nothing writes any more."""
        self.save(self.unsaved())
        shutil.rmtree(self._spares, ignore_errors=True)

    def replace(self, name: str, content: bytes, *, synced: bool = False) -> None:
        """Give a file new content, which readers see at once and whole."""
        path, spare = f"{self._folder}/{name}", self._spare(name)
        if not os.access(self._spares, os.F_OK):
            with atomic_write(path) as file:
                file.write(content)
            return
        partial = f"{self._spares}/.partial"
        try:
            with suppress(FileNotFoundError):  # what a killed writer left may be a spare too
                os.unlink(partial)  # noqa: PTH108
            with open(partial, "xb") as file:  # noqa: PTH123
                file.write(content)
                if synced:
                    file.flush()
                    os.fsync(file.fileno())
            with self._locked(fcntl.LOCK_EX):
                if os.access(path, os.F_OK):
                    with suppress(FileExistsError):
                        os.link(path, spare)
                    _exchange(partial, path)  # a rename over it would make ext4 write it out
                else:
                    os.close(os.open(spare, os.O_CREAT | os.O_RDONLY, 0o666))
                    os.rename(partial, path)  # noqa: PTH104
                if synced:
                    os.unlink(spare)  # noqa: PTH108
        finally:
            with suppress(OSError):
                os.unlink(partial)  # noqa: PTH108

    def unsaved(self) -> list[str]:
        """The files whose latest version may not be on the device."""
        try:
            names = os.listdir(self._spares)  # noqa: PTH208
        except OSError:
            return []
        return sorted(name.replace(_SLASH, "/") for name in names if not name.startswith("."))

    def save(self, names: Collection[str]) -> None:
        """Sync the latest version of each of these files."""
        held = {}
        try:
            for name in names:
                with suppress(FileNotFoundError):  # it is being replaced just now
                    link = Path(self._spares, f".{name.replace('/', _SLASH)}.held")
                    link.hardlink_to(self.folder / name)
                    held[name] = link
            sync_together(held.values())
            for name, link in held.items():
                link.replace(spare := Path(self._spare(name)))
                # A writer that has been stopped may hold the lock. The spare then goes next time.
                with suppress(BlockingIOError), self._locked(fcntl.LOCK_EX | fcntl.LOCK_NB):
                    if spare.samefile(self.folder / name):
                        spare.unlink()
        finally:
            for link in held.values():
                link.unlink(missing_ok=True)

    def read(self, name: str) -> bytes:
        """A file's content, or its spare's if a power cut took that. It may raise OSError."""
        with open(f"{self._folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123
            content = file.read()
        spare = self._spare(name)
        if os.access(spare, os.F_OK) and not _is_whole(name, content):
            is_own = (
                Path(spare).resolve().parent
                == self.folder.parent.resolve() / Path(self._spares).name
            )
            if not (is_own and (content := Path(spare).read_bytes())):  # no link out is followed
                raise FileNotFoundError(f"{self._folder}/{name} was lost in a power cut")
        return content

    def restore(self) -> None:
        """Put back what a power cut took, for other programs, where the folder may be written."""
        for name in self.unsaved():
            path = self.folder / name
            with suppress(OSError):
                is_inside = path.resolve() == self.folder.resolve() / name
                if is_inside and path.is_file() and not _is_whole(name, path.read_bytes()):
                    try:
                        content = self.read(name)
                    except FileNotFoundError:
                        path.unlink()
                    else:
                        with atomic_write(path) as file:
                            file.write(content)

    def _spare(self, name: str) -> str:
        return f"{self._spares}/{name.replace('/', _SLASH)}"

    @contextmanager
    def _locked(self, how: int) -> Iterator[None]:
        """Keep a spare from being dropped just as its file is replaced."""
        descriptor = os.open(self._spares, os.O_RDONLY)
        try:
            fcntl.flock(descriptor, how)
            yield
        finally:
            os.close(descriptor)


def _exchange(first: str, second: str) -> None:
    if not _renameat2:
        raise OSError("this system cannot exchange two names")
    if _renameat2(_AT_FDCWD, os.fsencode(first), _AT_FDCWD, os.fsencode(second), _RENAME_EXCHANGE):
        number = ctypes.get_errno()
        raise OSError(number, os.strerror(number), second)


def _is_whole(name: str, content: bytes) -> bool:
    """A power cut leaves a file short, or with zeros in place of some of its pages."""
    import zipfile  # here, since most processes never need them

    from onboard.formats.png import is_whole_png

    try:
        if name.endswith(".png"):
            return is_whole_png(content)
        if name.endswith(".npz"):
            return zipfile.ZipFile(BytesIO(content)).testzip() is None
        json.loads(content)
    except (ValueError, EOFError, RecursionError, zipfile.BadZipFile):
        return False
    return True
