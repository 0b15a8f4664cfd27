"""A recording's files, as a power cut leaves them."""

from contextlib import closing

import numpy as np
import pytest
from msgspec.structs import replace

from onboard import load_config
from onboard.errors import InputError
from onboard.nav.fixes import Fixes
from onboard.nav.placers import LegPlacer, StoredPlacer, open_placer
from onboard.nav.stored_legs import settings_line, stretch_line
from onboard.nav.table import read_csv, write_csv
from onboard.sources.recordings.sigmf import open_sigmf
from onboard.sources.recordings.sigmf_writer import SigmfWriter

ROWS = [f"{n / 10:.2f},0.000,{n:.3f},120.500\n" for n in range(200)]
CSV = ("time_s,east_m,north_m,up_m\n" + "".join(ROWS)).encode()


@pytest.mark.parametrize("zeros", [0, 1, 4096, 1 << 20])
@pytest.mark.parametrize("lost", range(2, len(ROWS[-1]), 3))
def test_a_nav_gives_its_whole_rows_and_a_warning(tmp_path, lost, zeros):
    (path := tmp_path / "nav.csv").write_bytes(CSV[:-lost] + bytes(zeros))
    raw = read_csv(path)
    assert (len(raw.time_s), len(raw.warnings)) == (199, 1)
    assert (raw.position[:, 2] == 120.5).all()


def test_a_missing_last_newline_is_no_damage_and_a_hole_costs_only_its_rows(tmp_path):
    (path := tmp_path / "nav.csv").write_bytes(CSV[:-1])
    assert (len(read_csv(path).time_s), read_csv(path).warnings) == (200, [])
    path.write_bytes(CSV[:1024] + bytes(512) + CSV[1536:])
    raw = read_csv(path)
    assert raw.time_s[-1] == 19.9 and "zeros" in raw.warnings[0]
    assert np.allclose(raw.position[:, 1], 10 * raw.time_s)
    path.write_bytes(bytes(4096))
    with pytest.raises(InputError, match="not text"):
        read_csv(path)


def test_a_nav_whose_first_write_was_torn_starts_again(tmp_path):
    (path := tmp_path / "nav.csv").write_text("time_s,ea")
    write_csv(path, Fixes(np.arange(3.0), np.ones((3, 3)), np.zeros((3, 3))))
    assert list(read_csv(path).time_s) == [0, 1, 2]


def replayed(tmp_path, damage, nav=CSV):
    """Return the placer of a replay, and the pulses that it places, as a share of the flight's."""
    (path := tmp_path / "nav.csv").write_bytes(CSV)
    config = load_config("multirotor")
    config = replace(config, platform=replace(config.platform, nav=str(path), height_m=None))
    batch = round(config.radar.prf_hz)
    firsts, pulses = range(0, 19 * batch, batch), 19 * batch
    with closing(LegPlacer(config, pulses=pulses)) as flight:
        lines = [stretch_line(it) for first in firsts for it in flight.stretches(first, batch)]
    (legs := tmp_path / "a.legs.jsonl").write_bytes(settings_line(config) + damage(lines))
    path.write_bytes(nav)
    placer = open_placer(
        config,
        None,
        pulses=pulses,
        stored_legs=legs,
        state=None,
        on_fixes=None,
    )
    with closing(placer):
        placed = [it for first in firsts for it in placer.places(first, batch).stretches]
    return placer, sum(len(it.along_m) for it in placed) / pulses


@pytest.mark.parametrize(
    "damage",
    [
        lambda lines: b"",
        lambda lines: b"".join(lines[:5]),
        lambda lines: b"".join(lines[:5])[:-99],
        lambda lines: b"".join(lines[:5]) + bytes(4096),
        lambda lines: b"".join([*lines[:5], bytes(4096), *lines[6:]]),
    ],
)
def test_pulses_beyond_the_stored_legs_are_placed_from_the_nav(tmp_path, damage):
    placer, share = replayed(tmp_path, damage)
    assert share == 1
    assert any("afresh from the nav" in text for text in placer.warnings)


def test_whole_legs_are_replayed_and_short_ones_serve_when_the_nav_is_lost(tmp_path):
    placer, share = replayed(tmp_path, b"".join)
    assert (type(placer), placer.warnings, share) == (StoredPlacer, [], 1)
    placer, share = replayed(tmp_path, lambda lines: b"".join(lines[:5]), nav=b"")
    assert share == pytest.approx(5 / 19)
    assert "not imaged" in placer.warnings[0]


@pytest.mark.parametrize(("kept", "whole"), [(4, 4), (2.5, 2), (2, 2)])
def test_samples_that_turned_to_zeros_are_left_out(tmp_path, kept, whole):
    config = load_config("multirotor")
    with SigmfWriter(tmp_path / "a", config, np.complex64) as writer:
        writer.write(0, np.ones((4, *config.feed.shape), np.complex64))
    data = writer.data_path.read_bytes()
    writer.data_path.write_bytes(data[: int(len(data) * kept / 4)].ljust(len(data), b"\0"))
    with closing(open_sigmf(writer.meta_path, config)) as stream:
        assert stream.length == whole * config.feed.samples
        assert len(stream.warnings) == (kept < 4)
