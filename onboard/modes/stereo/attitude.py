"""Finds the error of the nav's attitude from matched patches, and how well that is known.

The error has two parts. The *wobble* turns the rows of one view against its partner's, smoothly
from row to row. The *steady* part is a pitch and a yaw that all views share, as from a compass.

Two rays to the same ground lie in one plane with the baseline, so a miss across that plane shows
the error. A miss within the plane looks like height, and shows only against the heights that the
last pair gave the same ground. A Kalman filter weighs both, and so never takes the ground for
level. It is not told how large the errors are: it tries many sizes, and weighs them by how well
they have explained the recent pairs.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import product

import msgspec
import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from onboard.config.scan import PassiveScan
from onboard.modes.stereo.config import StereoConfig
from onboard.modes.stereo.patches import Matches, patch_grid
from onboard.modes.stereo.plan import window_cells
from onboard.modes.stereo.views import View, pixel_of

_MOST_KNOTS = 8  # of the wobble, down a frame
_STEADY = 2  # the unknowns are pitch and yaw, then the wobble's [knot, (forward, right, down)]

# The sizes that are tried: RMS wobble about the forward axis and about the others, the time over
# which it changes, and how far the steady part may be from what was believed.
_WOBBLES_DEG = (0.004, 0.03, 0.08, 0.2, 0.5, 1.2)
_SIZES = np.array(
    [
        (roll, turn, time_s, 0.0)
        for (i, roll), (j, turn) in product(enumerate(_WOBBLES_DEG), repeat=2)
        for time_s in (0.35, 1.0)
        if j <= i + 2 and (i or j or time_s == 1)
    ]
    + [(wobble, wobble, 1.0, 5.0) for wobble in _WOBBLES_DEG[:5]]
)
# One jump of the steady part says nothing of the next, so it keeps no evidence of its own.
_WITHOUT_JUMP = np.array([(size[:3] == _SIZES[:, :3]).all(axis=1).argmax() for size in _SIZES])
_MOST_EVIDENCE = 20.0  # as a log likelihood, so that a change in the weather is believed
_MEMORY = 0.75  # of the evidence for each size, from one pair to the next
_STEADY_DEG = 0.2  # its error at the start, and
_STEADY_DRIFT_DEG = 0.03  # from pair to pair
_ASKEW_DEG = 3.0
# The filter takes pairs for independent. A nav's error is bounded, so theirs partly cancel.
_BOUNDED_SHARE = 0.5  # of the variance
_OUTLIER = 2.5  # deviations at which a match counts a quarter
_ROUGHNESS = 0.004  # of the drop: how much two pairs' heights differ by interpolation


class Belief(msgspec.Struct, frozen=True, kw_only=True):
    """What the pairs so far say of the attitude, and the heights that the last one measured."""

    steady_rad: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(_STEADY))
    evidence: np.ndarray = msgspec.field(default_factory=lambda: np.zeros(len(_SIZES)))
    number: int = -1  # of the last pair's later view
    wobble_rad: np.ndarray | None = None  # that its heights were corrected by
    # What the matches alone say of the errors that are left: the matrix of the normal equations,
    # and their right side as a last column. It has no prior on the wobble, whose size is open.
    information: np.ndarray | None = None
    # [layer, row, column] of the `patch_grid`, NaN without a match: the height, its variance, and
    # its change with the steady pitch and yaw and with the wobble about each axis.
    ground: np.ndarray | None = None


@dataclass(frozen=True)
class Correction:
    """The attitude's error in one pair of views, and the covariance of what is left of it."""

    config: StereoConfig
    body: NDArray  # the later view's axes, at its middle
    baseline_m: NDArray  # from the earlier view to the later
    unknowns: NDArray
    covariance: NDArray

    @property
    def steady_rad(self) -> NDArray:
        return self.unknowns[:_STEADY]

    @property
    def steady_doubt_rad(self) -> NDArray:
        return np.sqrt(self.covariance.diagonal()[:_STEADY])

    def is_askew(self, steady_rad: NDArray) -> bool:
        """Whether this whole steady error is surely larger than a sound nav's."""
        return bool((abs(steady_rad) - 2 * self.steady_doubt_rad > math.radians(_ASKEW_DEG)).any())

    def turned(self, row: NDArray, rays: NDArray) -> NDArray:
        """The later view's rays without the wobble."""
        wobble_rad = _basis(self.config, row) @ self.unknowns[_STEADY:].reshape(-1, 3)
        return _rotated(rays, wobble_rad @ self.body)

    def drop_error(
        self, row: NDArray, rays: NDArray, range_m: NDArray, shake_rad: float
    ) -> NDArray:
        """The error that the attitude leaves in each point's drop from the antenna, as a share.

        `shake_rad` is the RMS of what changes too fast from row to row to be corrected.
        """
        gains = _height_gains(self.body, self.baseline_m, rays, range_m)
        spread = _spread(self.config, row, gains)
        variance = _BOUNDED_SHARE * np.vecdot(spread @ self.covariance, spread)
        variance += shake_rad**2 * np.vecdot(gains[:, _STEADY:], gains[:, _STEADY:])
        return np.sqrt(variance) / (range_m * -rays[:, 2])


