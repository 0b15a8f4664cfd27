"""Answers the question that a profile is taken for: does this board keep up with this config?"""

import math
from dataclasses import dataclass

from onboard.config.settings import BaseConfig
from onboard.profiling.flights import TrialFlight, bottleneck
from onboard.profiling.plan import has_looks
from onboard.profiling.results import Setting, Verdict

QUICK_ERROR = 1.5  # the factor by which a quick flight's CPU may be off, either way
_BURSTING_PERCENT = 50  # with less load, no burst of work outlasts the first ring
_ADVISED_PERCENT = 70  # the load that a remedy aims at

_REMEDIES = {
    "stripmap": "narrow the swath or the beam, or set image.azimuth_resolution_m",
    "looks": "lower budget.beam_fraction or budget.swath_fraction, or raise "
    "image.azimuth_resolution_m",
    "landing": "fly slower, or narrow the swath",
    "monopulse": "narrow the swath, or lower radar.prf_hz",
    "real-beam": "raise scan.dwell_s, or scan fewer range bins",
    "radiometer": 'raise scan.dwell_s, scan a smaller field, or set scan.solver = "wiener"',
    "stereo": "raise scan.dwell_s, or scan a smaller field",
    "pulses": "lower radar.prf_hz or radar.samples_per_pulse",
}


@dataclass(frozen=True)
class Evidence:
    """What is known of one setting, from its flight at real time."""

    config: BaseConfig
    flight: TrialFlight
    held: bool
    cores: int
    needed_mib: float
    whole_mib: float
    free_mib: float
    quick: bool = False
    shortfall: str | None = None  # why the flight was too short to settle
    lighter: Setting | None = None  # the recommended one, if it has fewer filters and held


def verdict(evidence: Evidence, board: str, job: str) -> Verdict:
    """Say yes or no only where the evidence bears it out, and otherwise say what is in the way."""
    flight = evidence.flight
    load_percent, stage = bottleneck(flight.stages, evidence.cores)
    spare_percent, spare_mib = 100 - load_percent, evidence.free_mib - evidence.needed_mib
    memory = f"{spare_mib:,.0f} MiB of memory to spare"
    no = f"No, {board} does not keep up with {job}"
    if evidence.needed_mib > evidence.whole_mib:
        keeps_up: bool | None = False
        text = (
            f"{no}: it needs {evidence.needed_mib:,.0f} MiB of memory, and "
            f"{evidence.free_mib:,.0f} MiB are free. Lower budget.memory_mib to that."
        )
    elif doubt := _doubt(evidence, load_percent):
        keeps_up, text = None, f"Cannot tell whether {board} keeps up with {job}: {doubt}."
    elif evidence.held:
        keeps_up = True
        text = (
            f"Yes, {board} keeps up with {job}, with {math.floor(spare_percent)}% of the CPU and "
            f"{memory}."
        )
    else:
        user = f"its {stage} stage needs" if stage else "its stages need"
        need = f"{user} {load_percent:.0f}% of {'a core' if stage else 'all the cores'}"
        bursts = ", in bursts that it cannot buffer" if load_percent <= 100 else ""
        keeps_up = False
        text = f"{no}: {need}{bursts}, with {memory}. {_remedy(evidence, load_percent, stage)}."
    return Verdict(
        keeps_up=keeps_up,
        text=text,
        spare_cpu_percent=None if keeps_up is None else round(spare_percent, 1),
        spare_memory_mib=round(spare_mib),
    )


def _doubt(evidence: Evidence, load_percent: float) -> str | None:
    """Why the flight decides nothing, and what to do about that."""
    flight = evidence.flight
    if flight.hindrances:
        return f"{' and '.join(flight.hindrances)}. Profile it again when that is over"
    if evidence.needed_mib > evidence.free_mib:
        return (
            f"it needs {evidence.needed_mib:,.0f} MiB of memory, and other programs leave "
            f"{evidence.free_mib:,.0f} MiB. Stop them, or lower budget.memory_mib"
        )
    if evidence.shortfall:
        return evidence.shortfall
    is_clear = (
        load_percent * QUICK_ERROR < 100 if evidence.held else load_percent > 100 * QUICK_ERROR
    )
    if evidence.quick and not is_clear:
        late = "" if evidence.held else " and fell behind"
        return (
            f"a quick flight used {load_percent:.0f}% of the CPU{late}, which is too rough to "
            "decide by. Profile it without --quick"
        )
    if not evidence.held and load_percent <= (_BURSTING_PERCENT if flight.overflowed else 100):
        return (
            f"the replay fell behind with only {load_percent:.0f}% of the CPU in use, so the disk "
            "may be too slow. Set TMPDIR to a faster one"
        )
    return None


def _remedy(evidence: Evidence, load_percent: float, stage: str | None) -> str:
    if lighter := evidence.lighter:
        loss_db = lighter.focus_loss_db
        loss = "" if loss_db is None else f" and loses {loss_db:.2f} dB of focus"
        return f"Set budget.filters = {lighter.filters}, which keeps up{loss}"
    config = evidence.config
    kind = "looks" if has_looks(config) else config.mode
    if config.feed.unit == "pulse" and stage in ("ingest", "accumulate"):
        kind = "pulses"
    times = max(load_percent, 100) / _ADVISED_PERCENT
    return f"Make the work {times:.1f} times lighter: {_REMEDIES[kind]}"
