"""Writes pulses as a SigMF recording that carries its config and is readable at every moment."""

import json
import os
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import DTypeLike, NDArray

from onboard.config.load import config_tables
from onboard.config.settings import BaseConfig, sample_rate_hz
from onboard.errors import InputError
from onboard.sources.recordings.sigmf import CONFIG_KEY, DATA, EXTENSION, FORMAT, META, with_ending

# Each capture rewrites the metadata, so further gaps are filled with NaN instead, if short.
MAX_CAPTURES = 1000
_SHORT_GAP_S = 10.0
_DATATYPES = {"complex64": "cf32_le", "float32": "rf32_le"}


class SigmfWriter:
    """Appends pulses to a recording, and starts a new capture after each gap.

    `path` has either SigMF suffix or none, and `dtype` is that of a `Source`. With `resume`, it
    goes on from the last whole pulse of a writer that was killed. It is a context manager.
    """

    def __init__(
        self, path: Path, config: BaseConfig, dtype: DTypeLike, resume: bool = False
    ) -> None:
        self.meta_path = with_ending(Path(path), META)
        self.data_path = with_ending(Path(path), DATA)
        self._dtype = np.dtype(dtype).newbyteorder("<")
        self._feed = feed = config.feed
        radar = getattr(config, "radar", None)
        self._tuning = {"core:frequency": radar.carrier_hz - radar.shift_hz} if radar else {}
        tables = config_tables(config)
        del tables["recording"]  # it describes the file that the pulses came from, not this one
        version = FORMAT if radar and radar.frames else 1
        self._global = {
            "core:datatype": _DATATYPES[self._dtype.name],
            "core:version": "1.2.0",
            "core:sample_rate": sample_rate_hz(config),
            "core:num_channels": feed.channels,
            "core:recorder": "onboard",
            "core:extensions": [{"name": EXTENSION, "version": f"{version}.0.0", "optional": True}],
            CONFIG_KEY: tables,
        }
        self._captures = {0: 0}  # from a pulse's place in the file to its number
        self._written = 0
        self._next = 0
        if resume:
            self._resume()
        else:
            self._create()

    @property
    def next_pulse(self) -> int:
        return self._next

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, first: int, samples: NDArray) -> None:
        """Append `samples[item, ...]`. Numbers skipped before `first` are lost pulses."""
        if samples.shape[1:] != self._feed.shape:
            raise ValueError(f"shape {samples.shape} is not {self._feed.layout}")
        if first < self._next:
            raise ValueError(f"pulse {first} comes after pulse {self._next - 1}")
        is_long = first - self._next > _SHORT_GAP_S * self._feed.rate_hz
        if first > self._next and (is_long or len(self._captures) < MAX_CAPTURES):
            self._captures[self._written] = first
            self._save_metadata()  # first, so that no sample on disk is ever misplaced
        elif first > self._next:
            lost = np.full((1, *self._feed.shape), np.nan, self._dtype)
            for _ in range(first - self._next):
                self._append(lost)
        self._append(samples)
        self._next = first + len(samples)

    def close(self) -> None:
        if not self._data.closed:
            with self._data:
                os.fsync(self._data.fileno())

    def _append(self, samples: NDArray) -> None:
        interleaved = np.moveaxis(samples, 1, -1) if self._feed.channels > 1 else samples
        self._data.write(np.ascontiguousarray(interleaved, self._dtype).data)
        self._data.flush()
        self._written += len(samples)

    def _create(self) -> None:
        for path in (self.meta_path, self.data_path):
            if os.path.lexists(path):
                raise InputError(f"{path} already exists, and a recording is never overwritten")
        try:
            self.data_path.parent.mkdir(parents=True, exist_ok=True)
            self._data = self.data_path.open("xb")
            self._save_metadata()
        except OSError as error:
            raise InputError(f"cannot write {self.data_path}: {error.strerror}") from None

    def _resume(self) -> None:
        samples = self._feed.samples
        item_bytes = self._feed.channels * samples * self._dtype.itemsize
        self._data = self.data_path.open("ab")
        self._written = self._data.tell() // item_bytes
        self._data.truncate(self._written * item_bytes)
        if self._written:
            self._captures = {
                capture["core:sample_start"] // samples: capture["core:global_index"] // samples
                for capture in json.loads(self.meta_path.read_bytes())["captures"]
                if capture["core:sample_start"] < self._written * samples
            }
            place, number = max(self._captures.items())
            self._next = number + self._written - place
        self._save_metadata()

    def _save_metadata(self) -> None:
        captures = [
            {
                "core:sample_start": place * self._feed.samples,
                "core:global_index": int(number) * self._feed.samples,
                **self._tuning,
            }
            for place, number in self._captures.items()
        ]
        draft = self.meta_path.with_name(f".{self.meta_path.name}.part")
        with draft.open("w", encoding="utf-8") as file:
            metadata = {"global": self._global, "captures": captures, "annotations": []}
            file.write(json.dumps(metadata, indent=2) + "\n")
            file.flush()
            os.fsync(file.fileno())
        draft.replace(self.meta_path)
