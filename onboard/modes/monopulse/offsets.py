"""Estimates the offsets that all dwells share: the nav's, and those between the channels.

Gains, and the one combination of four phases that no direction explains, are read off directly. The
rest are fitted to the dwells' surveys, and what has been learnt is carried from cloud to cloud.
Several offsets have nearly the same effect, so choices of them are weighed by their evidence. The
likeliest is taken out, and the others are left at exactly zero.

An offset is what is read, less the truth. Roll turns nothing but the ground about the velocity, so
it cannot be told from a slope, and is not among them.

Nor can an error in the nav's rate of climb be told from one of pitch. Two channels measure only
heading and speed, and only while the beam's Doppler is within half a PRF of the nav's.
"""

import dataclasses
import math
from itertools import combinations
from typing import NamedTuple

import msgspec
import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from onboard.modes.monopulse.config import MonopulseConfig
from onboard.modes.monopulse.dwell import Detections, Pose
from onboard.modes.monopulse.survey import LEAST_CELLS, Survey, survey, wrapped

_DEG = math.radians(1)
# For each unknown: its usual size if it is there, the odds that it is, how far it wanders in a
# second, and the most that is believed. The last four are always there, and only make room for
# what the model lacks.
_SIZE, _ODDS, _WANDER, _MOST = np.transpose(
    [
        (4 * _DEG, 0.1, 0.15 * _DEG, 20 * _DEG),  # heading
        (1 * _DEG, 0.03, 0.02 * _DEG, 10 * _DEG),  # pitch
        (0.5, 0.02, 0.02, 5),  # speed, in m/s
        (60 * _DEG, 0.03, 0.3 * _DEG, np.inf),  # phase by which the upper half leads
        (60 * _DEG, 0.03, 0.3 * _DEG, np.inf),  # and the right half
        (0.05, 0.02, 0, 0.35),  # share by which phases overstate angles, as the spacing is wider
        (0.01, 1, 0, np.inf),  # the same, across alone
        (0.03, 1, 0, np.inf),  # beams by which uneven ground shifts the strongest echoes, across
        (0.1, 1, 0, np.inf),  # and up, where they also fade with range
        (0.06, 1, 0, np.inf),  # the nav's rate of climb, in m/s, anew in each cloud
    ]
)
HEADING, PITCH, SPEED, UPPER, RIGHT, SPACING, _STRETCH, _ASIDE, _RAISED, _CLIMB = range(len(_SIZE))
_LEADS = [UPPER, RIGHT]
_ALWAYS = list(range(_STRETCH, len(_SIZE)))
# Three offsets can stand in for almost any others, so beyond two all are taken to be there.
_FAULTS = [HEADING], [PITCH], [SPEED], [UPPER], [RIGHT], _LEADS
_FEW = [[], *_FAULTS, [SPACING], *(a + b for a, b in combinations(_FAULTS, 2) if a[0] not in b)]
_CHOICES = np.array(
    [np.isin(range(len(_SIZE)), it + _ALWAYS) for it in [*_FEW, [*range(_STRETCH)]]]
)
_LOG_ODDS = np.r_[_CHOICES[:-1] @ np.log(_ODDS), math.log(0.01)]
_SIGNS = {2: [(1, 0), (-1, 0)], 4: [(1, -1), (1, 1), (-1, -1), (-1, 1)]}  # upper, right

_JITTER_BEAMS = 0.012  # of one dwell's pointing
_PEAK_BEAMS = 0.1  # by which one dwell's strongest echoes miss the boresight
_OUTLIER = 3.0  # deviations, at which a measurement counts half
_DOUBTFUL_MISFIT, _MOST_MISFIT = 2.0, 5.0  # deviations, in the median
_MOST_JITTER_BEAMS = 0.4
_MOST_IMBALANCE_DB = 15.0
_ALIKE_CELLS = 9  # whose powers are summed, so that they are not independent
_BALANCE_S = 20.0  # gains are averaged over about so long
_SETTLED_DWELLS = 48  # after so many, a few of each cloud follow the offsets, for less CPU
_FOLLOWING_DWELLS = 4
_ROUNDS = 8
_STEP = 1e-5


class Unexplained(Exception):
    """No believable offsets fit the echoes. The text says what to check."""


def _zeros(*shape: int) -> np.ndarray:
    return msgspec.field(default_factory=lambda: np.zeros(shape))


