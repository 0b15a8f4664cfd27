"""The Numba kernels of `views`, `patches` and `focus`, which explain what they are for.

NaN marks what is unmeasured, so none of them may use fast math.
"""

import math

import numpy as np
from numba import njit
from numpy.typing import NDArray

LEAST_COVER = 0.7  # of a window, measured in both frames

_SETTLED_ROWS = 0.03
_MOST_STEPS = 8
_REFINEMENTS = 4

_kernel = njit(cache=True, error_model="numpy")


@_kernel
def _moment(clock: NDArray, last: int, row: float, column: float) -> tuple[int, float]:
    """The pose before a pixel was scanned, and the share of the way from it to the next."""
    moment = min(max(clock[0] + clock[1] * row + clock[2] * column, -1), last + 1)
    earlier = min(max(int(moment), 0), last - 1)
    return earlier, moment - earlier


@_kernel
def cast_rays(
    poses: NDArray, clock: NDArray, raster: NDArray, pixels: NDArray
) -> tuple[NDArray, NDArray]:
    """The start and direction of each pixel's ray: the inverse of `find_pixels`."""
    start_m, rays = np.empty((pixels.shape[1], 3)), np.zeros((pixels.shape[1], 3))
    for n in range(len(rays)):
        k, later = _moment(clock, len(poses) - 1, pixels[0, n], pixels[1, n])
        down_rad = raster[0] + (pixels[0, n] - raster[3]) * raster[2]
        right_rad = raster[1] + (pixels[1, n] - raster[4]) * raster[2]
        out = math.cos(down_rad)
        sight = out * math.cos(right_rad), out * math.sin(right_rad), math.sin(down_rad)
        for j in range(3):
            start_m[n, j] = poses[k, 0, j] * (1 - later) + poses[k + 1, 0, j] * later
            for i in range(3):
                axis = poses[k, i + 1, j] * (1 - later) + poses[k + 1, i + 1, j] * later
                rays[n, j] += sight[i] * axis
    return start_m, rays


@_kernel
def find_pixels(
    poses: NDArray, clock: NDArray, raster: NDArray, place_m: NDArray, pixels: NDArray
) -> None:
    """Turn the guesses in `pixels[(row, column), place]` into the pixels that saw the places.

    `poses` is `[moment, (position, forward, right, down), 3]`. `clock` is the moment of pixel
    (0, 0) and its rise by row and by column. `raster` is the depression and azimuth of the middle
    and the step, in radians, and then the middle's row and column.
    """
    last = len(poses) - 1
    cosine, sine = math.cos(raster[1]), math.sin(raster[1])
    for n in range(len(place_m)):
        row, column, last_row, last_miss = pixels[0, n], pixels[1, n], 0.0, 0.0
        if not math.isfinite(row + column):
            row, column = raster[3], raster[4]
        pixels[0, n] = pixels[1, n] = np.nan
        for step in range(_MOST_STEPS):
            k, later = _moment(clock, last, row, column)
            forward = aside = down = 0.0
            for j in range(3):
                out_m = place_m[n, j] - poses[k, 0, j] * (1 - later) - poses[k + 1, 0, j] * later
                forward += (poses[k, 1, j] * (1 - later) + poses[k + 1, 1, j] * later) * out_m
                aside += (poses[k, 2, j] * (1 - later) + poses[k + 1, 2, j] * later) * out_m
                down += (poses[k, 3, j] * (1 - later) + poses[k + 1, 3, j] * later) * out_m
            ahead, right = forward * cosine + aside * sine, aside * cosine - forward * sine
            down_rad = math.atan(down / math.sqrt(ahead**2 + right**2))
            miss = (down_rad - raster[0]) / raster[2] + raster[3] - row
            if not math.isfinite(miss):
                break
            right_rad = math.atan(right / ahead) if ahead > 0 else math.atan2(right, ahead)
            column = right_rad / raster[2] + raster[4]
            if abs(miss) < _SETTLED_ROWS:
                pixels[0, n], pixels[1, n] = row + miss, column
                break
            gain = (last_row - row) / (miss - last_miss) if step else 1.0
            last_row, last_miss = row, miss
            row += min(max(gain, 0.3), 3.0) * miss


@_kernel
def _between(picture: NDArray, row: float, column: float) -> float:
    """Interpolate bilinearly. The result is NaN outside the picture."""
    rows, columns = picture.shape
    if not (0 <= row <= rows - 1 and 0 <= column <= columns - 1):
        return np.nan
    i, j = min(int(row), rows - 2), min(int(column), columns - 2)
    down, right = row - i, column - j
    upper = picture[i, j] + right * (picture[i, j + 1] - picture[i, j])
    lower = picture[i + 1, j] + right * (picture[i + 1, j + 1] - picture[i + 1, j])
    return upper + down * (lower - upper)


@_kernel
def local_variance(values: NDArray, window: int) -> NDArray:
    """The variance of the measured values in a square around each, or NaN if they are too few."""
    (rows, columns), half = values.shape, window // 2
    variance, sums = np.full((rows, columns), np.nan), np.zeros((3, columns + window))
    for row in range(-half, rows):
        for line, sign in ((row + half, 1.0), (row - half - 1, -1.0)):
            for j in range(columns if 0 <= line < rows else 0):
                is_known = math.isfinite(values[line, j])
                value = values[line, j] if is_known else 0.0
                sums[0, j + window] += sign * is_known
                sums[1, j + window] += sign * value
                sums[2, j + window] += sign * value * value
        count = total = squares = 0.0
        for j in range(columns + half if row >= 0 else 0):
            if j < columns:
                count += sums[0, j + window]
                total += sums[1, j + window]
                squares += sums[2, j + window]
            count, total, squares = count - sums[0, j], total - sums[1, j], squares - sums[2, j]
            is_covered = j >= half and count >= LEAST_COVER * window**2
            if is_covered and math.isfinite(values[row, j - half]):
                variance[row, j - half] = max(squares * count - total**2, 0.0) / count**2
    return variance


