"""As for the recordings: settings, navigation, terrain, packets and what a run stores."""

import struct
from collections import Counter
from contextlib import closing, suppress
from unittest import mock

import msgspec
import numpy as np
import rasterio
from PIL import Image

from onboard.config.budget import Budget
from onboard.config.load import config_tables, shipped_configs
from onboard.formats.missions import read_mission
from onboard.formats.png import grey_png
from onboard.formats.polygons import read_polygons
from onboard.geometry import datums
from onboard.geometry.dem import Dem
from onboard.geometry.geodesy import Origin
from onboard.link import messages
from onboard.modes.landing.true_ground import HeightModel
from onboard.modes.radiometer.files import camera_picture, measured_beam
from onboard.modes.real_beam.pattern import cuts
from onboard.modes.registry import config_from_tables, load_config
from onboard.modes.stripmap.pieces import open_leg, store_piece
from onboard.nav.placers import LegPlacer, StoredPlacer
from onboard.nav.stored_legs import settings_line, stored_with, stretch_line
from onboard.pipeline.supervision import control
from onboard.products.folder import RunFolder
from onboard.products.frames import read_frame, store_frame
from onboard.profiling.results import read_profile, to_json
from onboard.sources.mmwave.cfg import read_cfg
from onboard.sources.mmwave.draft import draft_config
from onboard.sources.radios.framer import Framer
from onboard.sources.radios.gnuradio import parse_tagged
from onboard.sources.radios.link import BadPacket, Packet
from onboard.sources.radios.udp import UdpLink
from onboard.stream.step import Context
from tests.formats import test_missions as missions
from tests.formats import test_polygons as fields
from tests.fuzz.recordings import through
from tests.modes.stripmap import scenes
from tests.nav import test_logs as logs
from tests.nav import track_files as saved
from tests.profiling.examples import profile
from tests.sources.mmwave.captures import CFG
from tests.sources.radios import receiving

LEVELS = np.arange(256, dtype=np.uint8).reshape(16, 16)


def written(path, data, read):
    path.write_bytes(data)
    return through(path, read)


def toml(folder):
    return written(folder / "a.toml", shipped_configs()["landing"].read_bytes(), load_config)


def beam(path):
    settings = load_config("radiometer", {"beam.file": str(path)})
    return through(path, lambda _: measured_beam(settings))


def beam_text(folder):
    np.savetxt(folder / "a.csv", np.eye(5) + 0.5, "%g", ",")
    return beam(folder / "a.csv")


def beam_npy(folder):
    np.save(folder / "a.npy", np.eye(5))
    return beam(folder / "a.npy")


def beam_npz(folder):
    np.savez_compressed(folder / "a.npz", beam=np.eye(5))
    return beam(folder / "a.npz")


def camera(folder):
    Image.fromarray(LEVELS).save(path := folder / "a.png")
    settings = load_config("radiometer", {"camera.picture": str(path)})
    return through(path, lambda _: camera_picture(settings))


def pattern(folder):
    rows = "".join(f"{n / 2},{-0.75 * n * n},{-0.7 * n * n}\n" for n in range(-6, 7))
    changes = {"scan.beam_file": str(folder / "a.csv"), "scan.beamwidth_deg": 2}
    scan = load_config("real-beam", changes).scan

    def read(_):
        assert all(np.isfinite(cut(np.arange(-9.0, 9))).all() for cut in cuts(scan))

    return written(folder / "a.csv", f"angle,az_db,el_db\n{rows}".encode(), read)


def mmwave_cfg(folder):
    return written(folder / "a.cfg", CFG.encode(), lambda path: draft_config(read_cfg(path)))


def board_profile(folder):
    return written(folder / "a.json", to_json(profile()), read_profile)


def geoid(folder):
    def read(path):
        datums._interpolated_m.cache_clear()
        with mock.patch.object(datums, "_folders", lambda: [folder]):
            assert abs(datums.geoid_height_m(Origin(lat_deg=47, lon_deg=8, alt_m=0)) or 0) < 110

    head = struct.pack(">4d2i", -90, -180, 90, 90, 3, 4)
    return written(folder / "egm96_15.gtx", head + np.ones(12, ">f4").tobytes(), read)


def navigated(path, data):
    changes = {"platform.nav": str(path), "platform.lever_arm_m": [0.1, 0.2, 0.3]}
    settings = load_config("multirotor", changes)

    def place(_):
        for stretch in LegPlacer(settings).stretches(0, 200):
            assert np.isfinite(stretch.along_m).all() and np.isfinite(stretch.offsets_m).all()

    return written(path, data, place)


def nav_local(folder):
    rows = "".join(f"{n / 10},0.5,{n * 2},300,1,2,3\n" for n in range(20))
    header = "# origin lat_deg=47 lon_deg=8 alt_m=400\ntime,east,north,up,roll,pitch,yaw\n"
    return navigated(folder / "a.csv", (header + rows).encode())


def nav_geographic(folder):
    rows = "".join(f"2031-05-17T14:03:{n + 10}Z;{47 + n / 1e4};8.5;700\n" for n in range(12))
    return navigated(folder / "a.csv", f"time;lat;lon;alt\n{rows}".encode())


def dataflash(folder):
    return navigated(folder / "a.bin", logs.dataflash()[:3000])


def tlog(folder):
    return navigated(folder / "a.tlog", logs.tlog()[:4000])


def ulog(folder):
    return navigated(folder / "a.ulg", logs.ulog()[:3000])


def saved_by(program):
    def parser(folder):
        return navigated(folder / "a.txt", program().encode())

    parser.__name__ = program.__name__
    return parser


