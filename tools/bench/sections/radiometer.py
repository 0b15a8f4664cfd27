"""The radiometer's cost, and its errors on simulated yards and textures with the shipped scan.

A second antenna gains little here, since a beam seven steps wide loses little to skipped rows until
they are a beamwidth apart. A known scene calibrates the beam 6 to 11 times better than a point
source, where Makarova reports 2 to 3 times and at most 8. But this scene is known exactly, and a
brighter point would narrow the gap.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from onboard.config.scan import PassiveScan
from onboard.modes.radiometer.beam_estimation import blind_beam, fitted_beam
from onboard.modes.radiometer.deconvolution import restore
from onboard.modes.radiometer.focus import Focuser
from onboard.modes.radiometer.model import filled, reach_cells, shaped_beam, without_lag
from onboard.modes.radiometer.simulator import (
    clean_frame,
    drifted,
    scenes_k,
    texture_k,
    yard_k,
)
from onboard.modes.registry import load_config
from onboard.stream.step import Context
from tools.bench.report import Row, at_least
from tools.bench.shipped import frame_costs

GOAL_GAIN = 2.2
SOLVERS = "edges", "least-squares", "wiener"
SOURCE_CONTRAST_K = 160  # as much as the yard has


def measure(work: Path, quick: bool) -> Iterator[Row]:
    yield from frame_costs(work, "radiometer", quick)
    yield from figures(1 if quick else 4)


def figures(count: int) -> Iterator[Row]:
    # One way: scanning back and forth roughens the plain scan, which would flatter the rest.
    scan = replace(load_config("radiometer").scan, back_and_forth=False, solver="edges")
    rng = np.random.default_rng(0)
    scenes = [yard_k((scan.rows, scan.columns), rng) for _ in range(count)]

    def error_k(solve=restore, **changes) -> float:
        how = replace(scan, **changes)
        return _rms([solve(how, _frame(how, scene, rng)) - scene for scene in scenes])

    yield from _gains(count)
    yield from _faults(count)
    yield from _band_gains()
    for step in (3, 7, 14, 21):
        gains = {
            name: error_k(solver=name, row_step=step)
            / error_k(solver=name, row_step=step, antennas=2)
            for name in SOLVERS
        }
        result = ", ".join(f"{name} {gain:.2f}" for name, gain in gains.items())
        yield Row(f"Error of one antenna over that of two, row step {step}", result)
    yield from _beam_errors(scan, scenes, rng)


def _focused(config, frame: np.ndarray) -> tuple[dict, list[str]]:
    """The focus step's arrays for a frame, and its warnings."""
    context = Context(config.budget)
    return Focuser(config, None).results(frame, context), context.warnings


def _scenes(count: int) -> dict[str, list]:
    scan, rng = load_config("radiometer").scan, np.random.default_rng(0)
    shape = scan.rows, scan.columns
    yards = [yard_k(shape, rng) for _ in range(count)]
    return {
        "yard": yards,
        "mottled yard": [yard + (texture_k(shape, rng) - 250) / 2 for yard in yards],
        "fine texture": [texture_k(shape, rng, slope=2) for _ in yards],
        "texture": [texture_k(shape, rng) for _ in yards],
        "soft texture": [texture_k(shape, rng, slope=4) for _ in yards],
    }


def _gains(count: int) -> Iterator[Row]:
    """Each solver against the plain scan, on sound one-way scans."""
    rng, alarms, scans = np.random.default_rng(1), 0, 0
    for kind, scenes in _scenes(count).items():
        gains = {}
        for solver in ("auto", *SOLVERS):
            config = load_config(
                "radiometer", {"scan.back_and_forth": False, "scan.solver": solver}
            )
            found = [_focused(config, _frame(config.scan, scene, rng)) for scene in scenes]
            plain_k, restored_k = (
                _rms(np.subtract([arrays[name] for arrays, _ in found], scenes))
                for name in ("scan_k", "temperature_k")
            )
            gains[solver] = plain_k / restored_k
            alarms, scans = alarms + sum(bool(told) for _, told in found), scans + count
        result = ", ".join(f"{solver} {gain:.2f}" for solver, gain in gains.items())
        yield Row(f"Error below the plain scan's {plain_k:.1f} K, {kind}", result)
        if kind == "yard":
            yield at_least("Error below the plain scan, auto", gains["auto"], GOAL_GAIN, "times", 2)
    yield Row("Sound scans with a warning", f"{alarms} of {scans}")


