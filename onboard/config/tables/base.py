"""What every table of the config is made from."""

from typing import Any

import msgspec


class Table(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A TOML table. Rules that join several keys go in `__post_init__` and raise ValueError."""

    def __dir__(self) -> list[str]:
        """Only the keys are public. What follows from them is for onboard's own use."""
        return list(self.__struct_fields__)


def about(description: str, **limits: Any) -> msgspec.Meta:
    """The line that the config reference shows for a key, and the key's limits."""
    return msgspec.Meta(description=description, **limits)


# In a key's annotation: it names a file, or several, counted from the config's folder.
FILE = msgspec.Meta(extra={"file": True})
