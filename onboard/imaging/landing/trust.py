"""Which posts show one surface, well enough to believe their phase."""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import binary_dilation, maximum_filter1d, median_filter, uniform_filter

from onboard.imaging.landing.fringes import Fringes

_DARKEST = 0.08  # of the ground's power; darker posts may hold only their neighbours' sidelobes
_DARKEST_RANGE, _BANK_COLUMNS = 0.02, 121  # of the brightest range among so many
_BRIGHTEST = 6.0  # speckle never reaches this, but a pole, a wall or a vehicle does
_MOST_DISCORD = 8.0  # times the usual power of what the channels do not share
_MIXED_COHERENCE = 0.96  # any higher, and what the channels do not share is harmless
_LEAST_LIT_COHERENCE = 0.5
_USUAL_COLUMNS = 31
_ODD_DISCORD, _ODD_SHADE = 2.2, 0.5  # times that of the posts around
_ODD_COHERENCE = 0.98
_SPECKLE_SIGMAS = 4.5
_AROUND_POSTS = 15


def trust(fringes: Fringes, min_coherence: float) -> tuple[NDArray, NDArray]:
    """The posts that are trusted, and those that at least have an echo of their own.

    None is trusted in or beside shadow, water, layover and things that stand on the ground.
    """
    power, coherence = fringes.power, fringes.coherence
    sound = np.broadcast_to(fringes.sound, power.shape)
    if not len(rows := np.flatnonzero(sound.any(axis=1))):
        return sound, sound
    ground_power = _usual(power[rows], 75)
    # Two heights in one pixel disagree by more than the noise, even where that is low.
    discord = power * (1 - coherence)
    mixed = (discord > _MOST_DISCORD * _usual(discord[rows], 50)) & (coherence < _MIXED_COHERENCE)
    # Smoothing leaves only a trace of a pole, a narrow pit or a small pool.
    mixed |= _stands_out(discord, rows, _ODD_DISCORD) & (coherence < _ODD_COHERENCE)
    mixed |= _stands_out(np.minimum(power, ground_power), rows, _ODD_SHADE)
    lit = sound & (power > _DARKEST * ground_power)
    # Over a river along the track, the usual power is that of its banks' sidelobes.
    lit &= power > _DARKEST_RANGE * maximum_filter1d(ground_power, _BANK_COLUMNS)
    plain = lit & (power < _BRIGHTEST * ground_power) & (coherence >= min_coherence) & ~mixed
    return ~binary_dilation(~plain), lit & (coherence >= _LEAST_LIT_COHERENCE)


def _usual(values: NDArray, percentile: float) -> NDArray:
    """For each range. The median over ranges sees past a wall or ditch along the track."""
    return median_filter(np.percentile(values, percentile, axis=0), _USUAL_COLUMNS, mode="mirror")


def _stands_out(powers: NDArray, rows: NDArray, factor: float) -> NDArray:
    """From the posts around, by this factor up or down, and by more than speckle does."""
    around = np.maximum(uniform_filter(powers, _AROUND_POSTS, float), np.finfo(np.float32).tiny)
    roots = np.cbrt(powers / around)  # which makes averaged speckle nearly normal
    # Near ranges have fewer looks, and so rougher speckle.
    spread = np.percentile(roots[rows], [16, 50, 84], axis=0)
    low, middle, high = uniform_filter(spread, (1, _AROUND_POSTS))
    if factor < 1:
        return roots < np.minimum(middle - _SPECKLE_SIGMAS * (middle - low), np.cbrt(factor))
    return roots > np.maximum(middle + _SPECKLE_SIGMAS * (high - middle), np.cbrt(factor))