def _faults(count: int) -> Iterator[Row]:
    """The shipped config, told nothing of a fault, against a solver that trusts the config."""
    config, rng = load_config("radiometer"), np.random.default_rng(2)
    scan, scenes = config.scan, _scenes(count)
    faults = {
        "none": lambda scene: _frame(scan, scene, rng),
        "1 % of drift": lambda scene: drifted(scan, _frame(scan, scene, rng), 0.01, rng),
        "4 times the noise": lambda scene: _frame(replace(scan, noise_k=2), scene, rng),
        "5 % zeros": lambda scene: _frame(scan, scene, rng) * (rng.random(scan.feed.shape) > 0.05),
        "a step of backlash": lambda scene: rng.normal(
            clean_frame(scan, scene, backlash_cells=1), scan.noise_k
        ),
    }
    for fault, scanned in faults.items():
        for kind in "yard", "texture":
            frames = [scanned(scene) for scene in scenes[kind]]
            found = [_focused(config, frame) for frame in frames]
            results = {
                "plain": [filled(scan, frame) for frame in frames],
                "unchecked": [restore(replace(scan, solver="edges"), frame) for frame in frames],
                "restored": [arrays["temperature_k"] for arrays, _ in found],
            }
            errors = [
                f"{name} {_rms(np.subtract(result, scenes[kind])):.1f} K"
                for name, result in results.items()
            ]
            noise_k = np.mean([arrays["noise_k"] for arrays, _ in found])
            warned = sum(bool(told) for _, told in found)
            yield Row(
                f"RMS error with {fault}, {kind}",
                f"{', '.join(errors)}; noise read as {noise_k:.2f} K; {warned} of {count} warned",
            )


def _band_gains() -> Iterator[Row]:
    bands = [{"name": "8 mm"}, {"name": "3 mm", "beamwidth_deg": 0.7}]
    config = load_config("radiometer", {"scan.back_and_forth": False, "scan.bands": bands})
    rng, scenes = np.random.default_rng(3), scenes_k(config)
    frames = [
        _frame(scan, scene, rng) for scan, scene in zip(config.band_scans, scenes, strict=True)
    ]
    arrays, _ = _focused(config, np.array(frames))
    for index, (band, scene_k) in enumerate(zip(config.scan.bands, scenes, strict=True)):
        plain_k, restored_k = (
            _rms(arrays[f"band_{name}_k"][index] - scene_k) for name in ("scan", "temperature")
        )
        yield Row(
            f"Error below the plain scan, band {band.name}", f"{plain_k / restored_k:.2f} times"
        )


def _beam_errors(scan: PassiveScan, scenes: list, rng: np.random.Generator) -> Iterator[Row]:
    """The true beam has sidelobes, and is a seventh narrower than the stated Gaussian."""
    true = shaped_beam(scan.beam_cells * 6 / 7, "airy")
    reach = reach_cells(2 * scan.beam_cells)

    def percent(beams: list) -> float:
        wanted, *found = (np.pad(beam, reach - len(beam) // 2) for beam in [true, *beams])
        return 100 * _rms(np.subtract(found, wanted)) / _rms(wanted)

    pairs = [(_frame(scan, scene, rng, true), scene) for scene in scenes]
    errors = {
        "as stated": percent([shaped_beam(scan.beam_cells)]),
        "best point source": min(
            percent([_by_point(scan, true, half, rng) for _ in scenes]) for half in range(4)
        ),
        "free": percent([fitted_beam(scan, *pair, symmetric=False) for pair in pairs]),
        "symmetric": percent([fitted_beam(scan, *pair, symmetric=True) for pair in pairs]),
        "blind": percent([blind_beam(scan, frame) for frame, _ in pairs]),
    }
    for name, error in errors.items():
        yield Row(f"RMS error of the beam, {name}", f"{error:.1f} %")


def _by_point(scan: PassiveScan, beam, half: int, rng: np.random.Generator) -> np.ndarray:
    """The scan of a small square, taken for the beam. A wider one trades noise for blur."""
    scene = np.zeros((scan.rows, scan.columns))
    middle, reach = scan.rows // 2, reach_cells(scan.beam_cells)
    square, window = (slice(middle - side, middle + side + 1) for side in (half, reach))
    scene[square, square] = SOURCE_CONTRAST_K
    seen = filled(scan, without_lag(scan, _frame(scan, scene, rng, beam)))
    return seen[window, window][::-1, ::-1] / scene.sum()


def _frame(scan: PassiveScan, scene, rng: np.random.Generator, beam=None) -> np.ndarray:
    return rng.normal(clean_frame(scan, scene, beam), scan.noise_k)


def _rms(values) -> float:
    return float(np.sqrt(np.mean(np.square(values))))