class Offsets(msgspec.Struct, frozen=True, kw_only=True):
    """The offsets in force, and all that the echoes have told of them."""

    time_s: float = 0.0
    values: np.ndarray = _zeros(len(_SIZE))
    covariance: np.ndarray = _zeros(len(_SIZE), len(_SIZE))
    chances: np.ndarray = _zeros(len(_SIZE))  # that each is there at all
    # The log likelihood of x = values / _SIZE is pull·x − x·information·x / 2.
    information: np.ndarray = _zeros(len(_SIZE), len(_SIZE))
    pull: np.ndarray = _zeros(len(_SIZE))
    gains_db: tuple[float, ...] = ()  # of each channel, about their mean
    gain_scatter_db: float = 0.0  # of one cell's reading of them
    twist_rad: float = 0.0  # by which the right leads more in the upper half than in the lower
    balanced_cells: float = 0.0  # that those rest on
    surveyed: int = 0  # dwells, so far

    def corrected(self, pose: Pose) -> Pose:
        """The true pose, from the nav's."""
        heading, pitch, speed_m_s = self.values[[HEADING, PITCH, SPEED]]
        share = speed_m_s / max(float(np.linalg.norm(pose.velocity_m_s)), abs(speed_m_s), 1e-9)
        return dataclasses.replace(
            pose,
            velocity_m_s=pose.velocity_m_s * (1 - share),
            attitude_rad=pose.attitude_rad - [0, pitch, heading],
        )

    def weights(self, channels: int, leads: bool = True) -> NDArray:
        """What to multiply each channel by, to match them. The halves' `leads` may be left in."""
        signs = np.array(_SIGNS[channels])
        phase_rad = (
            signs.prod(axis=1) * self.twist_rad / 4 + leads * signs @ self.values[_LEADS] / 2
        )
        gains_db = np.array(self.gains_db or 0)
        error_db = self.gain_scatter_db * math.sqrt(_ALIKE_CELLS / max(self.balanced_cells, 1))
        is_shown = abs(gains_db).max() > _OUTLIER * error_db  # else it is the echoes' own scatter
        return 10 ** (is_shown * -gains_db / 20) * np.exp(-1j * phase_rad)

    def elevation_error_rad(self, config: MonopulseConfig) -> float:
        """The error of elevation that the offsets' own errors give to every point."""
        effect = np.zeros(len(_SIZE))
        effect[PITCH] = np.cos(np.radians(config.monopulse.frame_deg))[:, 0].mean()
        effect[UPPER] = config.sine_per_rad
        doubted_rad = effect[UPPER] * self.doubted_lead_rad(config)
        return math.sqrt(max(effect @ self.covariance @ effect, doubted_rad**2))

    def doubted_lead_rad(self, config: MonopulseConfig) -> float:
        """The upper half's lead that the echoes suggest, where it is too weak to be taken out.

        Two channels see it only in where the echoes are strongest, which uneven ground shifts too.
        """
        if config.monopulse.channels > 2 or self.values[UPPER]:
            return 0.0
        choice = _CHOICES[0] | (self.values != 0)
        choice[UPPER] = True
        precision = _precisions(self.information, choice[None])[0]
        return float(np.linalg.solve(precision, choice * self.pull)[UPPER] * _SIZE[UPPER])

    def is_told(self) -> NDArray:
        """Whether each offset is in force, or would show beside an error of heading."""
        alone = _CHOICES[1] | np.eye(len(_SIZE), dtype=bool)
        spread = np.linalg.inv(_precisions(self.information, alone))
        return (self.values != 0) | (np.einsum("iii->i", spread) < 0.25**2)


