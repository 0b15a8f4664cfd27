"""The track that autofocus solved: its files in a run folder, and its export as a nav CSV.

Echoes give the track's shape to millimetres, but not where it lies or which way it points. During
the flight the first seconds of each leg settle that. Afterwards the nav of the whole leg is known,
so exports move each leg to where it fits that best.
"""

import os
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.geometry.pointing import follows_attitude, lever_arm_offsets_m
from onboard.modes.stripmap.config import StripmapConfig
from onboard.nav.table import origin_line
from onboard.products.export import Request
from onboard.products.folder import RunFolder, choose_leg
from onboard.products.map.frame import Patch
from onboard.products.sheets.store import Sheets
from onboard.stream.headers import ALONG, OUTWARD, PLACE, TIME, SolvedTrack

ROW = np.dtype(
    [("time_s", "<f8"), ("lock_s", "<f8")]
    + [(name, "<f8", 3) for name in ("nav_m", "correction_m", "along", "outward")]
)
_COLUMNS = "time_s,east_m,north_m,up_m,roll_deg,pitch_deg,yaw_deg"
_LEAST_STEP_S = 1e-3


@dataclass(frozen=True)
class Alignment:
    """A rotation and a shift of the ground. Places are complex: east + 1j * north, in metres."""

    rotation: complex = 1
    shift_m: complex = 0

    @classmethod
    def of(cls, rows: NDArray) -> "Alignment":
        """Fit the alignment that brings a solved track nearest to its nav, by least squares."""
        nav_m = _level(rows["nav_m"])
        solved_m = nav_m + _level(rows["correction_m"])
        rotation = np.exp(1j * np.angle(np.vdot(solved_m - solved_m.mean(), nav_m - nav_m.mean())))
        return cls(complex(rotation), complex(nav_m.mean() - rotation * solved_m.mean()))

    def moved(self, places_m: NDArray) -> NDArray:
        return self.rotation * places_m + self.shift_m

    def source_of(self, patch: Patch) -> Patch:
        """The pixels of the leg's stored map that land on this patch."""
        first_m = (patch.first_m - self.shift_m) / self.rotation
        return Patch(
            patch.window, first_m, patch.down_m / self.rotation, patch.across_m / self.rotation
        )


def store(folder: RunFolder, leg: int, solved: SolvedTrack) -> None:
    """Write solved rows at their own places in the leg's file, so a repeat changes nothing."""
    rows, track = np.empty(len(solved.track), ROW), solved.track
    rows["time_s"], rows["nav_m"] = track[:, TIME], track[:, PLACE]
    rows["along"], rows["outward"] = track[:, ALONG], track[:, OUTWARD]
    rows["correction_m"], rows["lock_s"] = solved.correction_m, solved.lock_s
    folder.solved_path.mkdir(exist_ok=True)
    descriptor = os.open(folder.solved_path / f"leg{leg}.track", os.O_WRONLY | os.O_CREAT, 0o666)
    with os.fdopen(descriptor, "wb") as file:
        file.seek(solved.first_row * ROW.itemsize)
        file.write(rows.tobytes())


def stored_tracks(folder: RunFolder) -> dict[int, NDArray]:
    """The sound rows of each leg that has any. A full disk or a power cut may leave holes."""
    tracks = {}
    for path in folder.solved_path.glob("leg*.track"):
        if (number := path.stem.removeprefix("leg")).isdecimal():
            rows = np.fromfile(path, ROW, path.stat().st_size // ROW.itemsize)
            sound = np.isfinite(rows.view("<f8").reshape(-1, ROW.itemsize // 8)).all(axis=1)
            sound &= rows["along"].any(axis=1) & rows["outward"].any(axis=1)
            if sound.any():
                tracks[int(number)] = rows[sound]
    return dict(sorted(tracks.items()))


def alignments(tracks: dict[int, NDArray]) -> dict[int, Alignment]:
    """Align each leg that autofocus corrected. Legs that were solved together stay together."""
    found, every = {}, np.concatenate([np.empty(0, ROW), *tracks.values()])
    for leg, rows in tracks.items():
        locks_s, counts = np.unique(rows["lock_s"], return_counts=True)
        piece = every[every["lock_s"] == locks_s[counts.argmax()]]
        if piece["correction_m"].any():
            found[leg] = Alignment.of(piece)
    return found


def write_csv(request: Request[StripmapConfig], file: BinaryIO) -> None:
    """Write a nav that replays with the run's own config, allowing for its lever arm and offset."""
    tracks, platform = stored_tracks(request.folder), request.config.platform
    if not tracks:
        raise InputError(
            "a .csv file holds the track that autofocus solved, and this run has none: that "
            "needs image.autofocus and image.azimuth_resolution_m"
        )
    moves = alignments(tracks)
    if request.leg is not None:
        choose_leg(dict.fromkeys(tracks, 0.0), request.leg)
        tracks = {request.leg: tracks[request.leg]}
    table = np.vstack(
        [
            _nav_table(request.config, rows, moves.get(leg, Alignment()))
            for leg, rows in tracks.items()
        ]
    )
    latest_s = np.maximum.accumulate(table[:, 0])
    table = table[np.diff(latest_s, prepend=-np.inf) >= _LEAST_STEP_S]
    table[:, 0] += platform.nav_offset_s or 0.0
    if origin := Sheets.open(request.folder.sheets_path).grid.origin:
        file.write(origin_line(origin).encode())
    np.savetxt(file, table, "%.6f", ",", header=_COLUMNS, comments="")


def _nav_table(config: StripmapConfig, rows: NDArray, alignment: Alignment) -> NDArray:
    """Make one leg's part of the CSV, as [row, column]."""
    antenna_m = rows["nav_m"] + rows["correction_m"]
    level_m = alignment.moved(_level(antenna_m))
    antenna_m[:, 0], antenna_m[:, 1] = level_m.real, level_m.imag
    attitude_rad = _attitude_rad(config, rows["along"], rows["outward"])
    place_m = antenna_m - lever_arm_offsets_m(config.platform.lever_arm_m, attitude_rad)
    return np.column_stack([rows["time_s"], place_m, np.degrees(attitude_rad)])


def _attitude_rad(config: StripmapConfig, along: NDArray, outward: NDArray) -> NDArray:
    """[row, (roll, pitch, yaw)] of the airframe, from the axes of its antenna."""
    side = config.radar.side
    mount_rad = np.radians(config.antenna.mount_deg) if follows_attitude(config) else 0.0
    # Flying tail first reverses `along`, and the aircraft is upright.
    along = along * -np.sign(side * np.cross(along, outward)[:, 2:])
    nose = np.cos(mount_rad) * along + np.sin(mount_rad) * outward
    wing = side * (np.cos(mount_rad) * outward - np.sin(mount_rad) * along)
    roll_rad = np.arctan2(-wing[:, 2], -np.cross(nose, wing)[:, 2])
    pitch_rad = np.arctan2(nose[:, 2], np.hypot(nose[:, 0], nose[:, 1]))
    return np.column_stack([roll_rad, pitch_rad, np.arctan2(nose[:, 0], nose[:, 1]) % (2 * np.pi)])


def _level(places_m: NDArray) -> NDArray:
    return places_m[:, 0] + 1j * places_m[:, 1]
