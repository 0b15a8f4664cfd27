"""The order in which the ground asks for files."""

from collections.abc import Iterable

REST = 20  # times as long as a file took to come
_LONGEST_REST_S = 300.0  # it may have been caught by an outage


class Wanted:
    """Coarsest first, and then the most recently changed.

    Every piece changes the coarse tiles, so they would fill a slow link by themselves.
    One that has just come therefore rests while others are waiting.
    """

    def __init__(self) -> None:
        self._by_zoom: dict[int, dict[str, None]] = {}
        self._resting_until_s: dict[str, float] = {}

    def __len__(self) -> int:
        return sum(map(len, self._by_zoom.values()))

    def names(self) -> list[str]:
        return [name for names in self._by_zoom.values() for name in names]

    def add(self, names: Iterable[str]) -> None:
        for name in names:
            same_zoom = self._by_zoom.setdefault(_zoom(name), {})
            same_zoom.pop(name, None)
            same_zoom[name] = None

    def first(self, now_s: float) -> str | None:
        resting = {name: end_s for name, end_s in self._resting_until_s.items() if end_s > now_s}
        self._resting_until_s = resting
        for zoom in sorted(self._by_zoom):
            for name in reversed(self._by_zoom[zoom]):
                if name not in resting:
                    return name
        return min(self.names(), key=resting.__getitem__, default=None)

    def done(self, name: str, asked_s: float, now_s: float) -> None:
        del self._by_zoom[_zoom(name)][name]
        self._resting_until_s[name] = now_s + min(REST * (now_s - asked_s), _LONGEST_REST_S)


def _zoom(name: str) -> int:
    """A layer that is one file comes before all tiles."""
    return int(name.split("/")[1]) if "/" in name else -1