def refined(
    config: MonopulseConfig, before: Offsets, found: list[Detections], time_s: float
) -> Offsets:
    """Add what one cloud's dwells tell. Raises Unexplained if they cannot be trusted."""
    offsets = _balanced(_aged(before, _WANDER**2 * (time_s - before.time_s)), found, time_s)
    weights = offsets.weights(config.monopulse.channels, leads=False)
    if offsets.surveyed >= _SETTLED_DWELLS and len(found) >= _FOLLOWING_DWELLS * 2:
        # Drawn by lot, since a stride could pick the same beam positions every time.
        lots = np.random.default_rng(offsets.surveyed).permutation(len(found))
        found = [found[index] for index in lots[:_FOLLOWING_DWELLS]]
    found = [it.weighted(weights) for it in found]
    start = offsets.values.copy()
    each = [survey(config, it, start[_LEADS]) for it in found]
    if not offsets.information.any():  # a cable may be half a cycle out, where phases wrap
        centred = (it for it, seen in zip(found, each, strict=True) if seen and seen.is_centred)
        lead_rad = np.angle(sum(it.leads().sum(axis=1) for it in centred))
        start[_LEADS] = np.where(abs(lead_rad) > np.pi / 2, lead_rad, 0)
        if (start != offsets.values).any():
            each = [survey(config, it, start[_LEADS]) for it in found]
    if not (surveys := [it for it in each if it]):
        return offsets
    all_of_them = Survey(*map(np.array, zip(*surveys, strict=True)))
    best = _fit(config, offsets, all_of_them, start)
    if best.misfit > _DOUBTFUL_MISFIT:
        # The compass may have jumped, and by so much that the Doppler has wrapped.
        forgotten = _aged(offsets, np.isin(range(len(_SIZE)), [HEADING, SPEED]) * (10 * _SIZE) ** 2)
        for heading in np.radians([0, -8, 8, -16, 16]):
            start[HEADING] = heading
            if (other := _fit(config, forgotten, all_of_them, start)).misfit < best.misfit / 2:
                best = other
    if best.misfit > _MOST_MISFIT:
        raise Unexplained(
            "the echoes' angles and Doppler fit no believable error of the nav or the channels: "
            "check the channels' order, the beam positions, radar.conjugate and the nav"
        )
    return replace(best.offsets, surveyed=offsets.surveyed + len(surveys))


def _aged(offsets: Offsets, variance: NDArray) -> Offsets:
    """What is still known after each offset has wandered by `variance`."""
    fading = np.linalg.inv(np.eye(len(_SIZE)) + offsets.information * variance / _SIZE**2)
    return replace(offsets, information=fading @ offsets.information, pull=fading @ offsets.pull)


def _balanced(offsets: Offsets, found: list[Detections], time_s: float) -> Offsets:
    """Bring the gains and the twist up to date. Every cell counts alike, however bright."""
    earlier = offsets.balanced_cells * math.exp((offsets.time_s - time_s) / _BALANCE_S)
    offsets = replace(offsets, time_s=time_s, balanced_cells=earlier)
    powers = np.concatenate([it.powers - 9 * it.noise.astype(np.float32) for it in found])
    if len(powers) < LEAST_CELLS:
        return offsets
    scale = 1 / abs(powers).sum(axis=1)
    shares = powers * scale[:, None]
    gains_db = 10 * np.log10(np.maximum(shares.mean(axis=0), 1e-9), dtype=float)
    if np.ptp(gains_db) > _MOST_IMBALANCE_DB:
        raise Unexplained(
            f"channel {gains_db.argmin()} is over {_MOST_IMBALANCE_DB:g} dB weaker than channel "
            f"{gains_db.argmax()}: check its cable and receiver"
        )
    share, old_db = len(powers) / (len(powers) + earlier), np.array(offsets.gains_db or 0)
    products = np.concatenate([it.products for it in found]) * scale[:, None]
    twist_rad = np.angle(np.vdot(products[:, 0], products[:, -1]) * np.exp(-1j * offsets.twist_rad))
    return replace(
        offsets,
        gains_db=tuple((old_db + share * (gains_db - gains_db.mean() - old_db)).tolist()),
        gain_scatter_db=float(10 / math.log(10) * shares.std(axis=0).mean() / shares.mean()),
        twist_rad=offsets.twist_rad + share * float(twist_rad),
        balanced_cells=earlier + len(powers),
    )


class _Fit(NamedTuple):
    offsets: Offsets
    misfit: float  # about 1 where the offsets explain the surveys


