"""The map that is exported: the brightness of one run or of several, merged by weight.

It lies on the first run's plane. The others are drawn on the same pixels from their own planes.
"""

import logging
import math
from operator import attrgetter
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from onboard.errors import InputError
from onboard.geometry.geodesy import to_local
from onboard.modes.stripmap.brightness import EMPTY, RunBrightness, brightness_of
from onboard.modes.stripmap.config import StripmapConfig
from onboard.modes.stripmap.courses import NothingImaged
from onboard.modes.stripmap.tile import Exposure
from onboard.products.blocks import Sums
from onboard.products.canvas import BLOCK, Canvas, bounds_of, on_other_plane, outline
from onboard.products.export import Request

Run = tuple[Request[StripmapConfig], RunBrightness]

_FARTHEST_M = 1e6  # between origins. Beyond it, a typing mistake is likelier than a survey
_RADAR_KEYS = "radar.waveform", "radar.carrier_hz", "radar.bandwidth_hz"
_SCALE_KEYS = (  # they set the scale of a map that is not calibrated
    "radar.sample_rate_hz",
    "radar.samples_per_pulse",
    "radar.pulse_s",
    "radar.prf_hz",
    "beam_deg",
    "image.far_m",
    "image.window",
    "image.azimuth_resolution_m",
    "map.range_exponent",
)
_SQUARE = 16  # pixels on a side, over which speckle is averaged to compare two runs
_LEAST_SQUARES, _MOST_STEP_DB = 16, 3.0
_SAMPLED_PIXELS = 1 << 16

log = logging.getLogger(__name__)


