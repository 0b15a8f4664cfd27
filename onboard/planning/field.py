"""The ground to be imaged, as the edges of its polygons."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

_SAMPLES = 256  # a side


@dataclass(frozen=True)
class Field:
    """Polygons that may be concave, have holes, overlap or cross themselves."""

    edges_m: NDArray  # [(from, to), edge]
    owners: NDArray  # the polygon of each edge

    @classmethod
    def of(cls, polygons_m: list[list[NDArray]]) -> "Field":
        """Make a field from each polygon's closed rings."""
        rings = [(number, ring) for number, each in enumerate(polygons_m) for ring in each]
        return cls(
            np.hstack([[ring[:-1], ring[1:]] for _, ring in rings]),
            np.concatenate([np.full(len(ring) - 1, number) for number, ring in rings]),
        )

    def seen_along(self, direction: complex) -> "Field":
        return Field(self.edges_m / direction, self.owners)

    def spans_m(self, y_m: float) -> NDArray:
        """The parts of a line of constant y that lie inside, as `[span, (low x, high x)]`."""
        crosses = np.not_equal(*(self.edges_m.imag > y_m))
        start, end = self.edges_m[:, crosses]
        x_m = start.real + (end - start).real * (y_m - start.imag) / (end - start).imag
        return x_m[np.lexsort([x_m, self.owners[crosses]])].reshape(-1, 2)

    def between(self, low_m: float, high_m: float) -> NDArray:
        """Segments `[(from, to), segment]` that outline the part between two values of y.

        Some cross its inside, so that together they take in every x that the part does.
        """
        y_m = self.edges_m.imag
        edges_m = self.edges_m[:, (y_m.max(axis=0) >= low_m) & (y_m.min(axis=0) <= high_m)]
        step_m, excess_m = edges_m[1] - edges_m[0], edges_m.imag.clip(low_m, high_m) - edges_m.imag
        cut_m = edges_m + step_m * excess_m / np.where(step_m.imag, step_m.imag, 1)
        middle_m = (low_m + high_m) / 2
        return np.hstack([cut_m, self.spans_m(middle_m).T + 1j * middle_m])

    def samples_m(self) -> tuple[NDArray, float]:
        """Points spread evenly over the inside, and the area that each stands for."""
        corners_m, shares = self.edges_m[0], (np.arange(_SAMPLES) + 0.5) / _SAMPLES
        width_m, depth_m = np.ptp(corners_m.real), np.ptp(corners_m.imag)
        x_m, rows = corners_m.real.min() + width_m * shares, []
        for y_m in corners_m.imag.min() + depth_m * shares:
            low_m, high_m = np.sort(self.spans_m(y_m), axis=0).T
            rows.append(x_m[low_m.searchsorted(x_m) > high_m.searchsorted(x_m)] + 1j * y_m)
        return np.concatenate(rows), float(width_m * depth_m) / _SAMPLES**2
