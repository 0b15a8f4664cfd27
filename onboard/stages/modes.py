"""What each mode computes. Parts are named, not imported, so a process loads only its own."""

import msgspec

from onboard.errors import InputError


class StepNames(msgspec.Struct, frozen=True, kw_only=True):
    """Each is "module:name"."""

    step: str
    state: str
    takes: str  # the header of its input


class Mode(msgspec.Struct, frozen=True, kw_only=True):
    """Each text is "module:name". See docs/modes.md."""

    accumulate: StepNames
    focus: StepNames
    tile: StepNames
    footprint: str
    survey: str
    check: str
    simulator: str
    exports: str
    picture: str | None = None  # else the .png export
    geometry: str | None = None  # with it, the budget and the governor apply
    draws_map: bool = False


RELAY = StepNames(
    step="onboard.imaging.frames:Relay",
    state="onboard.imaging.frames:Stateless",
    takes="onboard.imaging.frames:Frames",
)

RELIEF_TILER = StepNames(
    step="onboard.products.relief.tiler:Tiler",
    state="onboard.products.relief.tiler:TilerState",
    takes="onboard.imaging.relief.points:Cloud",
)

_STRIPMAP = "onboard.imaging.stripmap"
_STEREO = "onboard.imaging.stereo"
_MONOPULSE = "onboard.imaging.monopulse"
_LANDING = "onboard.imaging.landing"

MODES = {
    "stripmap": Mode(
        geometry=f"{_STRIPMAP}.geometry:Geometry",
        footprint=f"{_STRIPMAP}.footprint:footprint",
        survey=f"{_STRIPMAP}.report:survey",
        check=f"{_STRIPMAP}.report:check",
        simulator="onboard.sources.simulated.stripmap:StripmapSimulator",
        exports="onboard.products.exports.stripmap.formats:FORMATS",
        picture="onboard.products.closing:draw_strip",
        draws_map=True,
        accumulate=StepNames(
            step=f"{_STRIPMAP}.accumulate:Accumulator",
            state=f"{_STRIPMAP}.accumulate:AccumulatorState",
            takes=f"{_STRIPMAP}.headers:Pulses",
        ),
        focus=StepNames(
            step=f"{_STRIPMAP}.focus:Focuser",
            state=f"{_STRIPMAP}.focus:FocuserState",
            takes=f"{_STRIPMAP}.headers:Lines",
        ),
        tile=StepNames(
            step="onboard.products.tiler:Tiler",
            state="onboard.products.tiler:TilerState",
            takes=f"{_STRIPMAP}.headers:Piece",
        ),
    ),
    "landing": Mode(
        footprint=f"{_LANDING}.footprint:footprint",
        survey=f"{_LANDING}.report:survey",
        check="onboard.profiling.landing:check",
        simulator="onboard.sources.simulated.landing:LandingSimulator",
        exports="onboard.products.exports.landing.formats:FORMATS",
        picture="onboard.products.landing.closing:draw_survey",
        accumulate=StepNames(
            step=f"{_LANDING}.accumulate:Accumulator",
            state=f"{_LANDING}.accumulate:AccumulatorState",
            takes=f"{_STRIPMAP}.headers:Pulses",
        ),
        focus=StepNames(
            step=f"{_LANDING}.focus:Focuser",
            state=f"{_LANDING}.focus:FocuserState",
            takes=f"{_LANDING}.headers:LinePair",
        ),
        tile=StepNames(
            step="onboard.products.landing.tiler:Tiler",
            state="onboard.products.landing.tiler:TilerState",
            takes=f"{_LANDING}.headers:Section",
        ),
    ),
    "monopulse": Mode(
        footprint=f"{_MONOPULSE}.footprint:footprint",
        survey=f"{_MONOPULSE}.report:survey",
        check=f"{_MONOPULSE}.report:check",
        simulator="onboard.sources.simulated.monopulse:MonopulseSimulator",
        exports="onboard.products.exports.relief.formats:FORMATS",
        picture="onboard.products.relief.closing:draw_relief",
        accumulate=StepNames(
            step=f"{_MONOPULSE}.accumulate:Accumulator",
            state=f"{_MONOPULSE}.accumulate:AccumulatorState",
            takes=RELAY.takes,
        ),
        focus=StepNames(
            step=f"{_MONOPULSE}.focus:Focuser",
            state=f"{_MONOPULSE}.focus:FocuserState",
            takes=RELAY.takes,
        ),
        tile=RELIEF_TILER,
    ),
    "stereo": Mode(
        footprint=f"{_STEREO}.footprint:footprint",
        survey=f"{_STEREO}.report:survey",
        check=f"{_STEREO}.report:check",
        simulator="onboard.sources.simulated.stereo:StereoSimulator",
        exports="onboard.products.exports.relief.formats:FORMATS",
        picture="onboard.products.relief.closing:draw_relief",
        accumulate=StepNames(
            step=f"{_STEREO}.accumulate:Accumulator",
            state=f"{_STEREO}.accumulate:AccumulatorState",
            takes=RELAY.takes,
        ),
        focus=StepNames(
            step=f"{_STEREO}.focus:Focuser",
            state=f"{_STEREO}.focus:FocuserState",
            takes=f"{_STEREO}.view:View",
        ),
        tile=RELIEF_TILER,
    ),
}


def _framewise(package: str, simulator: str) -> Mode:
    """A mode in which each frame stands alone."""
    return Mode(
        accumulate=RELAY,
        focus=msgspec.structs.replace(RELAY, step=f"onboard.imaging.{package}.focus:Focuser"),
        tile=StepNames(
            step="onboard.products.scans.tiler:Tiler",
            state="onboard.products.map.mosaic:MosaicState",
            takes="onboard.imaging.framewise:Results",
        ),
        footprint=f"onboard.imaging.{package}.footprint:footprint",
        survey=f"onboard.imaging.{package}.report:survey",
        check=f"onboard.imaging.{package}.report:check",
        simulator=f"onboard.sources.simulated.scans:{simulator}",
        exports=f"onboard.products.exports.scans.formats:{package.upper()}_FORMATS",
    )


MODES["radiometer"] = _framewise("radiometer", "RadiometerSimulator")
MODES["real-beam"] = _framewise("real_beam", "RealBeamSimulator")

_EXACT = "onboard.imaging.exact"

_BACKPROJECTION = msgspec.structs.replace(
    MODES["stripmap"],
    footprint=f"{_EXACT}.footprint:footprint",
    accumulate=StepNames(
        step=f"{_EXACT}.accumulate:Accumulator",
        state=f"{_EXACT}.accumulate:AccumulatorState",
        takes=f"{_STRIPMAP}.headers:Pulses",
    ),
    focus=StepNames(
        step=f"{_EXACT}.focus:Focuser",
        state=f"{_EXACT}.focus:FocuserState",
        takes=f"{_EXACT}.headers:Looks",
    ),
)


def mode_for(name: str, exact: bool = False) -> Mode:
    if name not in MODES:
        raise InputError(f"mode = {name!r} is not in this onboard, which has {', '.join(MODES)}")
    if exact and name != "stripmap":
        raise InputError(f"--exact is for stripmap, and not for mode = {name!r}")
    return _BACKPROJECTION if exact else MODES[name]
