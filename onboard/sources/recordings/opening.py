"""Picks the reader for a file."""

from pathlib import Path

from onboard.config.settings import Config
from onboard.errors import InputError
from onboard.sources.protocol import Source
from onboard.sources.recordings import sigmf_files
from onboard.sources.recordings.npy import open_npy
from onboard.sources.recordings.pulses import Pulses, choose_echoes
from onboard.sources.recordings.sigmf import open_sigmf


def open_recording(path: Path, config: Config) -> Source:
    """Check a recording against the config, and get ready to read its pulses."""
    try:
        located = sigmf_files.locate(path)
        stream = open_sigmf(located, config) if located else open_npy(path, config)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror or error}") from None
    return Pulses(choose_echoes(stream, config.recording), config)
