"""A profile, and its JSON file. Fields may be added, but none changes its name or meaning."""

from pathlib import Path
from typing import Annotated, Any

import msgspec

from onboard.errors import InputError
from onboard.formats.text import open_text

FORMAT = 1
MAX_CHARACTERS = 16 << 20

Amount = Annotated[float, msgspec.Meta(ge=0, le=1e15)]
Level = Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)]
Count = Annotated[int, msgspec.Meta(ge=1, le=1 << 30)]


class Cost(msgspec.Struct, frozen=True, kw_only=True):
    """What a stage, or the whole pipeline, used in one flight."""

    cpu_percent: Amount  # of one core, at real time
    memory_mib: Amount  # peak proportional set size
    latency_s: Amount | None  # the longest that an input was seen to be held
    busy_percent: Amount | None = None  # of a stage's time: less than its CPU if threads overlap


class Setting(msgspec.Struct, frozen=True, kw_only=True):
    """The outcome of one filter count, flown at real time. A mode without filters has 1."""

    filters: Count
    focus_loss_db: Level | None
    held: bool
    total: Cost  # its latency is from the last pulse to the last tile
    stages: dict[str, Cost]


class Pace(msgspec.Struct, frozen=True, kw_only=True):
    """One flight of the search for the highest pulse rate."""

    pulse_rate_hz: Amount
    late_s: Amount  # from when the last pulse was due to the last tile
    allowed_s: Amount
    held: bool


class Rate(msgspec.Struct, frozen=True, kw_only=True):
    """The outcome of the search for the highest pulse rate."""

    highest_hz: Amount | None  # None where no pace held
    paces: list[Pace]


class BoardSample(msgspec.Struct, frozen=True, kw_only=True):
    """The board's temperature, clock and throttling, read about once a second."""

    time_s: Amount
    temperature_c: Level | None
    clock_mhz: Amount | None
    near_trip: bool | None
    throttling: bool | None
    causes: tuple[str, ...]


class Verdict(msgspec.Struct, frozen=True, kw_only=True):
    """Whether the board keeps up with the config. A margin is negative where it falls short."""

    keeps_up: bool | None  # None where the measurement cannot tell
    text: str
    spare_cpu_percent: float | None  # of the busiest stage's core, or of all cores if that is less
    spare_memory_mib: float


class Profile(msgspec.Struct, frozen=True, kw_only=True):
    """The content of profile.json."""

    profile_format: int = FORMAT
    version: str  # of onboard
    board: str
    cores: Count
    config: dict[str, Any]  # as flown
    prf_hz: Annotated[float, msgspec.Meta(gt=0)]
    flight_s: Amount
    sweep: Annotated[list[Setting], msgspec.Meta(min_length=1)]
    rate: Rate
    readings: list[BoardSample]
    budget: dict[str, int | float | str]
    warnings: list[str]
    verdict: Verdict | None = None  # release 1.0 wrote none of the fields from here on
    config_name: str | None = None  # as it was given, with any --set
    quick: bool | None = None
    uncounted: list[str] = []  # work that the config asks for, and that was not flown


class _Stamp(msgspec.Struct):
    profile_format: int


def to_json(profile: Profile) -> bytes:
    return msgspec.json.format(msgspec.json.encode(profile)) + b"\n"


def read_profile(path: Path) -> Profile:
    """Read a profile from its JSON file, or from the folder that holds it."""
    file = path / "profile.json" if path.is_dir() else path
    if not file.is_file():
        raise InputError(f"no profile {file}")
    with open_text(file) as stream:
        text = stream.read(MAX_CHARACTERS + 1)
    if len(text) > MAX_CHARACTERS:
        raise InputError(f"{file} is over 16 MiB, too large for a profile")
    try:
        if msgspec.json.decode(text, type=_Stamp).profile_format > FORMAT:
            raise InputError(f"{file} was written by a later release of onboard: upgrade")
        return msgspec.json.decode(text, type=Profile)
    except (msgspec.DecodeError, RecursionError) as error:
        raise InputError(f"{file} is not a profile: {error}") from None
