"""Finds where the ground of one image lies in another, by an offset that varies over the map.

Squares of the first image are sought in the second by correlation. Each match that is clear, and
that its neighbours bear out, is a tie. Places and offsets are in pixels, as row + j column.
"""

from collections.abc import Callable, Iterable
from itertools import product

import numpy as np
from numpy.typing import NDArray
from scipy import fft, ndimage
from scipy.spatial import KDTree

from onboard.comparison.blocks import Window
from onboard.comparison.detection import SLACK
from onboard.products.canvas import BLOCK, Block

Reader = Callable[[Window], NDArray]  # gives power in dB, and NaN where it is unknown

_SIDES = 128, 64  # of a square. The smaller is for a map that has too few of the larger
_LEAST_TIES = 3
_LEAST_KNOWN = 0.25  # of a square
_DETAIL = 1.0, 5.0  # the widths of the Gaussians between which an image's detail is kept
_LEAST_SCORE = 6.0  # deviations of the correlation
_LEAST_LEAD = 1.4  # over the next peak. A straight edge or a row of like things gives less
_PEAK = 4  # pixels, on each side
_NEIGHBOURS = 12
_STRAIN = 0.02  # the most that the offset may change, for each pixel of distance
_SHORT_BLOCKS = 3  # a side. A map within this is short, and may be matched whole
_FEW_TIES = 6
_SMALL_SIDE, _SMALL_SEARCH = 32, 6  # of the squares that follow a match of the whole
_LEAST_LIKENESS = 0.5  # the correlation coefficient of such a square
_REACH = 4  # squares, from the nearest tie


class Offsets:
    """The offset at any place, by a plane that is fitted to the nearest ties."""

    def __init__(self, places: NDArray, offsets: NDArray, side: int) -> None:
        self.places, self.offsets, self._side = places, offsets, side
        self._tree = KDTree(_as_points(places))
        near, weights = self._near(places, own=True)
        self._misses = abs(self._fitted(places, near, weights) - offsets)

    def at(self, places: NDArray) -> tuple[NDArray, NDArray]:
        """The offsets, and whether each is good to `SLACK`.

        That needs a tie nearby, and ties that their neighbours predict well.
        """
        near, weights = self._near(places)
        miss = (weights * self._misses[near]).sum(axis=-1)
        is_near = abs(self.places[near[..., 0]] - places) < _REACH * self._side
        return self._fitted(places, near, weights), is_near & (miss < SLACK)

    def _near(self, places: NDArray, own: bool = False) -> tuple[NDArray, NDArray]:
        """The nearest ties and their weights. A tie's `own` place leaves that tie out."""
        ranks = np.arange(1 + own, min(_NEIGHBOURS, len(self.places)) + 1)
        distances, near = self._tree.query(_as_points(places), ranks)
        weights = (1 + (distances / self._side) ** 2) ** -3
        return near, weights / weights.sum(axis=-1, keepdims=True)

    def _fitted(self, places: NDArray, near: NDArray, weights: NDArray) -> NDArray:
        apart = (self.places[near] - places[..., None]) / self._side
        terms = np.stack([np.ones(apart.shape), apart.real, apart.imag], axis=-2)
        weighted = terms * weights[..., None, :]
        # The slopes are damped, since ties in one row say nothing of the slope across it.
        normal = weighted @ terms.swapaxes(-1, -2) + np.diag([0, 0.03, 0.03])
        return np.linalg.solve(normal, weighted @ self.offsets[near][..., None])[..., 0, 0]


def register(before: Reader, after: Reader, blocks: Iterable[Block], search: int) -> Offsets | None:
    """The offsets, of up to `search` pixels, within these blocks. None if none can be trusted."""
    if not (blocks := list(blocks)):
        return None
    for side in _SIDES:
        ties = [tie for block in blocks for tie in _ties(before, after, block, side, search)]
        if found := _agreed(ties, side):
            break
    count = len(found.places) if found else 0
    first, spans = np.min(blocks, axis=0), np.ptp(blocks, axis=0) + 1
    if count < _FEW_TIES and spans.max() <= _SHORT_BLOCKS:
        window = Window(*(BLOCK * np.append(first, spans)).tolist())
        guided = _agreed(list(_guided_ties(before, after, window, search)), _SMALL_SIDE)
        if guided and len(guided.places) > 2 * count:
            return guided
    return found


def _agreed(ties: list[tuple[complex, complex]], side: int) -> Offsets | None:
    if len(ties) >= _LEAST_TIES:
        places, offsets = np.transpose(ties)
        if (agreed := _consistent(places, offsets)).sum() >= _LEAST_TIES:
            return Offsets(places[agreed], offsets[agreed], side)
    return None