def corrected(
    config: StereoConfig, belief: Belief, matches: Matches, view: View, last: View | None = None
) -> tuple[Belief, Correction]:
    """Update the belief with a pair's matches. `last` is the view of `belief.number`, if held.

    The matches and both views are already turned by the steady error that was believed.
    """
    body, row = view.body[len(view.body) // 2], matches.pixels[0]
    baseline_m = matches.start_m - matches.earlier_start_m
    design, misses = _across(config, matches, body)
    count = design.shape[1]
    design = np.pad(design, [(0, 0), (0, count - _STEADY)])  # then comes the last pair's wobble
    if last is not None:
        ground = _ground(matches, body, matches.rays, matches.earlier_rays)
        more = _against(config, belief, last, matches, ground)
        design, misses = np.vstack([design, more[0]]), np.r_[misses, more[1]]

    wobbles, inverses, sureness = _wobble_priors(config.scan, _knots(config))
    carried = _carried(belief, inverses, _SIZES[:, 3])
    priors = _joint(carried, inverses)
    design, misses = _weighed(design, misses, priors[_SIZES[:, :2].sum(axis=1).argmax()])
    measured = design.T @ np.column_stack([design, misses])
    posteriors = priors + measured
    evidence = _MEMORY * belief.evidence + sureness / 2 + _fit(posteriors) - _fit(carried)
    weights = np.exp(evidence - evidence.max()) * _plausibility(belief.information is None)
    weights /= weights.sum()
    unknowns, covariance = _mixed(posteriors, weights)
    unknowns, covariance = unknowns[:count], covariance[:count, :count]
    wobble = np.tensordot(weights, wobbles, 1)
    correction = Correction(config, body, baseline_m.mean(axis=0), unknowns, covariance)

    carried = _carried(belief, np.linalg.inv(wobble)[None], np.sqrt([weights @ _SIZES[:, 3] ** 2]))
    information = _eliminated(_joint(carried, 0 * inverses[:1])[0] + measured, count)
    information[:, -1] -= information[:, :-1] @ unknowns
    steady_rad = correction.steady_rad @ body[1:]
    rays = correction.turned(row, _rotated(matches.rays, steady_rad))
    layers = _ground(matches, body, rays, _rotated(matches.earlier_rays, steady_rad))[2:]
    ground = np.full((len(layers), *matches.found.shape), np.nan, np.float32)
    ground[:, matches.found] = layers
    belief = Belief(
        steady_rad=belief.steady_rad + correction.steady_rad,
        evidence=np.maximum(evidence - evidence.max(), -_MOST_EVIDENCE)[_WITHOUT_JUMP],
        number=view.number,
        wobble_rad=unknowns[_STEADY:],
        information=information,
        ground=ground,
    )
    return belief, correction


def _plausibility(is_first: bool) -> NDArray:
    """The weight of each size before any evidence: small errors, and alike about all axes."""
    roll, turn, _, steady = _SIZES.T
    weights = np.where(roll == turn, 1, 0.2) * np.maximum(roll, turn) ** -1.3
    # A steady error is mostly there from the start.
    return weights * np.where(steady > 0, 0.2 if is_first else 0.02, 1)


def _knots(config: StereoConfig) -> int:
    return min(math.ceil(config.scan.rows / window_cells(config)) + 1, _MOST_KNOTS)


def _basis(config: StereoConfig, row: NDArray) -> NDArray:
    """`[..., knot]`: each knot's share in the wobble at these rows."""
    rows, knots = config.scan.rows, _knots(config)
    place = np.clip(row / (rows - 1), 0, 1) * (knots - 1)
    return np.maximum(1 - abs(place[..., None] - np.arange(knots)), 0)


def _spread(config: StereoConfig, row: NDArray, gains: NDArray) -> NDArray:
    """`[point, unknown]`, from each point's gains for the steady part and for its row's wobble."""
    basis = _basis(config, row)
    wobble = basis[:, :, None] * gains[:, None, _STEADY:]
    return np.hstack([gains[:, :_STEADY], wobble.reshape(len(row), 3 * basis.shape[1])])


def _cross(one: NDArray, other: NDArray) -> NDArray:
    """The cross product. NumPy's spends most of its time on moving axes, at these sizes."""
    crossed = np.empty(np.broadcast(one, other).shape)
    for i, j, k in (0, 1, 2), (1, 2, 0), (2, 0, 1):
        crossed[..., i] = one[..., j] * other[..., k] - one[..., k] * other[..., j]
    return crossed


def _rotated(rays: NDArray, turn_rad: NDArray) -> NDArray:
    """Rays turned by a rotation vector of a few degrees."""
    swing = _cross(turn_rad, rays)
    return rays + swing + _cross(turn_rad, swing) / 2


def _unit(vectors: NDArray) -> NDArray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-12)


