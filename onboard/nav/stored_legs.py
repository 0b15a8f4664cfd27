"""The format of recording.legs.jsonl, which holds the places that a flight gave its pulses.

A live leg depends on when each fix arrived, which the fixes themselves do not tell, so a replay
needs this file to give the same image. It has a line of JSON for the settings, and then one for
each stretch. See docs/run-folder.md.
"""

from collections.abc import Generator
from pathlib import Path
from typing import NamedTuple

import msgspec
import numpy as np

from onboard.config.settings import RadarConfig
from onboard.errors import InputError, later_format
from onboard.geometry.leg import Leg, Stretch

FORMAT = 2  # for curves and uneven pulses, which a reader of format 1 would take as plain
LEGS_ENDING = ".legs.jsonl"  # beside a recording that was made in flight


class _Stamp(msgspec.Struct):
    format: int


class _Settings(msgspec.Struct, omit_defaults=True):
    """The settings that the places depend on. With others, the legs must be found again."""

    prf_hz: float
    nav: str | None
    nav_offset_s: float | None
    lever_arm_m: tuple[float, float, float]
    height_m: float | None
    speed_m_s: float | None
    curved: bool = False  # the legs were cut for looks, and may be too wide for the whole beam
    frames: tuple[int, float] | None = None
    times: tuple[str | None, str | None] = (None, None)


class _Stored(msgspec.Struct, omit_defaults=True):
    leg: Leg
    first: int
    along_m: list[float]
    step_m: list[float]
    offsets_m: list[tuple[float, float]] | None = None
    attitude_rad: list[tuple[float | None, float | None, float | None]] | None = None  # NaN is null
    course_rad: list[float] | None = None
    time_s: list[float] | None = None
    weights: list[float] | None = None
    doubtful: bool = False
    closes: bool = False


def settings_line(config: RadarConfig) -> bytes:
    """Return the first line of the file."""
    platform, curved = config.platform, bool(config.image.azimuth_resolution_m)
    times = config.recording.times, config.recording.times_variable
    settings = _Settings(
        prf_hz=config.radar.prf_hz,
        nav=platform.nav and Path(platform.nav).name,
        nav_offset_s=platform.nav_offset_s,
        lever_arm_m=platform.lever_arm_m,
        height_m=platform.height_m,
        speed_m_s=platform.speed_m_s,
        curved=curved,
        frames=config.radar.frames,
        times=times,
    )
    version = FORMAT if curved or config.radar.frames or any(times) else 1
    return msgspec.json.encode({"format": version} | msgspec.to_builtins(settings)) + b"\n"


def stretch_line(stretch: Stretch) -> bytes:
    return msgspec.json.encode(stretch, enc_hook=np.ndarray.tolist) + b"\n"


def stored_with(path: Path, config: RadarConfig) -> bool:
    """Say whether the file exists and was made with these settings. Refuse a later format."""
    try:
        with path.open("rb") as file:
            lines = file.readline(1 << 16), settings_line(config)
        if (version := msgspec.json.decode(lines[0], type=_Stamp).format) <= FORMAT:
            stored, wanted = (msgspec.json.decode(line, type=_Settings) for line in lines)
            return wanted in (stored, msgspec.structs.replace(stored, curved=True))
    except (OSError, ValueError, msgspec.DecodeError, RecursionError):
        return False
    raise later_format(path, version, FORMAT)


def is_whole(line: bytes) -> bool:
    """Say whether a line was spared by crashes and power cuts, which tear it or leave zeros."""
    return line.endswith(b"\n") and b"\0" not in line


class Reach(NamedTuple):
    """How far the stored legs go."""

    stop: int  # the pulse after the last that they place
    is_between_legs: bool  # they end with a whole line, and leave no leg open


def stored_reach(path: Path) -> Reach:
    """Find where the whole lines of the file end."""
    last, number, is_torn = None, 1, False
    with path.open("rb") as file:
        file.readline()
        for line in file:
            if is_torn := not is_whole(line):
                break
            last, number = line, number + 1
    if last is None:
        return Reach(0, not is_torn)
    stretch = _stretch(last, path, number)
    return Reach(stretch.stop, stretch.closes and not is_torn)


def read_stretches(path: Path) -> Generator[Stretch, None, None]:
    """Yield the stored stretches in order, reading the file as they are asked for."""
    with path.open("rb") as file:
        file.readline()
        for number, line in enumerate(file, 2):
            if not is_whole(line):
                return
            yield _stretch(line, path, number)


def _array(values: list | None, *shape: int) -> np.ndarray | None:
    return None if values is None else np.array(values, float).reshape(shape)


def _stretch(line: bytes, path: Path, number: int) -> Stretch:
    try:
        stored = msgspec.json.decode(line, type=_Stored)
        pulses = len(stored.along_m)
        return Stretch(
            leg=stored.leg,
            first=stored.first,
            along_m=np.array(stored.along_m),
            step_m=np.reshape(stored.step_m, pulses),
            offsets_m=_array(stored.offsets_m, pulses, 2),
            attitude_rad=_array(stored.attitude_rad, pulses, 3),
            course_rad=_array(stored.course_rad, pulses),
            time_s=_array(stored.time_s, pulses),
            weights=_array(stored.weights, pulses),
            doubtful=stored.doubtful,
            closes=stored.closes,
        )
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        raise InputError(
            f"{path} is damaged at line {number}: {error}. Move it away, and the "
            "legs are found from the nav"
        ) from None
