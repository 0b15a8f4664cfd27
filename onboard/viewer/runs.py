"""Picks the run to show."""

from contextlib import suppress
from pathlib import Path

from onboard.errors import InputError, RunError
from onboard.products.folder import RunFolder
from onboard.stages.client import running


def choose_run(run: Path | None) -> RunFolder:
    """The one named, else the newest that is going, else the newest under ./runs."""
    if run is not None:
        return RunFolder.open(run)
    live = []
    for client in running():
        with suppress(RunError):  # it has just ended
            live.append(Path(client.status()["run"]))
    for folders in live, Path("runs").glob("*"):
        if marks := [mark for path in folders if (mark := RunFolder(path).format_path).is_file()]:
            return RunFolder.open(max(marks, key=lambda mark: mark.stat().st_mtime).parent)
    raise InputError("no run is going, and there is none under ./runs: name a run folder")
