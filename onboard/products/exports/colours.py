"""Turns values into colours, for the pictures."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from PIL import ImageColor


def coloured(shares: NDArray, colours: Sequence[str], unknown: str = "black") -> NDArray:
    """`[..., (red, green, blue)]` from 0 to 255, for shares of the way along the colours."""
    stops = np.array([ImageColor.getrgb(colour) for colour in colours])
    places = np.linspace(0, 1, len(stops))
    pixels = np.stack([np.interp(shares, places, channel) for channel in stops.T], axis=-1)
    pixels[np.isnan(shares)] = ImageColor.getrgb(unknown)
    return pixels
