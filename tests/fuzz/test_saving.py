"""A file gives the same result however it was saved, or a message that says what is wrong."""

import re
import zipfile
from random import Random

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_equal

from onboard.errors import InputError
from onboard.formats.missions import read_mission
from onboard.formats.polygons import read_polygons
from onboard.modes.radiometer.files import measured_beam
from onboard.modes.real_beam.pattern import cuts
from onboard.modes.registry import load_config
from onboard.nav.readers import read_raw
from onboard.sources.recordings.times import stated_timing
from tests.formats import test_polygons as fields
from tests.formats.test_missions import WAYPOINTS
from tests.nav import track_files as saved
from tests.sources.recordings import reading

TIMES_S = np.arange(300) / 20 + np.sin(np.arange(300)).round(1) / 100


def nav(path):
    raw = read_raw(path)
    return raw.time_s, raw.position, raw.attitude_rad, raw.utc_at_zero_s, raw.origin, raw.warnings


def times(path):
    return stated_timing(reading.config(times=str(path)), None).time_s(np.arange(len(TIMES_S)))


def pattern(path):
    scan = load_config("real-beam", {"scan.beam_file": str(path), "scan.beamwidth_deg": 2}).scan
    return [cut(np.arange(-4.0, 5)) for cut in cuts(scan)]


def beam(path):
    return measured_beam(load_config("radiometer", {"beam.file": str(path)}))


def mission(path):
    return vars(read_mission(path))


def table(header, rows):
    return "".join(f"{','.join(map(str, row))}\n" for row in [header.split(), *rows] if len(row))


def local(cells="5.5", names="yaw", first=""):
    return first + table(f"t east north up {names}", [(n / 2, -0.5, n, 9, cells) for n in range(4)])


def geographic(place):
    return table("t lat ns lon ew alt", [(n, place, 9) for n in range(4)])


TABLES = [
    (nav, local()),
    (nav, saved.airdata()),
    (nav, saved.px4_gps()),
    (nav, saved.px4_local()),
    (times, table("pulse time", enumerate((1e3 * TIMES_S + 0.25).round(2)))),
    (
        pattern,
        table("angle az_db el_db", [(n / 2, -0.75 * n * n, -0.5 * n * n) for n in range(-6, 7)]),
    ),
    (beam, table("", np.eye(5) + 0.25)),
    (reading.read, table("I Q", reading.noise(32, 1).view("f4").astype(float).round(4))),
]


def resaved(text, random):
    """The bytes of a comma-separated table, with a mixture of the habits of other programs."""
    separator, quote = random.choice([",", ", ", ";", "\t", "|"]), random.choice(["", '"'])
    encoding = random.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    mark = random.choice(".," if quote or "," not in separator else ".")
    minus = random.choice("-" if encoding == "cp1252" else "-−")
    case = random.choice([str, str.upper, str.title])

    def cell(text):
        if re.fullmatch(r"-?[\d.]+", text):
            text = text.replace(".", mark).replace("-", minus)
        return f"{quote}{case(text)}{quote}"

    lines = [separator.join(map(cell, line.split(","))) for line in text.splitlines()]
    lines.insert(random.randrange(len(lines)), random.choice(["", "  ", separator * 2, "# März"]))
    title = random.choice([[], ["Flug über Köln", ""], [f"sep={separator[0]}"]])
    return random.choice(["\n", "\r\n", "\r"]).join([*title, *lines, ""]).encode(encoding)


@pytest.fixture
def through(tmp_path):
    def through(read, data, name="a.csv"):
        (tmp_path / name).write_bytes(data.encode() if isinstance(data, str) else data)
        return read(tmp_path / name)

    return through


@pytest.mark.parametrize(("read", "text"), TABLES, ids=range(len(TABLES)))
def test_a_table_reads_the_same_with_any_mixture_of_habits(through, read, text):
    clean = through(read, text)
    for seed in range(20):
        assert_equal(through(read, resaved(text, Random(seed))), clean, f"with seed {seed}")


