"""Draws focus and cost against the count of filters."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.figure import Figure

_COLOURS = ("#0b62a4", "#c8641b")


def plot_filters(
    path: Path, counts: Sequence[int], methods: Mapping[str, Sequence[tuple[float, float]]]
) -> None:
    """Each method has a loss in dB and a share of a core at each count."""
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    focus, cost = figure.subplots(1, 2)
    for (name, results), colour in zip(methods.items(), _COLOURS, strict=True):
        focus.plot(counts, [loss_db for loss_db, _ in results], "o-", color=colour, label=name)
        cost.plot(counts, [1000 * share for _, share in results], "o-", color=colour)
    focus.set(ylabel="Worst focus loss, dB")
    cost.set(ylabel="Focus CPU for a second of flight, ms", yscale="log")
    cost.yaxis.set_major_formatter("{x:g}")
    for axes in (focus, cost):
        axes.set(xlabel="Filters", xscale="log")
        axes.set_xticks(counts, map(str, counts))
        axes.minorticks_off()
        axes.grid(color="0.9")
        axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=130)
