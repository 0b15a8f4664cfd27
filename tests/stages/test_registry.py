from pkgutil import resolve_name

import msgspec
import pytest

from onboard.imaging.flow import input_type, state_type
from onboard.stages.modes import MODES, mode_for


@pytest.mark.parametrize("mode", [*MODES.values(), mode_for("stripmap", exact=True)])
def test_every_part_exists_and_every_step_names_its_types(mode):
    parts = [name for name in msgspec.structs.astuple(mode) if isinstance(name, str)]
    assert all(map(resolve_name, parts))
    for step in map(resolve_name, (mode.accumulate, mode.focus, mode.tile)):
        assert issubclass(input_type(step), msgspec.Struct)
        assert msgspec.msgpack.decode(b"\xc0", type=state_type(step)) is None
