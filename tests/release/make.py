"""Makes the stored files of a release, with the real command: python -m tests.release.make FOLDER

Stored files are never remade or edited: they stand for what users already have. A release that
stores more gets a new folder beside them.
"""

import json
import shutil
import sys
import tarfile
from pathlib import Path
from tempfile import TemporaryDirectory

import tomli_w

from onboard.config.load import config_tables
from onboard.modes.registry import MODES, keys, load_config
from tests.cli.command import call, summary
from tests.release.stored import SCENES, digest, exported

ELSEWHERE = b"/flights"  # stands in for the folder they were made in, as if they had been copied
FLOWN = "2026-06-01T12:00:00Z"
_RECORD, _COARSE = "record.enabled=true", "map.pixel_m=8"  # for fewer tiles
# The scene of each stored run, and what is set in it.
RUNS = {
    "survey": ("survey", _COARSE),
    "swaying": ("stripmap", _RECORD, _COARSE, "simulation.sway_m=0.2", "simulation.rock_deg=0.2"),
    "looks": ("looks", _RECORD, _COARSE, "image.autofocus=true", "simulation.sway_m=0.1",
              "simulation.duration_s=2", "radar.prf_hz=120", "image.far_m=130",
              "simulation.points=[[10, 110]]"),
    "frames": ("stripmap", _RECORD, _COARSE, "radar.prf_hz=40", "radar.pulses_per_frame=8",
               "radar.frame_s=0.25"),
    "landing": ("landing",),
    "circuit": ("landing", "simulation.survey_legs=2", "simulation.duration_s=",
                "landing.cell_m=2"),
    "monopulse": ("monopulse",),
    "radiometer": ("radiometer",),
    "bands": ("radiometer-bands",),
    "real-beam": ("real-beam",),
    "real-beam-flown": ("real-beam", "scan.depression_deg=14", "platform.speed_m_s=20",
                        "platform.height_m=50", "simulation.masts=[[0, 208, 15]]"),
    "stereo": ("stereo",),
}  # fmt: skip
# A value for each key that has no default, or whose default is empty.
UNSET = {
    "antenna": {"beamwidth_deg": 3, "elevation_beamwidth_deg": 36, "depression_deg": 28},
    "beam": {"file": "beam.csv", "estimate": "free", "known_scene": "board.npy"},
    "camera": {"picture": "camera.png"},
    "control": {
        "address": "tcp://127.0.0.1:5600",
        "telemetry_address": "tcp://127.0.0.1:5601",
        "secret_key": "aircraft.key_secret",
        "client_keys": ["ground.key"],
    },
    "dca1000": {"address": "127.0.0.1:4096"},
    "image": {"azimuth_resolution_m": 4},
    "link_budget": {"power_w": 2.5},
    "map": {"terrain": "heights.tif", "calibration_db": -80},
    "monopulse": {"spacing_m": 0.08, "positions_deg": [[20, 9.5]]},
    "platform": {
        "nav": "track.csv",
        "nav_offset_s": 1.5,
        "nav_columns": "time_us=stamp",
        "nav_datum": "ellipsoid",
    },
    "radar": {
        "pulse_s": 3e-7,
        "processed_beam_deg": 2,
        "pulses_per_frame": 8,
        "frame_s": 0.5,
        "sweep_bend": [0.01],
    },
    "recording": {
        "format": "ci16_le",
        "variable": "echoes",
        "channel": 1,
        "sync_channel": 0,
        "pulses_in": "columns",
        "times": "times.csv",
        "times_variable": "stamp",
    },
    "scan": {
        "array": [2, 2],
        "spacing_wavelengths": 8,
        "beam_file": "beam.csv",
        "missing_value": -1,
    },
    "simulation": {
        "points": [[10, 110, 0.5]],
        "interference_db": 10,
        "leakage_db": 20,
        "hills": [[400, 380, 130, 40]],
        "masts": [[168, 490, 20]],
        "mission": "field.plan",
        "unit_range_m": 100,
        "spacing_m": 2,
        "lakes": [[400, 600, 70]],
    },
    "source": {
        "address": "tcp://127.0.0.1:5555",
        "format": "ci16_le",
        "antenna": "RX2",
        "gain_db": 30,
        "tune_hz": 1e9,
        "clock_source": "external",
        "time_source": "external",
        "transmit_antenna": "TX/RX",
        "transmit_gain_db": 10,
    },
    "terrain": {
        "file": "site.tif",
        "shapes": [
            {"kind": "box", "east_m": 80, "north_m": 10, "width_m": 4, "length_m": 6}
            | {"height_m": 2, "heading_deg": 30, "surface": "water", "contrast_db": 3}
        ],
    },
}


