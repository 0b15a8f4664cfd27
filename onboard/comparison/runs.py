"""Compares two whole runs, by judging each pair of legs that overlap and keeping the best."""

import logging
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from onboard.comparison.blocks import Blocks
from onboard.comparison.pairs import MOST_ASPECT_DEG, Findings, Pair, Standing, unjudged
from onboard.comparison.passes import ComparedRun, Pass
from onboard.comparison.spots import Spot, spots_in
from onboard.errors import InputError
from onboard.geometry.geodesy import Bounds, Origin
from onboard.products.canvas import BLOCK, Block

_CELLS_PER_PIXEL = 0.75
_MOST_CARRIER_RATIO = 1.25
_NOTABLE_SHARE = 0.1  # of the ground that could have been judged
_REASONS = {
    Standing.SEEN_ONCE: "was seen by one run only",
    Standing.OTHER_SIDE: f"was seen from directions over {MOST_ASPECT_DEG:g}° apart",
    Standing.DOUBTFUL: "is doubtful, or at an edge",
    Standing.UNREGISTERED: "could not be registered",
}
_WHY_UNREGISTERED = (
    "the ground has too few features that both runs show, or their GPS differs by too much"
)


log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Comparison:
    """What was found, on the local plane of BEFORE. It lasts as long as its scratch folder."""

    findings: Blocks  # the layers of `Findings`
    origin: Origin | None
    pixel_m: float
    bounds_m: Bounds
    areas_m2: dict[Standing, float]
    alarms_per_km2: float
    offsets_m: NDArray  # east + j north of each tie, from BEFORE to AFTER
    ground_db: float  # the brightness of ordinary ground
    least_db: tuple[float, float]  # the change that shows on half of the ground, and on 90%
    unlike_share: float  # of the judged ground, on which the stated rate does not hold
    spots: list[Spot]

    def at(self, east_m: NDArray, north_m: NDArray) -> Findings:
        """The findings at places that lie near each other."""
        return Findings(*self.findings.nearest(east_m + 1j * north_m, self.pixel_m))

    @property
    def judged_share(self) -> float:
        """The share that was judged, of the ground that either run saw."""
        return self.areas_m2[Standing.JUDGED] / sum(self.areas_m2.values())

    @property
    def expected_alarms(self) -> float:
        return self.alarms_per_km2 * self.areas_m2[Standing.JUDGED] / 1e6

    @property
    def is_rate_sound(self) -> bool:
        return self.unlike_share <= _NOTABLE_SHARE

    @property
    def came(self) -> int:
        return sum(spot.change_db > 0 for spot in self.spots)

    def figures(self) -> dict[str, float]:
        """What a file needs in order to say how far it can be trusted."""
        return {
            "judged_share": round(self.judged_share, 4),
            "judged_m2": round(self.areas_m2[Standing.JUDGED], 1),
            "false_alarms_per_km2": self.alarms_per_km2,
            "least_change_db": self.least_db[0],
            "unlike_share": round(self.unlike_share, 4),
        }

    def report(self) -> str:
        came, sizes_m = self.came, abs(self.offsets_m)
        offset_m = complex(np.median(self.offsets_m.real), np.median(self.offsets_m.imag))
        return (
            f"Offset:     AFTER lay {offset_m.real:+.1f} m east and {offset_m.imag:+.1f} m north, "
            f"and at most {sizes_m.max():.1f} m off, by {len(sizes_m):,} ties\n"
            f"Judged:     {self.areas_m2[Standing.JUDGED] / 1e4:,.2f} ha, "
            f"{self.judged_share:.0%} of the ground that either run saw\n"
            f"Not judged: {_shares_in_words(self.areas_m2) or 'under 1%'}\n"
            f"Least:      a small thing must change by {self.least_db[0]:.0f} dB to be found on "
            f"half of the judged ground, and by {self.least_db[1]:.0f} dB on 90%\n"
            f"Changes:    {came:,} came and {len(self.spots) - came:,} went. Speckle gives up to "
            f"{self.expected_alarms:.2g} false ones here, at {self.alarms_per_km2:g} per km²"
        )


