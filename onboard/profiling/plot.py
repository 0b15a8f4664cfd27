"""Line plots as inline SVG."""

import math
from collections.abc import Mapping, Sequence
from html import escape
from itertools import cycle

Points = Sequence[tuple[float, float | None]]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888")
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 420, 12, 190
_MOST_MARKS = 16


def figure(title: str, x_name: str, lines: Mapping[str, Points], counts: bool = True) -> str:
    """Empty with nothing to draw. `counts` go on a logarithmic axis, with a tick at each."""
    known = {name: [(x, y) for x, y in line if y is not None] for name, line in lines.items()}
    points = [point for line in known.values() for point in line]
    if not points:
        return ""
    xs, ys = zip(*points, strict=True)
    x_ticks, y_ticks = sorted(set(xs)) if counts else _ticks(xs), _ticks(ys)
    warp = math.log if counts else float

    def across(x: float) -> float:
        first, last = warp(x_ticks[0]), warp(x_ticks[-1])
        share = (warp(x) - first) / (last - first) if last > first else 0.5
        return round(_LEFT + share * (_RIGHT - _LEFT), 1)

    def down(y: float) -> float:
        share = (y - y_ticks[0]) / (y_ticks[-1] - y_ticks[0])
        return round(_BOTTOM + share * (_TOP - _BOTTOM), 1)

    parts = [_text((_LEFT + _RIGHT) / 2, _BOTTOM + 36, x_name)]
    parts += [_text(across(x), _BOTTOM + 18, f"{x:g}") for x in x_ticks]
    for y in y_ticks:
        parts.append(f'<path class="grid" d="M{_LEFT} {down(y)}H{_RIGHT}"/>')
        parts.append(_text(_LEFT - 8, down(y) + 4, f"{y:g}", "end"))
    keys = []
    for (name, line), colour in zip(known.items(), cycle(_COLOURS)):
        places = [(across(x), down(y)) for x, y in line]
        path = " ".join(f"{x},{y}" for x, y in places)
        parts.append(f'<polyline points="{path}" stroke="{colour}"/>')
        if len(places) <= _MOST_MARKS:
            parts += [f'<circle cx="{x}" cy="{y}" r="3" fill="{colour}"/>' for x, y in places]
        if line and len(known) > 1:
            keys.append(f'<span><i style="background:{colour}"></i>{escape(name)}</span>')
    return (
        f"<figure><figcaption>{escape(title)}</figcaption>"
        f'<svg viewBox="0 0 440 232" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
        f"<p>{' '.join(keys)}</p></figure>"
    )


def _ticks(values: Sequence[float]) -> list[float]:
    """Round numbers that span the values and zero."""
    low, high = min(0.0, *values), max(1e-3, *values)
    decade = 10 ** math.floor(math.log10((high - low) / 5))
    step = next(decade * n for n in (1, 2, 5, 10, 20) if decade * n * 5 >= high - low)
    return [step * n for n in range(math.floor(low / step), math.ceil(high / step) + 1)]


def _text(x: float, y: float, words: str, anchor: str = "middle") -> str:
    return f'<text x="{x:g}" y="{y:g}" text-anchor="{anchor}">{escape(words)}</text>'
