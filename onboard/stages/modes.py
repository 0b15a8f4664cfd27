"""What each mode computes. Parts are named, not imported, so a process loads only its own."""

import msgspec


class StepNames(msgspec.Struct, frozen=True, kw_only=True):
    """Each is "module:name"."""

    step: str
    state: str
    takes: str  # the header of its input


class Mode(msgspec.Struct, frozen=True, kw_only=True):
    geometry: str
    footprint: str
    accumulate: StepNames
    focus: StepNames
    tile: StepNames


_STRIPMAP = "onboard.imaging.stripmap"

MODES = {
    "stripmap": Mode(
        geometry=f"{_STRIPMAP}.geometry:Geometry",
        footprint=f"{_STRIPMAP}.footprint:footprint",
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
}

_EXACT = "onboard.imaging.exact"

_BACKPROJECTION = msgspec.structs.replace(
    MODES["stripmap"],
    footprint=f"{_EXACT}.layout:footprint",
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
    return _BACKPROJECTION if exact else MODES[name]