def stored_legs(folder):
    settings = load_config("multirotor")
    lines = [stretch_line(LegPlacer(settings).stretches(first, 3)[0]) for first in (0, 3)]

    def read(path):
        if stored_with(path, settings):
            with closing(StoredPlacer(path)) as placer:
                placer.places(0, 4)
                placer.places(4, 4)

    return written(folder / "a.legs.jsonl", settings_line(settings) + b"".join(lines), read)


def geotiff(path, read):
    place = {"crs": "EPSG:4326", "transform": rasterio.Affine(1e-3, 0, 7.99, 0, -1e-3, 47.01)}
    with rasterio.open(path, "w", "GTiff", 16, 16, 1, dtype="uint8", **place) as file:
        file.write(LEVELS, 1)
    return through(path, read)


def map_terrain(folder):
    origin = Origin(lat_deg=47, lon_deg=8, alt_m=0)
    return geotiff(folder / "a.tif", lambda path: Dem(path).relief(origin, (0, 0, 99, 99)))


def simulated_terrain(folder):
    return geotiff(folder / "a.tif", lambda path: HeightModel(path, (0, 0)).up_m(*np.eye(2)))


def geojson(folder):
    return written(folder / "a.geojson", fields.QGIS.encode(), read_polygons)


def kml(folder):
    return written(folder / "a.kml", fields.EARTH.encode(), read_polygons)


def kmz(folder):
    return written(folder / "a.kmz", fields.zipped({"doc.kml": fields.EARTH}), read_polygons)


def plan(folder):
    return written(folder / "a.plan", missions.PLAN.encode(), read_mission)


def waypoints(folder):
    return written(folder / "a.waypoints", missions.WAYPOINTS.encode(), read_mission)


def packets(sound, parse, **source):
    """One damaged packet after another, through the same framer."""
    settings = receiving.config(kind="udp", **source)
    link, framer = UdpLink(settings), Framer(settings, Counter(), [])

    def read(data):
        with suppress(BadPacket):
            framer.push(parse(link, memoryview(data)), 0.0)
        assert len(framer.pulses) < 100
        framer.pulses.clear()

    return sound, read


def _parsed_by(header):
    return lambda link, datagram: Packet(*header(link, datagram))


def udp(_):
    return packets(b"OBD1" + struct.pack("<Q", 640) + bytes(1024), _parsed_by(UdpLink._own))


def udp_dca1000(_):
    sound = struct.pack("<IIH", 3, 1024, 0) + bytes(512)
    return packets(sound, _parsed_by(UdpLink._dca1000), header="dca1000")


def gnuradio_tags(_):
    def parse(link, message):
        offset, _, payload = parse_tagged(message)
        return Packet(offset, link.decoded(payload))

    rx_time = b"\2\0\7rx_time\x0c\0\0\0\2" + struct.pack(">BQBd", 11, 5, 4, 0.5) + b"\6"
    nested = b"\2\0\1a\7\6\x0a\x08\0\0\0\2\1\0" + bytes(8) + b"\6"
    tags = b"".join(struct.pack("<Q", 64) + tag for tag in (rx_time, nested))
    return packets(struct.pack("<HBQQ", 0x5FF0, 1, 64, 2) + tags + bytes(512), parse)


def piece(folder):
    run = RunFolder.create(folder / "run", scenes.CONFIG)
    [item] = scenes.cut(scenes.clutter(4, 4), 4)
    store_piece(run, item)

    def read(_):
        for found in open_leg(run).items():
            assert found.header == item.header and (found.samples == item.samples).all()

    return through(next(run.pieces_path.rglob("*.npy")), read)


def frame(folder):
    run = RunFolder.create(folder / "run", scenes.CONFIG)
    store_frame(run, 0, {"levels": LEVELS[:2]}, Context(Budget()))
    return through(next(run.path.rglob("*.npz")), lambda _: read_frame(run, 0))


def run_format(folder):
    run = RunFolder.create(folder / "run", scenes.CONFIG)
    return through(run.path / "format.json", lambda _: RunFolder.open(run.path))


def control_request(_):
    def read(data):
        with suppress(msgspec.DecodeError, UnicodeError, RecursionError):
            request = control._decode(data)
            config_from_tables(tables, getattr(request, "values", {}))

    tables = config_tables(scenes.CONFIG)
    values = {"budget.filters": "12", "budget.swath_fraction": 0.7}
    return msgspec.msgpack.encode({"command": "set", "values": values}), read


def refusing(read):
    """The link counts a ValueError as a refused message."""

    def quietly(data):
        with suppress(ValueError):
            read(data)

    return quietly


def link_ask(_):
    ask = messages.Ask(messages.AskFile("brightness/1/2/3.png"), 600)
    return msgspec.msgpack.encode(ask), refusing(lambda data: messages.decode(data, messages.Ask))


def link_picture(_):
    return grey_png(LEVELS, {}), refusing(
        lambda data: messages.restore("a.png", messages.shrink("a.png", data, True))
    )


PARSERS = [toml, beam_text, beam_npy, beam_npz, camera, map_terrain, simulated_terrain]
PARSERS += [pattern, mmwave_cfg, board_profile, geoid]
PARSERS += [nav_local, nav_geographic, dataflash, tlog, ulog, stored_legs]
PARSERS += map(saved_by, [saved.rtklib, saved.rtklib_by_weeks, saved.rtklib_ecef, saved.nmea])
PARSERS += map(saved_by, [saved.gpx, saved.optitrack, saved.airdata, saved.litchi, saved.px4_gps])
PARSERS += map(saved_by, [saved.px4_local, saved.dataflash_dump, saved.tlog_dump])
PARSERS += [piece, frame, run_format, geojson, kml, kmz, plan, waypoints]
PARSERS += [udp, udp_dca1000, gnuradio_tags, control_request, link_ask, link_picture]