class JoinedBrightness:
    """The power of all that a request names. Once it is gathered, it has `shown_db` and `lines`."""

    def __init__(self, request: Request[StripmapConfig]) -> None:
        self.runs = runs = _imaged(request.each_run())
        for run in runs[1:]:
            check_joinable(runs[0], run)
        self.names = [each.folder.path.resolve().name for each, _ in runs]
        self.origin = runs[0][1].origin
        self.pixel_m = min(brightness.pixel_m for _, brightness in runs)
        for _, brightness in runs:
            brightness.pixel_m = self.pixel_m
        edges_m = [on_other_plane(it.origin, self.origin, *outline(it.bounds_m)) for _, it in runs]
        self.bounds_m = request.within_area(self.origin, bounds_of(*np.hstack(edges_m)))
        self._polygons_m = request.polygons_m(self.origin)
        self.gains_db = [0.0] * len(runs)  # that brought each run to the scale of the first
        self.shown_db = 0.0, 0.0  # the powers that are best drawn as black and as white
        self.lines: list[str] = []  # for the user
        self.covered: float | None = None  # the share of the polygons that was imaged

    def sums(self, canvas: Canvas, scratch: Path) -> Sums:
        """Gather the map in a file under `scratch`."""
        canvas = canvas.clipped(self._polygons_m) if self._polygons_m else canvas
        sums, first = Sums(scratch / "brightness"), self.runs[0][0]
        for number, (request, brightness) in enumerate(self.runs):
            # What earlier runs hold is kept apart until this one has been compared with it.
            own = Sums(scratch / "run") if sums else sums
            for block, share in brightness.shares(canvas.for_plane(self.origin, brightness.origin)):
                own.add(block, share)
            if not own and len(self.runs) > 1:
                log.warning("%s has no pixel on this map", request.folder.path)
            elif own is not sums:
                self._merge(number, own, sums, first)
            else:
                first = request
        if not sums:
            raise InputError(EMPTY)
        self._measure(sums, canvas)
        return sums

    def _merge(self, number: int, own: Sums, sums: Sums, first: Request[StripmapConfig]) -> None:
        """Add one run to those before it, and say if it is on another scale.

        It is levelled only if its settings explain the step. Otherwise the ground may have changed.
        """
        request = self.runs[number][0]
        difference = _difference(first, request)
        path, step_db = request.folder.path, _step_db(own, sums)
        if difference and not is_calibrated(request.config):
            self.gains_db[number] = -(step_db or 0.0)
            outcome = "It overlaps too little to be levelled, so its brightness may not match"
            if step_db is not None:
                outcome = f"It is levelled by {-step_db:+.1f} dB, to match where it overlaps"
            log.warning("%s has %s. %s", path, difference, outcome)
        else:
            if difference:
                log.warning("%s has %s", path, difference)
            if step_db and abs(step_db) > _MOST_STEP_DB:
                log.warning(
                    "%s is %.1f dB %s than the runs before it where they overlap: seams will show",
                    *(path, abs(step_db), "brighter" if step_db > 0 else "darker"),
                )
        gains = np.array([10 ** (self.gains_db[number] / 10), 1], np.float32)[:, None, None]
        for block in own:
            sums.add(block, own[block] * gains)
        own.discard()

    def _measure(self, sums: Sums, canvas: Canvas) -> None:
        stride, pixels, sample = max(1, len(sums) * BLOCK**2 // _SAMPLED_PIXELS), 0, []
        for mean in map(sums.mean, sums):
            pixels += len(known := mean[np.isfinite(mean)])
            sample.append(np.append(known[::stride], known.max(initial=0)))
        exposure = Exposure().after(np.concatenate(sample)[:, None], is_lit=True)
        self.shown_db = exposure.layer.legend.shown
        if canvas.clip:
            self.covered = min(pixels / max(canvas.clip.pixels(), 1), 1)
            # Rounded down, so that 100 % leaves no gap.
            self.lines = [f"Covered: {math.floor(1000 * self.covered) / 10:.1f} % of --area"]


def check_joinable(first: Run, other: Run) -> None:
    """Raise InputError, which names both runs, if they share no ground plane or no scale."""
    (request, origin), (its_request, its_origin) = (
        (it, each.origin) for it, each in (first, other)
    )
    cause = None
    if (origin is None) != (its_origin is None):
        cause = f"only {(request if origin else its_request).folder.path} has a geographic position"
    elif is_calibrated(request.config) != is_calibrated(its_request.config):
        calibrated = request if is_calibrated(request.config) else its_request
        cause = f"only {calibrated.folder.path} is calibrated, by map.calibration_db"
    elif origin and its_origin:
        apart_m = np.hypot(*to_local(origin, its_origin.lat_deg, its_origin.lon_deg))
        cause = None if apart_m <= _FARTHEST_M else f"they lie {apart_m / 1e3:,.0f} km apart"
    if cause:
        raise InputError(
            f"{its_request.folder.path} cannot be joined to {request.folder.path}: {cause}"
        )


def is_calibrated(config: StripmapConfig) -> bool:
    """Whether a run's power is sigma-nought."""
    return config.map.calibration_db is not None


def _imaged(requests: list[Request[StripmapConfig]]) -> list[Run]:
    """The runs that have something to show. A restart may have left one that has not."""
    paths = [request.folder.path.resolve() for request in requests]
    runs, causes = [], []
    for request, path in zip(requests, paths, strict=True):
        if paths.count(path) > 1:
            raise InputError(f"{request.folder.path} is named twice, and would count double")
        try:
            runs.append((request, brightness_of(request)))
        except NothingImaged as error:
            causes.append(f"{request.folder.path}: {error}")
    if not runs:
        raise InputError(". ".join(causes))
    for cause in causes:
        log.warning("left out %s", cause)
    return runs


def _difference(first: Request[StripmapConfig], other: Request[StripmapConfig]) -> str | None:
    """In words, the settings by which a run's brightness may differ from the first one's."""

    def differing(keys: tuple[str, ...]) -> str:
        pairs = ((key, *map(attrgetter(key), (other.config, first.config))) for key in keys)
        return "; ".join(
            f"{key} is {its}, against {usual}".replace("None", "not set")
            for key, its, usual in pairs
            if not _is_close(its, usual)
        )

    if radar := differing(_RADAR_KEYS):
        return f"another radar than {first.folder.path}: {radar}"
    if not is_calibrated(first.config) and (scale := differing(_SCALE_KEYS)):
        return f"another brightness scale than {first.folder.path}: {scale}"
    return None


def _is_close(one: object, other: object) -> bool:
    """Whether two figures differ by no more than tuning would move them."""
    if isinstance(one, float) and isinstance(other, float):
        return math.isclose(one, other, rel_tol=0.02)
    return one == other


def _step_db(own: Sums, sums: Sums) -> float | None:
    """How much brighter one map is than another, or None if they hardly overlap."""
    steps_db = [_steps_db(own[block], sums[block]) for block in own if block in sums]
    if sum(map(len, steps_db)) < _LEAST_SQUARES:
        return None
    return float(np.median(np.concatenate(steps_db)))


def _steps_db(one: NDArray, other: NDArray) -> NDArray:
    """The ratio of two blocks of sums, in the squares that both saw whole and about as well."""
    shape = 2, BLOCK // _SQUARE, _SQUARE, BLOCK // _SQUARE, _SQUARE
    whole = (np.minimum(one, other).reshape(shape)[1] > 0).all(axis=(1, 3))
    (total, weight), (its_total, its_weight) = (
        each.reshape(shape).mean(axis=(2, 4))[:, whole] for each in (one, other)
    )
    # The rim of a map is dim or noisy, and has little weight.
    alike = (weight < 10 * its_weight) & (its_weight < 10 * weight) & (total > 0) & (its_total > 0)
    return 10 * (np.log10(total[alike] / weight[alike]) - np.log10((its_total / its_weight)[alike]))
