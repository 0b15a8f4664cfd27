"""Imports the libraries of the `autopilot` extra, when they are first needed."""

from importlib import import_module
from types import ModuleType

from onboard.errors import InputError


def library(name: str) -> ModuleType:
    try:
        return import_module(name)
    except ImportError:
        package = name.partition(".")[0]
        raise InputError(f"platform.nav needs {package}: install onboard[autopilot]") from None


def dialect() -> ModuleType:
    """The MAVLink messages that all autopilots share. It reads versions 1 and 2."""
    return library("pymavlink.dialects.v20.common")