def _across(config: StereoConfig, matches: Matches, body: NDArray) -> tuple[NDArray, NDArray]:
    """Equations `[match, unknown]` and `[match]` that put both rays in a plane with the baseline.

    Like all the equations here, each is divided by its error.
    """
    baseline_m, rays, earlier = (
        matches.start_m - matches.earlier_start_m,
        matches.rays,
        matches.earlier_rays,
    )
    normal = _cross(baseline_m, earlier)
    steady = _cross(baseline_m, _cross(rays, earlier)) @ body[1:].T
    gains = np.hstack([steady, _cross(rays, normal) @ body.T])
    error = np.linalg.norm(np.vecdot(matches.errors_rad, normal[:, None]), axis=1) + 1e-9
    design = _spread(config, matches.pixels[0], gains)
    return design / error[:, None], -np.vecdot(rays, normal) / error


def _height_gains(body: NDArray, baseline_m: NDArray, rays: NDArray, range_m: NDArray) -> NDArray:
    """`[point, 5]`: metres of height for a radian of steady pitch and yaw, and of wobble."""
    sight_m = rays * range_m[:, None]
    earlier_m = sight_m + baseline_m
    normal = _cross(earlier_m, rays)
    sideways_m = np.maximum(np.linalg.norm(normal, axis=1, keepdims=True), 1e-3)
    normal /= sideways_m
    # By the law of sines, from the parallax and from the earlier ray's angle to the baseline.
    by_parallax = -sight_m[:, 2:] * np.vecdot(earlier_m, rays)[:, None] / sideways_m * normal
    by_angle = sight_m[:, 2:] * np.vecdot(earlier_m, baseline_m)[:, None] / sideways_m * normal
    tilt = _cross(sight_m, np.array([0, 0, 1]))
    steady = tilt + by_angle / range_m[:, None]
    return np.hstack([steady @ body[1:].T, (tilt + by_parallax) @ body.T])


def _ground(matches: Matches, body: NDArray, rays: NDArray, earlier_rays: NDArray) -> NDArray:
    """`[layer, match]`: east and north of where the rays meet, then as `Belief.ground`."""
    baseline_m = matches.start_m - matches.earlier_start_m
    normal = _unit(_cross(earlier_rays, baseline_m))
    parallax = np.vecdot(_cross(earlier_rays, rays), -normal)
    beside_m = np.linalg.norm(_cross(earlier_rays, baseline_m), axis=1)
    range_m = beside_m / np.where(parallax > 1e-3, parallax, np.nan)
    place_m = matches.start_m + rays * range_m[:, None]
    errors_rad = np.vecdot(matches.errors_rad, _cross(normal, rays)[:, None])
    variance = ((errors_rad**2).sum(axis=1) / parallax**2 + _ROUGHNESS**2) * (
        range_m * rays[:, 2]
    ) ** 2
    return np.vstack([place_m.T, variance, _height_gains(body, baseline_m, rays, range_m).T])


def _against(
    config: StereoConfig, belief: Belief, last: View, matches: Matches, ground: NDArray
) -> tuple[NDArray, NDArray]:
    """Equations that give each match the height that the last pair gave its ground."""
    assert belief.ground is not None
    pixels = pixel_of(config, last, ground[:3].T, matches.pixels)
    place = [
        np.interp(np.nan_to_num(at), axis, np.arange(len(axis)), left=-1, right=-1)
        for at, axis in zip(pixels, patch_grid(config), strict=True)
    ]
    known = np.array(
        [ndimage.map_coordinates(layer, place, order=1, cval=np.nan) for layer in belief.ground]
    )
    both = np.isfinite(known.sum(axis=0) + ground.sum(axis=0) + pixels[0])
    now, known, altitude_m = ground[2:, both], known[:, both], matches.start_m[both, 2]
    # Parallax is linear in the error, and goes as the inverse of the drop.
    scale, last_scale = (np.maximum(altitude_m - it[0], 1) ** -2 for it in (now, known))
    own = _spread(config, matches.pixels[0, both], (now[2:] * scale).T)
    lasts = _spread(config, pixels[0, both], (known[2:] * last_scale).T)
    own[:, :_STEADY] -= lasts[:, :_STEADY]
    error = np.sqrt(now[1] * scale**2 + known[1] * last_scale**2)
    misses = np.sqrt(last_scale) - np.sqrt(scale)
    return np.hstack([own, -lasts[:, _STEADY:]]) / error[:, None], misses / error