def _fit(config: MonopulseConfig, before: Offsets, surveys: Survey, start: NDArray) -> _Fit:
    """Gauss-Newton from `start`, choosing at each round which offsets are there."""
    trials = np.vstack([np.zeros(len(_SIZE)), _STEP * np.eye(len(_SIZE))])
    x, jitter = start / _SIZE, 1.0
    for turn in range(_ROUNDS):
        misses = _misses(config, surveys, (x + trials) * _SIZE)
        is_seen = np.isfinite(misses[0])
        misses = np.nan_to_num(misses)
        slopes, misses = (misses[1:] - misses[0]) / _STEP, misses[0]
        weight = np.ones(misses.shape)
        if turn:  # before that, every miss may be large for the same good reason
            usual = [
                np.median(abs(row[seen])) if seen.any() else 0
                for row, seen in zip(misses, is_seen, strict=True)
            ]
            jitter = max(1, 1.5 * usual[0])  # an unsteady heading makes each dwell worth less
            weight[0] /= jitter**2
            weight /= 1 + weight * (misses / _OUTLIER) ** 2
        slopes, weighted = (it.reshape(len(x), -1) for it in (slopes, slopes * weight))
        information = before.information + weighted @ slopes.T
        pull = before.pull + weighted @ (x @ slopes - misses.ravel())
        last, (x, covariance, chances) = x, _likeliest(information, pull)
        if turn and abs(x - last) @ np.sqrt(information.diagonal()) < 1:
            break
    misfit = max(
        *usual[1:], min(jitter, 3), _MOST_MISFIT * jitter * _JITTER_BEAMS / _MOST_JITTER_BEAMS
    )
    is_alias = abs(x * _SIZE)[SPEED] > config.blind_m_s / 2
    if is_alias or (abs(x * _SIZE) > _MOST).any():
        misfit = math.inf
    # The error in climb belongs to this cloud alone.
    shared = information[:, _CLIMB] / (information[_CLIMB, _CLIMB] + 1)
    lasting = np.arange(len(x)) != _CLIMB
    offsets = replace(
        before,
        values=x * _SIZE,
        covariance=covariance * np.outer(_SIZE, _SIZE),
        chances=chances,
        information=(information - np.outer(shared, information[_CLIMB]))
        * np.outer(lasting, lasting),
        pull=(pull - shared * pull[_CLIMB]) * lasting,
    )
    return _Fit(offsets, misfit)


def _misses(config: MonopulseConfig, surveys: Survey, values: NDArray) -> NDArray:
    """By how many deviations each of `values[trial]` misses: `[trial, measurement, dwell]`."""
    beam, value = config.beam_rad, values.T[..., None]
    ahead, right, up = surveys.velocity_m_s.T
    level = (ahead + 1j * right) * np.exp(1j * value[HEADING])
    upright = (level.real + 1j * (up - value[_CLIMB])) * np.exp(1j * value[PITCH])
    true_m_s = np.array([upright.real, level.imag, upright.imag])
    true_m_s *= 1 - value[SPEED] / np.linalg.norm(surveys.velocity_m_s, axis=1)
    out_m_s, right_m_s, up_m_s = np.einsum("dij,jtd->itd", surveys.axes, true_m_s)
    per_rad_m_s = np.einsum("dj,dj->d", surveys.axes[:, 1], surveys.velocity_m_s)
    raised, aside = config.sine_per_rad * value[_LEADS]
    scale = 1 / (1 + value[SPACING])

    one, across, rise, square, closing_m_s = surveys.moments.T[:, :, None]
    square = square - 2 * (across * aside + rise * raised) + one * (aside**2 + raised**2)
    miss_m_s = closing_m_s - out_m_s * (one - square * scale**2 / 2)
    miss_m_s -= right_m_s * (across - one * aside) * scale * (1 - value[_STRETCH])
    miss_m_s -= up_m_s * (rise - one * raised) * scale
    miss_m_s[0] = wrapped(miss_m_s[0], 0, config.blind_m_s)
    error = np.hypot(surveys.error, [_JITTER_BEAMS * beam, 0, 0]).T[:, None]

    rise = (surveys.ridge[:, 1] - raised) * scale
    ridge_m_s = surveys.ridge[:, 0] - out_m_s * (1 - rise**2 / 2) - up_m_s * rise
    ridge = wrapped(ridge_m_s, 0, config.blind_m_s) / per_rad_m_s / beam - value[_ASIDE]
    peak = (surveys.peak - raised) / beam - value[_RAISED]
    return np.stack([*(miss_m_s / per_rad_m_s / error), ridge / _PEAK_BEAMS, peak / _PEAK_BEAMS], 1)


def _precisions(information: NDArray, choices: NDArray) -> NDArray:
    """The inverse covariance of the offsets, for each choice of those that are there."""
    return np.eye(len(_SIZE)) + choices[:, :, None] * information * choices[:, None]


def _likeliest(information: NDArray, pull: NDArray) -> tuple[NDArray, NDArray, NDArray]:
    """The best choice's offsets and covariance, and the chance that each offset is there.

    The covariance includes how far the other choices differ, by their chances.
    """
    precision = _precisions(information, _CHOICES)
    means = np.linalg.solve(precision, (_CHOICES * pull)[..., None])[..., 0] * _CHOICES
    evidence = (means @ pull - np.linalg.slogdet(precision)[1]) / 2 + _LOG_ODDS
    chance, best = np.exp(evidence - evidence.max()), evidence.argmax()
    chance /= chance.sum()
    apart = means - means[best]
    own = np.linalg.inv(precision[best]) * np.outer(_CHOICES[best], _CHOICES[best])
    return means[best], own + (apart.T * chance) @ apart, chance @ _CHOICES
