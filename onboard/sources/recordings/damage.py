"""Turns a library's failure to parse a file into a message about that file."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from onboard.errors import InputError


@contextmanager
def reporting_damage(path: Path, verdict: str = "is damaged") -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # damage surfaces as whatever the library trips over
        cause = str(error).partition("\n")[0].rstrip(":")[:100] or type(error).__name__
        raise InputError(f"{path} {verdict}: {cause}") from None
