"""Least squares with a penalty on total variation, which keeps edges, by ADMM."""

import numpy as np
from numpy.typing import NDArray

from onboard.imaging.solver.equations import Equations

_ROUNDS = 160
_PLAIN_ROUNDS = 60  # before the edges found so far are let off part of their penalty
_STEPS = 2  # of conjugate gradients in a round, which starts from the last
_RELAXATION = 1.7
_STRENGTH = 0.04  # of the penalty, in units of the noise
_COUPLING = 0.002
_EDGE = 40.0  # the step, in units of the noise, whose penalty is halved


def keep_edges(equations: Equations, roughness: NDArray, noise: float) -> NDArray:
    """The scene. `equations` are in the cosine basis, and `noise` is the RMS of one sample."""
    penalty = _COUPLING * roughness
    found = equations.solve(penalty, 10 * _STEPS)
    steps = _gradient(equations.scene(found))
    debt = np.zeros_like(steps)
    threshold = plain = np.full(steps.shape[1:], _STRENGTH * noise / _COUPLING)
    for count in range(_ROUNDS):
        slope = _gradient(equations.scene(found))
        if count >= _PLAIN_ROUNDS and count % 20 == 0:
            threshold = plain / (1 + _length(slope) / (_EDGE * noise))
        wanted = _RELAXATION * slope + (1 - _RELAXATION) * steps + debt
        steps = wanted * (1 - threshold / np.maximum(_length(wanted), threshold))
        debt = wanted - steps
        pull = _COUPLING * equations.coefficients(_gradient_adjoint(steps - debt))
        found = equations.solve(penalty, _STEPS, pull, found)
    return equations.scene(found)


def _gradient(scene: NDArray) -> NDArray:
    slope = np.zeros((2, *scene.shape))
    slope[0, :-1], slope[1, :, :-1] = np.diff(scene, axis=0), np.diff(scene, axis=1)
    return slope


def _gradient_adjoint(slope: NDArray) -> NDArray:
    scene = -slope[0] - slope[1]
    scene[1:] += slope[0, :-1]
    scene[:, 1:] += slope[1, :, :-1]
    return scene


def _length(slope: NDArray) -> NDArray:
    return np.sqrt(slope[0] ** 2 + slope[1] ** 2)