ORIGIN = local(first="# origin lat_deg=47.25 lon_deg=-8.5 alt_m=1400.5\n")
SOUTH_WEST = geographic("-33.5,,-70.25,")
ALIKE = {
    "origin with decimal commas": (nav, ORIGIN, ORIGIN.replace(",", ";").replace(".", ",")),
    "origin as a list": (nav, ORIGIN, ORIGIN.replace("5 ", "5, ").replace("1400", "1,400")),
    "origin in capitals": (nav, ORIGIN, ORIGIN.upper().replace("=", " = ")),
    "small hemispheres": (nav, SOUTH_WEST, geographic("33.5,s,70.25,w")),
    "named hemispheres": (nav, SOUTH_WEST, geographic("33.5,South,70.25,West")),
    "leading hemispheres": (nav, SOUTH_WEST, geographic("S33.5,,W 70.25,")),
    "a number sign": (nav, local(), local("Leg #3,5.5", "note yaw")),
    "an error cell": (nav, local(), local(" #N/A,5.5", "note yaw")),
    "full-width digits": (nav, local(), local().replace("0.0", "\uff10\uff0e\uff10")),
    "a title": (nav, saved.rtklib(), f"Rover\n```\n{saved.rtklib()}```\n"),
    "spaced commas": (mission, WAYPOINTS, WAYPOINTS.replace("\t", ", ")),
    "quoted items": (mission, WAYPOINTS, re.sub(r"[^\t\n]+", r'"\g<0>"', WAYPOINTS)),
}


@pytest.mark.parametrize("name", ALIKE)
def test_other_spellings_give_the_same(through, name):
    read, clean, other = ALIKE[name]
    assert_equal(through(read, other), through(read, clean))


@pytest.mark.parametrize(
    "written",
    [
        lambda time_s: f"{1e6 * time_s + 5000:,.0f}",
        lambda time_s: f"2031-05-17T14:03:{time_s:06.3f}Z",
        lambda time_s: f"14:03:{time_s:06.3f}",
    ],
)
def test_pulse_times_may_be_grouped_or_be_dates(through, written):
    text = "".join(f"{n};{written(time_s)}\n" for n, time_s in enumerate(TIMES_S))
    assert_allclose(through(times, f"pulse;time\n{text}"), TIMES_S, atol=1e-9)


def test_an_angle_that_is_no_number_is_reported(through):
    assert "'5 deg'" in through(nav, local("5 deg"))[-1][0]
    assert not through(nav, local("n/a"))[-1]


def test_every_layer_of_a_kmz_is_read(through):
    layers = fields.zipped({"doc.kml": fields.EARTH, "layers/b.kml": fields.EARTH})
    assert len(through(read_polygons, layers)) == 2


def test_an_archive_that_cannot_be_unpacked_in_pieces_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_BZIP2) as archive:
        archive.writestr("doc.kml", fields.EARTH)
    with pytest.raises(InputError, match="deflate"):
        read_polygons(tmp_path / "a.kmz")


REFUSED = {
    "write it as # origin": (nav, ORIGIN.replace(" alt_m=1400.5", "")),
    "count of days": (
        nav,
        table("t east north up", [(47985 + n / 1e5, 0, n, 9) for n in range(4)]),
    ),
    "keep its header": (nav, saved.rtklib_by_weeks().split("\n", 2)[2], "a.pos"),
    "of one form": (nav, saved.rtklib() + saved.rtklib_ecef()),
    "a spreadsheet has rewritten": (nav, saved.nmea().replace(",", ";")),
    "See line 8": (nav, saved.optitrack().replace(".", ",")),
    "line 5 is not the 12": (mission, WAYPOINTS.replace("\t115\t0.00000000", "\t115\t")),
    "line 10 is not the 12": (mission, WAYPOINTS[:-6]),
    "decimal commas": (read_polygons, re.sub(r"(?<=[87])\.", ",", fields.EARTH)),
    "1,024 in line 2": (beam, "120\t512\t120\n512\t1,024\t512\n120\t512\t120\n"),
    "1,000 in line 22": (times, "n;t\n" + "".join(f"{n};{50 * n:,}\n" for n in range(300))),
    "1,000,000 in line 251": (
        times,
        "n;t\n" + "".join(f"{n};{4000 * n:,}\n" for n in range(1, 300)),
    ),
    "100 parts": (load_config, 'a . "b c".' * 60 + "d = 1"),
}


@pytest.mark.parametrize("cause", REFUSED)
def test_what_could_be_misread_is_refused(through, cause):
    with pytest.raises(InputError, match=cause):
        through(*REFUSED[cause])
