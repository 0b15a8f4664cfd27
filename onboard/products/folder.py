"""The run folder, and where each thing lives in it. docs/run-folder.md describes the files."""

import json
import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from onboard.config.load import config_toml
from onboard.config.settings import BaseConfig
from onboard.errors import InputError, later_format
from onboard.formats.atomic import atomic_write, sync_folder
from onboard.formats.revisions import Revisions

FORMAT = 1
RECORDING_NAME = "recording"  # of the raw pulses and nav, before their endings
_LATEST_UTC_S = 1e11  # a date must have a year of four digits


log = logging.getLogger(__name__)


class RunFolder:
    """The paths and small files of one run. Get one from `create` or `open`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.pieces_path = path / "pieces"
        self.sheets_path = path / "sheets"
        self.solved_path = path / "solved"
        self.frames_path = path / "frames"
        self.tiles_path = path / "tiles"
        self.telemetry_path = path / "telemetry.jsonl"
        self.format_path = path / "format.json"
        self.config_path = path / "config.toml"
        self._date_path = path / "date.json"
        self._summary_path = path / "summary.json"
        self.log_paths = (  # the files that grow line by line
            self.tiles_path / "track.jsonl",
            self.tiles_path / "changes.jsonl",
            self.telemetry_path.with_suffix(".1.jsonl"),
            self.telemetry_path,
        )
        self.revisions = Revisions(self.tiles_path), Revisions(path / "relief")

    @classmethod
    def create(cls, path: str | Path, config: BaseConfig, utc_s: float | None = None) -> Self:
        """Start a run in a new or empty folder. `utc_s` is when it was flown, if that is known."""
        folder = cls(Path(path))
        try:
            folder._claim()
            folder._furnish(config, utc_s)
        except FileExistsError:
            raise InputError(
                f"{path} already exists and is not an empty folder; a run is never overwritten"
            ) from None
        except OSError as error:
            raise InputError(f"cannot create the run folder {path}: {error.strerror}") from None
        return folder

    @classmethod
    def open(cls, path: str | Path) -> Self:
        """Open a run that is finished, still going, or was cut short."""
        folder = cls(Path(path))
        try:
            version = json.loads(folder.format_path.read_bytes())["format"]
            newer = version > FORMAT
        except (FileNotFoundError, NotADirectoryError):
            cause = "it has no format.json" if folder.path.is_dir() else "there is no such folder"
            raise InputError(f"{path} is not a run folder: {cause}") from None
        except OSError as error:
            raise InputError(f"cannot read the run folder {path}: {error.strerror}") from None
        except (ValueError, LookupError, TypeError, RecursionError):
            raise InputError(f"{path} is not a run folder: format.json gives no format") from None
        if newer:
            raise later_format(path, version, FORMAT)
        for files in folder.revisions:
            files.restore()
        return folder

    def summary(self) -> dict[str, Any]:
        """The run's totals as last written, or an empty dict if there are none."""
        try:
            return dict(json.loads(self._summary_path.read_bytes()))
        except FileNotFoundError:
            return {}
        except (OSError, ValueError, TypeError, RecursionError) as error:
            log.warning("%s is damaged: %s", self._summary_path, error)
            return {}

    def write_summary(self, summary: dict[str, Any]) -> None:
        _write_text(self._summary_path, json.dumps(summary, indent=2) + "\n")
        if summary.get("ended"):  # an earlier one's name reaches the disk with the next flush
            sync_folder(self.path)

    def flown_utc_s(self) -> float | None:
        """When the flight began, in seconds since 1970, or None if that is not known."""
        try:
            utc_s = float(json.loads(self._date_path.read_bytes())["unix_time_s"])
        except (OSError, ValueError, LookupError, TypeError, RecursionError):
            return None
        return utc_s if 0 < utc_s < _LATEST_UTC_S else None

    def _claim(self) -> None:
        self.path.mkdir(parents=True, exist_ok=True)
        if any(self.path.iterdir()):
            raise FileExistsError
        self.pieces_path.mkdir()  # of two runs that both found it empty, only one gets past this

    def _furnish(self, config: BaseConfig, utc_s: float | None) -> None:
        self.tiles_path.mkdir()
        self.telemetry_path.touch()
        _write_text(self.config_path, config_toml(config))
        if utc_s is not None:
            _write_text(self._date_path, json.dumps({"unix_time_s": round(utc_s, 3)}) + "\n")
        # Last, so that a folder which opens has everything else.
        _write_text(self.format_path, json.dumps({"format": FORMAT}) + "\n")
        sync_folder(self.path)
        sync_folder(self.path.parent)


def _write_text(path: Path, text: str) -> None:
    with atomic_write(path) as file:
        file.write(text.encode())


def choose_leg(lengths_m: Mapping[int, float], wanted: int | None) -> int:
    """The number of the leg that is wanted, or else of the longest, given each leg's length."""
    if not lengths_m:
        raise InputError("there is no image: no piece of a strip was made")
    numbers = ", ".join(map(str, sorted(lengths_m)))
    if wanted is None:
        wanted = max(lengths_m, key=lambda number: lengths_m[number])
        if len(lengths_m) > 1:
            log.warning("there are legs %s; taking the longest, leg %d", numbers, wanted)
    if wanted not in lengths_m:
        raise InputError(f"there is no leg {wanted}; the legs are {numbers}")
    return wanted