_UNEVEN = "radar.pulses_per_frame", "radar.frame_s", "recording.times", "recording.times_variable"
# The keys of shared tables that a mode refuses, and keys that others exclude.
REFUSED = {
    "landing": ("radar.sweep_bend",),
    "monopulse": ("radar.sweep_bend", "radar.processed_beam_deg", *_UNEVEN),
    "radiometer": ("scan.bands", *_UNEVEN),  # which the stored run `bands` has
    "real-beam": _UNEVEN,
    "stereo": _UNEVEN,
}


def make(out, work):
    out.mkdir()
    shutil.copytree(SCENES, work, dirs_exist_ok=True)
    for name, (scene, *settings) in RUNS.items():
        flags = [word for setting in settings for word in ("--set", setting)]
        call("run", f"{scene}.toml", *flags, "--out", name, cwd=work)
    _replay_with_a_date(work / "frames/recording.sigmf-meta", work / "dated")
    for name in (*RUNS, "dated"):
        _keep(work / name, out, [["--leg", "0"], ["--leg", "1"]] if name == "survey" else [[]])
    for mode in MODES:
        (out / f"{mode}.toml").write_text(_every_key(mode), encoding="utf-8")


def _replay_with_a_date(meta, run):
    """A simulated flight has none."""
    stored = json.loads(meta.read_text())
    stored["captures"][0]["core:datetime"] = FLOWN
    meta.write_text(json.dumps(stored, indent=2))
    call("replay", meta, "--out", run)


def _keep(run, out, exports):
    arrays = {
        " ".join(flags): {name: digest(array) for name, array in exported(run, *flags).items()}
        for flags in exports
    }
    remembered = json.dumps({"summary": summary(run), "exports": arrays}, indent=1)
    (out / f"{run.name}.json").write_text(remembered + "\n", encoding="utf-8")
    _pack(run, out)


def _pack(folder, out):
    (folder / "picture.png").unlink()  # the largest file, which only people read
    for pattern in ("config.toml", "telemetry.jsonl", "*.sigmf-meta"):
        for file in folder.glob(pattern):
            file.write_bytes(file.read_bytes().replace(bytes(folder.parent), ELSEWHERE))
    with tarfile.open(out / f"{folder.name}.tar.xz", "w:xz") as archive:
        archive.add(folder, folder.name, filter=_ownerless)


def _ownerless(member):
    member.uid, member.gid, member.uname, member.gname = 0, 0, "", ""
    return member


def _every_key(mode):
    flight = {"platform.speed_m_s": 20, "platform.height_m": 50} if mode == "real-beam" else {}
    tables = config_tables(load_config(SCENES / f"{mode}.toml", flight))
    for dotted in keys(mode):
        table, _, key = dotted.partition(".")
        if not key or dotted.startswith(REFUSED.get(mode, ())):
            continue
        given = tables[table]
        if key in UNSET.get(table, {}):
            given[key] = UNSET[table][key]
        assert key.partition(".")[0] in given, f"UNSET lacks {dotted}"
    return tomli_w.dumps(tables)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        make(Path(sys.argv[1]), Path(scratch).resolve())
