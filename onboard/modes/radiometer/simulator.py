"""A simulated radiometer: a scene of brightness temperatures, and what its antennas record."""

import math

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray
from scipy import fft, ndimage

from onboard.config.scan import PassiveScan
from onboard.modes.radiometer.config import RadiometerConfig
from onboard.modes.radiometer.files import band_beams, known_scene_k
from onboard.modes.radiometer.model import in_turn
from onboard.sources.simulated import StillScan

_RECEIVER_K = 500.0  # its own noise, which the gain multiplies too
_WARMEST_K = 280.0
_COARSEST = 0.03  # of the highest frequency: below it, texture grows no stronger


def yard_k(shape: tuple[int, int], rng: Generator) -> NDArray:
    """Warm ground with a road, and cooler roofs and ponds at any angle."""
    rows, columns = shape
    place = np.add.outer(1j * np.arange(rows), np.arange(columns))
    size = max(shape)
    scene_k = 272 + 10 * place.imag / rows
    road = (place - place.mean()) * np.exp(1j * rng.uniform(0, np.pi))
    scene_k[abs(road.imag - 0.06 * size * np.sin(5 * road.real / size)) < 0.022 * size] = 235
    for index in range(12):
        middle = complex(*(rng.uniform(0.08, 0.92, 2) * (columns, rows)))
        turned = (place - middle) * np.exp(1j * rng.uniform(0, np.pi))
        along, across = np.abs([turned.real, turned.imag]) / rng.uniform(0.03, 0.1, (2, 1, 1))
        distance = np.maximum(along, across) if index % 3 else np.hypot(along, across)
        scene_k[distance < size] = rng.uniform(120, 250)
    return scene_k


def texture_k(shape: tuple[int, int], rng: Generator, slope: float = 3.0) -> NDArray:
    """Natural ground: mottling of 20 K RMS, whose power falls as frequency to this power."""
    frequency = np.hypot.outer(*(np.arange(size) / size for size in shape))
    waves = rng.normal(size=shape) * (frequency**2 + _COARSEST**2) ** (-slope / 4)
    waves[0, 0] = 0
    mottling = fft.idctn(waves, norm="ortho")
    return 250 + 20 * mottling / (mottling.std() or 1)


def scenes_k(config: RadiometerConfig) -> list[NDArray]:
    """What each band sees. Bands share the outlines, but not each surface's temperature."""
    if (scene_k := known_scene_k(config)) is None:
        make = texture_k if config.simulation.scene == "texture" else yard_k
        rng = np.random.default_rng(config.simulation.seed)
        scene_k = make((config.scan.rows, config.scan.columns), rng)
    cooling_k = np.maximum(_WARMEST_K - scene_k, 0)
    return [
        scene_k + 0.4 * cooling_k * np.sin(band * cooling_k / 40) ** 2
        for band in range(len(config.band_scans))
    ]


def drifted(scan: PassiveScan, frame_k: NDArray, share: float, rng: Generator) -> NDArray:
    """The frame through a gain that wanders at random, by this RMS share of itself."""
    walk = rng.normal(size=(frame_k.size // scan.positions, scan.positions)).cumsum(axis=1)
    walk -= walk.mean(axis=1, keepdims=True)
    walk /= np.maximum(walk.std(axis=1, keepdims=True), 1e-9)
    return frame_k + (frame_k + _RECEIVER_K) * share * in_turn(scan, walk.reshape(frame_k.shape))


def clean_frame(
    scan: PassiveScan, scene_k: NDArray, beam: NDArray | None = None, backlash_cells: float = 0.0
) -> NDArray:
    """The frame that a scan of this scene gives without noise. The scene's edges go on outward.

    It shares no code with the model in `model`, so that each checks the other.
    """
    if beam is None:
        sigma = scan.beam_cells / math.sqrt(8 * math.log(2))
        seen_k = ndimage.gaussian_filter(scene_k, sigma, mode="nearest")
    else:
        seen_k = ndimage.correlate(scene_k, beam, mode="nearest")
    frame = np.array([view[:: scan.row_step] for view in (seen_k, seen_k.T)[: scan.antennas]])
    backward = slice(1, None, 2) if scan.back_and_forth else slice(0)
    frame[:, backward] = frame[:, backward, ::-1]
    if backlash_cells:  # each line trails by half of it
        frame = ndimage.shift(frame, (0, 0, backlash_cells / 2), mode="nearest")
    for column in range(1, scan.columns):
        frame[..., column] += scan.lag_share * (frame[..., column - 1] - frame[..., column])
    frame[:, backward] = frame[:, backward, ::-1]
    return frame.reshape(scan.feed.shape)


class RadiometerSimulator(StillScan):
    """The source of frames. It uses `beam.known_scene` and `beam.file` where they are given."""

    def __init__(self, config: RadiometerConfig, seconds: float | None = None) -> None:
        scans = config.band_scans
        clean = [
            clean_frame(scan, scene_k, beam, scan.backlash_cells)
            for scan, scene_k, beam in zip(scans, scenes_k(config), band_beams(config), strict=True)
        ]
        noise_k = np.repeat([scan.noise_k for scan in scans], config.scan.antennas)[:, None, None]
        super().__init__(config.feed, config.simulation, seconds, np.array(clean), noise_k)