@lru_cache(maxsize=1)
def _wobble_priors(scan: PassiveScan, knots: int) -> tuple[NDArray, NDArray, NDArray]:
    """The covariance of the wobble's unknowns by size, its inverse, and that one's log det."""
    time_s = np.linspace(0, 1 / scan.feed.rate_hz, knots)
    apart = np.subtract.outer(time_s, time_s) / _SIZES[:, 2, None, None]
    alike = 0.99 * np.exp(-(apart**2) / 2) + 0.01 * np.eye(knots)
    axes = np.radians(_SIZES[:, [0, 1, 1], None]) ** 2 * np.eye(3)
    covariances = np.einsum("sij,sab->siajb", alike, axes).reshape(len(_SIZES), 3 * knots, -1)
    return covariances, np.linalg.inv(covariances), -np.linalg.slogdet(covariances)[1]


def _carried(belief: Belief, inverses: NDArray, jumps_deg: NDArray) -> NDArray:
    """Normal equations `[size, unknown, unknown + 1]` of the steady part and the last wobble.

    Each size has an inverse covariance of the wobble, and a jump that the steady part may take.
    """
    count = _STEADY + inverses.shape[1]
    is_steady, information = np.diag(np.arange(count) < _STEADY), belief.information
    if information is None:
        information = np.pad(is_steady, [(0, 0), (0, 1)]) / math.radians(_STEADY_DEG) ** 2
    jumps_deg, which = np.unique(jumps_deg + _STEADY_DRIFT_DEG, return_inverse=True)
    drift = np.radians(jumps_deg)[:, None, None] ** 2 * is_steady
    carried = np.linalg.solve(np.eye(count) + information[:, :-1] @ drift, information[None])[which]
    carried[:, _STEADY:, _STEADY:-1] += inverses
    if belief.wobble_rad is not None:
        carried[:, _STEADY:, -1] -= inverses @ belief.wobble_rad
    return carried


def _joint(carried: NDArray, inverses: NDArray) -> NDArray:
    """Extend `_carried` with this pair's wobble, between the steady part and the last wobble."""
    count = carried.shape[1]
    size = 2 * count - _STEADY
    joint, old = np.zeros((len(carried), size, size + 1)), np.r_[:_STEADY, count : size + 1]
    joint[:, _STEADY:count, _STEADY:count], joint[:, old[:-1, None], old] = inverses, carried
    return joint


def _eliminated(equations: NDArray, count: int) -> NDArray:
    """Normal equations for the first `count` unknowns alone."""
    kept = np.r_[:count, -1]
    rest = np.linalg.solve(equations[count:, count:-1], equations[count:, kept])
    return equations[:count, kept] - equations[:count, count:-1] @ rest


def _weighed(design: NDArray, misses: NDArray, prior: NDArray) -> tuple[NDArray, NDArray]:
    """The equations, with less weight on those that no error of attitude explains."""
    weights = np.ones(len(misses))
    for _ in range(4):
        equations = prior + design.T * weights**2 @ np.column_stack([design, misses])
        left = misses - design @ np.linalg.solve(equations[:, :-1], equations[:, -1])
        scale = max(1.48 * float(np.median(abs(left))), 1)
        weights = 1 / (1 + (left / (_OUTLIER * scale)) ** 2) / scale
    return design * weights[:, None], misses * weights


def _fit(equations: NDArray) -> NDArray:
    """The log of each size's Gaussian integral, by which the sizes' likelihoods differ.

    With the right side as a border, the Cholesky factor's last row is that side whitened.
    """
    corner = np.full((len(equations), 1), 1e30)  # large enough to leave the matrix positive
    roots = np.linalg.cholesky(
        np.hstack([equations, np.hstack([equations[..., -1], corner])[:, None]])
    )
    determinant = np.log(roots.diagonal(axis1=1, axis2=2)[:, :-1]).sum(axis=1)
    return (roots[:, -1, :-1] ** 2).sum(axis=1) / 2 - determinant


def _mixed(posteriors: NDArray, weights: NDArray) -> tuple[NDArray, NDArray]:
    """The mean and covariance of the unknowns, over all the sizes that matter."""
    matter = weights > 1e-3
    covariances = np.linalg.inv(posteriors[matter, :, :-1])
    means = np.vecdot(covariances, posteriors[matter, None, :, -1])
    weights = weights[matter] / weights[matter].sum()
    mean = weights @ means
    return mean, np.tensordot(weights, covariances, 1) + (means - mean).T * weights @ (means - mean)
