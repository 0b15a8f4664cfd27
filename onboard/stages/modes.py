"""What each mode computes. Parts are named, not imported, so a process loads only its own."""

from typing import Any

import msgspec
from msgspec.structs import replace

from onboard.errors import InputError

RELAY = "onboard.imaging.frames:Relay"  # the step of a stage that has nothing to do


class Mode(msgspec.Struct, frozen=True, kw_only=True):
    """Each text is "module:name". See docs/pipeline.md."""

    accumulate: str
    focus: str
    tile: str
    footprint: str
    survey: str
    check: str
    simulator: str
    exports: str
    picture: str | None = None  # else the .png export
    geometry: str | None = None  # with it, the budget and the governor apply
    draws_map: bool = False


def _steps(package: str) -> dict[str, Any]:
    return {
        "accumulate": f"onboard.imaging.{package}.accumulate:Accumulator",
        "focus": f"onboard.imaging.{package}.focus:Focuser",
        "footprint": f"onboard.imaging.{package}.footprint:footprint",
    }


def _mode(package: str, **parts: Any) -> Mode:
    """Every package of `imaging` has its parts under the same names, unless `parts` say not."""
    report = f"onboard.imaging.{package}.report"
    parts = {"survey": f"{report}:survey", "check": f"{report}:check"} | parts
    return Mode(**_steps(package) | parts)


_RELIEF = {
    "tile": "onboard.products.relief.tiler:Tiler",
    "exports": "onboard.products.exports.relief.formats:FORMATS",
    "picture": "onboard.products.relief.closing:draw_relief",
}
_FRAME_BY_FRAME = {"accumulate": RELAY, "tile": "onboard.products.scans.tiler:Tiler"}

MODES = {
    "stripmap": _mode(
        "stripmap",
        simulator="onboard.sources.simulated.stripmap:StripmapSimulator",
        tile="onboard.products.tiler:Tiler",
        exports="onboard.products.exports.stripmap.formats:FORMATS",
        picture="onboard.products.pictures.closing:draw_strip",
        geometry="onboard.imaging.stripmap.geometry:Geometry",
        draws_map=True,
    ),
    "landing": _mode(
        "landing",
        simulator="onboard.sources.simulated.landing:LandingSimulator",
        tile="onboard.products.landing.tiler:Tiler",
        exports="onboard.products.exports.landing.formats:FORMATS",
        picture="onboard.products.landing.closing:draw_survey",
        check="onboard.planning.landing:check",
    ),
    "monopulse": _mode(
        "monopulse", simulator="onboard.sources.simulated.monopulse:MonopulseSimulator", **_RELIEF
    ),
    "stereo": _mode(
        "stereo", simulator="onboard.sources.simulated.stereo:StereoSimulator", **_RELIEF
    ),
    "radiometer": _mode(
        "radiometer",
        simulator="onboard.sources.simulated.scans:RadiometerSimulator",
        exports="onboard.products.exports.scans.formats:RADIOMETER_FORMATS",
        **_FRAME_BY_FRAME,
    ),
    "real-beam": _mode(
        "real_beam",
        simulator="onboard.sources.simulated.scans:RealBeamSimulator",
        exports="onboard.products.exports.scans.formats:REAL_BEAM_FORMATS",
        **_FRAME_BY_FRAME,
    ),
}

_BY_BACKPROJECTION = {"stripmap": replace(MODES["stripmap"], geometry=None, **_steps("exact"))}


def mode_for(name: str, exact: bool = False) -> Mode:
    if name not in MODES:
        raise InputError(f"mode = {name!r} is not in this onboard, which has {', '.join(MODES)}")
    if exact and name not in _BY_BACKPROJECTION:
        raise InputError(f"--exact is for stripmap, and not for mode = {name!r}")
    return (_BY_BACKPROJECTION if exact else MODES)[name]
