"""Whether a true hazard ever lies inside an offered site, and what that caution costs."""

from collections.abc import Iterator
from pathlib import Path

from tools.bench.hazards import score, seeded_scene
from tools.bench.report import Row, at_least, at_most
from tools.bench.surveys import surveyed


def measure(work: Path, quick: bool) -> Iterator[Row]:
    scores, offered, scenes = [], 0, 10 if quick else 100
    for seed in range(scenes):
        config = seeded_scene(seed)
        ground, sites = surveyed(config, work / str(seed))
        scores.append(score(config, ground, sites))
        offered += len(sites)
    # Offering nothing would be safe too.
    yield at_least(f"Offered in {scenes} scenes", offered, scenes, "sites", digits=0)
    unsafe = sum(len(it.unsafe) for it in scores)
    yield at_most("Offered with a true hazard inside", unsafe, 0, "sites", digits=0)
    if unsafe:
        yield Row("Their seeds", ", ".join(str(n) for n, it in enumerate(scores) if it.unsafe))
    share = sum(it.refused_cells for it in scores) / sum(it.good_cells for it in scores)
    yield Row("Good ground refused, shadows included", f"{100 * share:.1f} %")
    share = sum(it.refused_open_cells for it in scores) / sum(it.open_cells for it in scores)
    yield Row("Of that more than 3 m from a hazard", f"{100 * share:.1f} %")