def compare(
    before: ComparedRun, after: ComparedRun, alarms_per_km2: float, scratch: Path
) -> Comparison:
    """Compare two runs. If no ground can be judged it raises InputError, and not "no change"."""
    _check(before, after)
    pixel_m = float(f"{_CELLS_PER_PIXEL * max(before.cell_m, after.cell_m):.2g}")
    olds = before.passes(before.origin, pixel_m, scratch / "before")
    news = after.passes(before.origin, pixel_m, scratch / "after")
    findings, offsets = Blocks(scratch / "findings", len(Findings._fields)), []
    for each in olds:
        _mark_seen(findings, each, is_before=True)
    for each in news:
        _mark_seen(findings, each, is_before=False)
    for old, new in product(olds, news):
        pair = Pair(old, new, pixel_m)
        offsets += [pair.offsets.offsets] if pair.offsets else []
        for block, found in pair.findings(alarms_per_km2 * pixel_m**2 / 1e6):
            _keep_better(findings, block, found)

    areas_m2, bounds_m, ground_db = _totals(findings, pixel_m)
    judged_m2, lost_m2 = areas_m2[Standing.JUDGED], areas_m2[Standing.UNREGISTERED]
    if not judged_m2:
        why = f": {_WHY_UNREGISTERED}" if lost_m2 else ""
        raise InputError(f"no ground can be judged, as {_shares_in_words(areas_m2)}{why}")
    if (lost := lost_m2 / (lost_m2 + judged_m2)) > _NOTABLE_SHARE:
        log.warning(
            "%.0f%% of the ground that the runs share could not be registered, and is not judged: "
            "%s", 100 * lost, _WHY_UNREGISTERED
        )  # fmt: skip
    unlike_m2 = pixel_m**2 * sum(np.nansum(Findings(*findings[each]).unlike) for each in findings)
    if (unlike := float(unlike_m2 / judged_m2)) > _NOTABLE_SHARE:
        log.warning(
            "on %.0f%% of the judged ground the runs differ everywhere by more than speckle can, "
            "so expect more false changes than stated. Fly the same mission at the same height, "
            "with a steadier GPS", 100 * unlike
        )  # fmt: skip
    return Comparison(
        unlike_share=unlike,
        findings=findings,
        origin=before.origin,
        pixel_m=pixel_m,
        bounds_m=bounds_m,
        areas_m2=areas_m2,
        alarms_per_km2=alarms_per_km2,
        offsets_m=-1j * pixel_m * np.concatenate(offsets),
        ground_db=ground_db,
        least_db=_least_db(findings),
        spots=spots_in(findings, pixel_m),
    )


def _check(before: ComparedRun, after: ComparedRun) -> None:
    """Refuse at once what would otherwise be refused after all the geocoding."""
    if (before.origin is None) != (after.origin is None):
        placed, local = (before, after) if before.origin else (after, before)
        raise InputError(
            f"{placed.folder.path} has latitude and longitude, and {local.folder.path} is in local "
            "metres, so they cannot be laid over each other"
        )
    low_hz, high_hz = sorted(each.config.radar.carrier_hz for each in (before, after))
    if high_hz > _MOST_CARRIER_RATIO * low_hz:
        raise InputError(
            f"the runs' carriers are {low_hz / 1e9:g} and {high_hz / 1e9:g} GHz, and the same "
            "ground looks different in each band"
        )
    old, new = (each.tracks_m(before.origin).view(float).reshape(-1, 2) for each in (before, after))
    apart_m = KDTree(old).query(new)[0].min()
    if apart_m > 2 * (before.config.image.far_m + after.config.image.far_m):
        raise InputError(f"the runs share no ground: they were flown {apart_m / 1e3:,.1f} km apart")


def _mark_seen(findings: Blocks, seen: Pass, is_before: bool) -> None:
    for block in seen.layers:
        power_db = seen.layers[block][0]
        standing = np.where(np.isfinite(power_db), np.float32(Standing.SEEN_ONCE), np.nan)
        _keep_better(
            findings, block, unjudged(standing, power_db if is_before else power_db * np.nan)
        )


def _keep_better(findings: Blocks, block: Block, found: Findings) -> None:
    """Each pixel is judged by one pair only, so overlaps do not raise the false-alarm rate."""
    known = findings[block]
    is_better = found.merit > np.nan_to_num(Findings(*known).merit)
    findings[block] = np.where(is_better, found, known)


def _totals(findings: Blocks, pixel_m: float) -> tuple[dict[Standing, float], Bounds, float]:
    """The area of each standing, the rectangle that holds them all, and the median brightness."""
    counts, corners, medians_db = np.zeros(max(Standing) + 1), [], []
    for block in findings:
        found = Findings(*findings[block])
        if len(seen := np.argwhere(np.isfinite(found.merit))):
            counts += np.bincount(found.merit[tuple(seen.T)].astype(int), minlength=len(counts))
            first = np.multiply(block, BLOCK)
            corners += [first + seen.min(axis=0), first + seen.max(axis=0) + 1]
        if (judged := np.isfinite(found.verdict)).any():
            medians_db.append(np.median(found.before_db[judged]))
    if not corners:
        raise InputError("no ground can be judged, as neither run has an image")
    (top, left), (bottom, right) = (pixel_m * end(corners, axis=0) for end in (np.min, np.max))
    areas_m2 = {standing: float(counts[standing]) * pixel_m**2 for standing in Standing}
    return areas_m2, (left, -bottom, right, -top), float(np.median(medians_db or [0]))


def _least_db(findings: Blocks) -> tuple[float, float]:
    """The least change that is found on half of the judged ground, and on 90% of it."""
    edges_db = np.arange(0, 100, 0.5)
    counts = np.zeros(len(edges_db) - 1)
    for block in findings:
        least_db = Findings(*findings[block]).least_db
        counts += np.histogram(least_db[np.isfinite(least_db)].clip(0, edges_db[-1]), edges_db)[0]
    half, most = edges_db[1 + np.searchsorted(counts.cumsum() / counts.sum(), [0.5, 0.9])]
    return float(half), float(most)


def _shares_in_words(areas_m2: dict[Standing, float]) -> str:
    shares = {reason: areas_m2[each] / sum(areas_m2.values()) for each, reason in _REASONS.items()}
    return "; ".join(f"{share:.0%} {reason}" for reason, share in shares.items() if share >= 0.005)
