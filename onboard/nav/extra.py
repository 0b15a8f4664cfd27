"""Imports the libraries of the `autopilot` extra, when they are first needed."""

from importlib import import_module
from types import ModuleType

from onboard.extras import needs_extra


def library(name: str) -> ModuleType:
    with needs_extra("autopilot", "reading or reaching an autopilot"):
        return import_module(name)


def dialect() -> ModuleType:
    """The MAVLink messages that all autopilots share. It reads versions 1 and 2."""
    return library("pymavlink.dialects.v20.common")
