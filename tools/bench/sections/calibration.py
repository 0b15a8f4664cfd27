"""The sigma-nought of even ground, with the calibration that another flight gave."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import mkdtemp

import numpy as np
from numpy.typing import NDArray

from onboard.config.load import config_toml
from onboard.modes.registry import load_config
from onboard.profiling.flights import Unmeasured, running
from onboard.simulation.countryside import EVEN_DB
from tools.bench.report import Row

_GOAL_DB = 1.0
_REFLECTOR_M2 = 100.0
_RADAR = {
    "antenna.elevation_beamwidth_deg": 40,
    "antenna.depression_deg": 30,
    "map.range_exponent": 4,
    "simulation.scene": "even",
    "simulation.fading": True,
    "simulation.unit_range_m": 100,
    "simulation.spacing_m": 0.6,
    "simulation.noise_db": -75,
    "simulation.sway_m": 0.3,
    "simulation.duration_s": 14,
}
_FLIGHTS: dict[str, dict[str, object]] = {
    "As calibrated": {},
    "Twice as high": {"platform.height_m": 100, "image.near_m": 130, "image.far_m": 220},
    "Half as high and fast": {
        "platform.height_m": 25,
        "platform.speed_m_s": 4,
        "image.near_m": 40,
        "image.far_m": 100,
        "simulation.duration_s": 24,
    },
    "Another band, beam and taper": {
        "radar.bandwidth_hz": 150e6,
        "radar.processed_beam_deg": 12,
        "image.window": "hamming",
        "image.azimuth_resolution_m": 1.0,
    },
    "Crabbed, pitched and rocked": {
        "simulation.crab_deg": 10,
        "simulation.pitch_deg": -6,
        "simulation.rock_deg": 4,
    },
    "Four headings": {"simulation.survey_legs": 4, "simulation.duration_s": None},
    "Hills": {"map.terrain": "hills.tif"},
}
_WHOLE_BEAM = {"image.azimuth_resolution_m": None}
_SQUARE_M = 16  # large enough to average the speckle away
_PIXEL_M = 1


def measure(work: Path, quick: bool) -> Iterator[Row]:
    constant_db = _calibration_db(work)
    # By the simulator's radar equation, a square metre at the unit range echoes with a power of 1.
    error_db = constant_db + 40 * np.log10(_RADAR["simulation.unit_range_m"])
    yield Row("Error of the constant", f"{error_db:+.2f} dB")
    _write_hills(work / "hills.tif")
    for name in ["Hills"] if quick else _FLIGHTS:
        keys = _RADAR | _FLIGHTS[name] | {"map.calibration_db": constant_db}
        if "map.terrain" in keys:
            keys["map.terrain"] = str(work / "hills.tif")
        recording = _recorded(work, keys)
        for way, more in ("looks", {}), ("whole beam", _WHOLE_BEAM):
            errors_db = _errors_db(_mapped(recording, keys | more))
            low_db, high_db = np.quantile(errors_db, [0.025, 0.975])
            yield Row(
                f"{name}, {way}: error of {len(errors_db)} squares of {_SQUARE_M} m",
                f"{errors_db.mean():+.2f} dB, and 95% from {low_db:+.2f} to {high_db:+.2f} dB",
                f"within {_GOAL_DB:g} dB",
                bool(max(-low_db, high_db) <= _GOAL_DB),
            )


def _calibration_db(work: Path) -> float:
    point = {"simulation.points": [[50, 100, _REFLECTOR_M2**0.5]], "simulation.seed": 1}
    recording = _recorded(work, _RADAR | point)
    _run(
        ["tune", recording, "--reflector", 100, "--cross-section-m2", _REFLECTOR_M2], work / "tuned"
    )
    if (constant_db := load_config(work / "tuned/radar.toml").map.calibration_db) is None:
        raise Unmeasured("onboard tune found no calibration")
    return constant_db


def _recorded(work: Path, keys: dict[str, object]) -> Path:
    folder = Path(mkdtemp(dir=work))
    return _run(["simulate", _saved(folder, keys)], folder / "flight.sigmf-meta")


def _mapped(recording: Path, keys: dict[str, object]) -> Path:
    folder = Path(mkdtemp(dir=recording.parent))
    nav = {"platform.nav": str(recording.with_suffix(".nav.csv"))}
    run = _run(["replay", recording, "--config", _saved(folder, keys | nav)], folder / "run")
    return _run(["export", run, "--pixel-m", _PIXEL_M], folder / "map.tif")


def _saved(folder: Path, keys: dict[str, object]) -> Path:
    path = folder / "radar.toml"
    path.write_text(config_toml(load_config("multirotor", keys)), encoding="utf-8")
    return path


def _run(arguments: list[object], out: Path) -> Path:
    with running(arguments, out):
        return out


def _errors_db(path: Path) -> NDArray:
    """Of every square that the map fills."""
    import rasterio

    with rasterio.open(path) as file:
        power = file.read(1)
    side = _SQUARE_M // _PIXEL_M
    rows, columns = np.array(power.shape) // side
    means = power[: rows * side, : columns * side].reshape(rows, side, columns, side).mean((1, 3))
    return 10 * np.log10(means[np.isfinite(means)]) - EVEN_DB


def _write_hills(path: Path) -> None:
    """In local metres, with slopes of up to 16°, which hide nothing from the radar."""
    import rasterio

    east_m, north_m = np.meshgrid(np.arange(-599, 600, 2.0), np.arange(599, -600, -2.0))
    up_m = 7 * np.sin(east_m / 25) * np.cos(north_m / 35)
    grid = {"width": 600, "height": 600, "transform": rasterio.Affine(2, 0, -600, 0, -2, 600)}
    with rasterio.open(path, "w", driver="GTiff", count=1, dtype="float32", **grid) as file:
        file.write(up_m, 1)