def _guided_ties(
    before: Reader, after: Reader, window: Window, search: int
) -> Iterable[tuple[complex, complex]]:
    """Ties for a leg that holds too few large squares.

    The whole of it is matched first. Small squares, which alone could match by chance, are then
    sought only close to that offset.
    """
    side, reach = _SMALL_SIDE, _SMALL_SEARCH
    if not len(known := np.argwhere(np.isfinite(before(window)))):
        return
    corner, size = known.min(axis=0) + window[:2] - side // 2, np.ptp(known, axis=0) + side + 1
    window = Window(*corner.tolist(), *size.tolist())
    old, new = _detail(before(window)), _detail(after(window.widened(search + reach)))
    if (whole := _match(old, new[reach:-reach, reach:-reach])) is None:
        return
    row, column = round(whole.real), round(whole.imag)
    for top, left in product(*(range(0, each - side + 1, side // 2) for each in old.shape)):
        square = old[top : top + side, left : left + side]
        around = new[top + row :, left + column :][: side + 2 * reach, : side + 2 * reach]
        if min(map(np.count_nonzero, (square, around))) < _LEAST_KNOWN * side**2:
            continue
        if (found := _peak(_scores(square, around))) is None:
            continue
        under = _under(square, around, found)
        if (square * under).sum() > _LEAST_LIKENESS * np.linalg.norm(square) * np.linalg.norm(
            under
        ):
            place = complex(window.top + top, window.left + left) + _middle(square, under)
            yield place, found + complex(row, column) - (search + reach) * (1 + 1j)


def _under(square: NDArray, around: NDArray, corner: complex) -> NDArray:
    """The part of `around` that the square covers, with its corner there."""
    return around[round(corner.real) :, round(corner.imag) :][: len(square), : len(square)]


def _middle(square: NDArray, under: NDArray) -> complex:
    """Return the centroid of what matched, since the offset holds there and not mid-square."""
    return complex(*ndimage.center_of_mass(np.maximum(square * under, 0)))


def _ties(
    before: Reader, after: Reader, block: Block, side: int, search: int
) -> Iterable[tuple[complex, complex]]:
    window = Window.of(block)
    old, new = _detail(before(window)), _detail(after(window.widened(search)))
    for top, left in product(range(0, BLOCK, side), repeat=2):
        square = old[top : top + side, left : left + side]
        around = new[top : top + side + 2 * search, left : left + side + 2 * search]
        if min(map(np.count_nonzero, (square, around))) < _LEAST_KNOWN * side**2:
            continue
        if (found := _match(square, around)) is not None:
            middle = _middle(square, _under(square, around, found))
            yield complex(window.top + top, window.left + left) + middle, found - search * (1 + 1j)


def _detail(power_db: NDArray) -> NDArray:
    """The image without its finest speckle and its broad shading, and zero where it is unknown."""
    known = np.isfinite(power_db)
    values, counts = np.where(known, power_db, 0), known.astype(np.float32)
    fine, broad = (
        ndimage.gaussian_filter(values, width, truncate=2.5)
        / np.maximum(ndimage.gaussian_filter(counts, width, truncate=2.5), 1e-3)
        for width in _DETAIL
    )
    return (fine - broad) * known


def _match(square: NDArray, around: NDArray) -> complex | None:
    """Where the square's corner lies in `around`, or None if no one place stands out."""
    scores = _scores(square, around)
    row, column = divmod(int(scores.argmax()), len(scores))
    peak, others = scores[row, column], scores.copy()
    others[max(row - _PEAK, 0) : row + _PEAK + 1, max(column - _PEAK, 0) : column + _PEAK + 1] = 0
    if peak <= max(_LEAST_SCORE * others.std(), _LEAST_LEAD * others.max()):
        return None
    return _peak(scores)


def _scores(square: NDArray, around: NDArray) -> NDArray:
    """The correlation for each place of the square's corner in `around`."""
    shape = [fft.next_fast_len(each, True) for each in around.shape]
    spectrum = fft.rfft2(around, shape) * fft.rfft2(square, shape).conj()
    span = len(around) - len(square) + 1
    return fft.irfft2(spectrum, shape)[:span, :span]


def _peak(scores: NDArray) -> complex | None:
    """The place of the highest score, between pixels, or None if it is at an edge."""
    row, column = divmod(int(scores.argmax()), len(scores))
    if not 0 < min(row, column) <= max(row, column) < len(scores) - 1:
        return None
    peak = scores[row, column]
    down, across = (
        (low - high) / (2 * (low - 2 * peak + high))
        for low, high in (scores[[row - 1, row + 1], column], scores[row, [column - 1, column + 1]])
    )
    return complex(row + down, column + across)


def _consistent(places: NDArray, offsets: NDArray) -> NDArray:
    """Which ties agree with a third of their neighbours. One on a thing that moved does not."""
    ranks = np.arange(2, min(_NEIGHBOURS, len(places)) + 1)
    distances, near = KDTree(_as_points(places)).query(_as_points(places), ranks)
    allowed = SLACK / 2 + _STRAIN * np.minimum(distances, _REACH * _SIDES[0])
    agreeing = (abs(offsets[near] - offsets[:, None]) < allowed).sum(axis=1)
    return agreeing >= max(_LEAST_TIES - 1, len(ranks) / 3)


def _as_points(places: NDArray) -> NDArray:
    return np.stack([places.real, places.imag], axis=-1)
