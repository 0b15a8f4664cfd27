"""A streaming radar imager for small aircraft.

The names in `__all__` are the whole Python interface. Every submodule is internal.
"""

from typing import TYPE_CHECKING

from onboard.errors import InputError

if TYPE_CHECKING:
    from onboard.api import focus, focus_stream, load_config, open_run, subscribe

__all__ = ["InputError", "focus", "focus_stream", "load_config", "open_run", "subscribe"]


def __getattr__(name: str) -> object:
    """Import on first use, since every stage's process passes through this file."""
    if name not in __all__:
        raise AttributeError(f"module 'onboard' has no attribute {name!r}")
    from onboard import api

    return getattr(api, name)


def __dir__() -> list[str]:
    return list(__all__)