@_kernel
def sweep(
    now: NDArray, before: NDArray, seen: NDArray, slope: NDArray, window: int, costs: NDArray
) -> None:
    """Fill `costs[plane]` with how `now` differs from `before` at `seen + plane * slope`."""
    left = np.empty(now.shape)
    for plane in range(len(costs)):
        for i in range(now.shape[0]):
            for j in range(now.shape[1]):
                row = seen[0, i, j] + plane * slope[0, i, j]
                column = seen[1, i, j] + plane * slope[1, i, j]
                left[i, j] = now[i, j] - _between(before, row, column)
        variance = local_variance(left, window)
        for i in range(now.shape[0]):
            for j in range(now.shape[1]):
                costs[plane, i, j] = variance[i, j]


@_kernel
def best_shifts(
    one: NDArray, other: NDArray, middles: NDArray, half: int, low: NDArray, high: NDArray
) -> NDArray:
    """The whole shift `[(rows, columns), patch]`, from `low` to `high`, that differs least.

    Patches of `one` reach `half` pixels from `middles`, and both pictures have a mean near zero.
    """
    (rows, columns), side = other.shape, 2 * half + 1
    variance, shifts = local_variance(other, side), np.zeros(middles.shape)
    known = np.zeros((rows + side, columns + side), np.float32)
    for i in range(rows):
        for j in range(columns):
            known[i + half, j + half] = other[i, j] if math.isfinite(other[i, j]) else 0
    flat, width = known.ravel(), columns + side
    for n in range(middles.shape[1]):
        row, column = middles[0, n], middles[1, n]
        top, bottom = max(row + low[0], 0), min(row + high[0] + 1, rows)
        first, stop = max(column + low[1], 0), min(column + high[1] + 1, columns)
        patch = one[row - half : row + half + 1, column - half : column + half + 1]
        total = count = 0.0  # np.nanmean is slow to compile
        for i in range(side):
            for j in range(side):
                if math.isfinite(patch[i, j]):
                    total, count = total + patch[i, j], count + 1
        mean = total / count
        # Whole lines at once make a loop that is long enough to vectorise.
        products = np.zeros((bottom - top - 1) * width + stop - first, np.float32)
        for i in range(side):
            for j in range(side):
                if math.isfinite(patch[i, j]):
                    weight, area = (
                        np.float32(patch[i, j] - mean),
                        flat[(top + i) * width + first + j :],
                    )
                    for k in range(len(products)):
                        products[k] += weight * area[k]
        least = np.inf
        for i in range(top, bottom):
            for j in range(first, stop):
                cost = variance[i, j] - 2 * products[(i - top) * width + j - first] / side**2
                if cost < least:
                    least, shifts[0, n], shifts[1, n] = cost, i - row, j - column
    return shifts


@_kernel
def refine_shifts(
    layers: NDArray, other: NDArray, middles: NDArray, half: int, shifts: NDArray
) -> NDArray:
    """Make `shifts` exact, for patches of `layers[(value, slope by row, by column)]`.

    Returns `[patch, 4, 4]`: the sums of products, about their means, of those three and of what
    differs from `other`. They are NaN where too little of a patch is known.
    """
    moments, terms, sums = np.empty((middles.shape[1], 4, 4)), np.empty(4), np.empty(4)
    for n in range(middles.shape[1]):
        m = moments[n]
        for _ in range(_REFINEMENTS):
            m[:], sums[:], count = 0, 0, 0
            for i in range(middles[0, n] - half, middles[0, n] + half + 1):
                for j in range(middles[1, n] - half, middles[1, n] + half + 1):
                    terms[0], terms[1], terms[2] = layers[0, i, j], layers[1, i, j], layers[2, i, j]
                    terms[3] = terms[0] - _between(other, i + shifts[0, n], j + shifts[1, n])
                    if math.isfinite(terms[1] + terms[2] + terms[3]):
                        count += 1
                        for a in range(4):
                            sums[a] += terms[a]
                            for b in range(a, 4):
                                m[a, b] += terms[a] * terms[b]
            for a in range(4):
                for b in range(a, 4):
                    m[a, b] = m[b, a] = m[a, b] - sums[a] * sums[b] / count
            determinant = m[1, 1] * m[2, 2] - m[1, 2] ** 2
            if not (count > LEAST_COVER / 2 * (2 * half + 1) ** 2 and determinant > 1e-9):
                m[:] = np.nan
                break
            shifts[0, n] += min(max((m[2, 2] * m[1, 3] - m[1, 2] * m[2, 3]) / determinant, -1), 1)
            shifts[1, n] += min(max((m[1, 1] * m[2, 3] - m[1, 2] * m[1, 3]) / determinant, -1), 1)
    return moments


def load() -> None:
    """Compile the kernels, or load them, for the types of array that a step gives them."""
    picture, pixels, whole = np.zeros((3, 3)), np.ones((2, 3, 3)), np.ones((2, 1), np.int64)
    scan = np.ones((2, 4, 3)), np.ones(3), np.ones(5)
    find_pixels(*scan, picture[:0], np.empty((2, 0)))
    cast_rays(*scan, np.empty((2, 0)))
    sweep(picture, picture, pixels, pixels, 3, np.empty((1, 3, 3), np.float32))
    shifts = best_shifts(picture, picture, whole, 1, -whole[:, 0].copy(), whole[:, 0].copy())
    refine_shifts(np.zeros((3, 3, 3)), picture, whole, 1, shifts)
    local_variance(picture, 3)
