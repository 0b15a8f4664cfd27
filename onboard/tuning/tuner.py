"""Takes the steps of tuning in order, each from the config that the last one left."""

from collections.abc import Callable, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onboard.config.radar import SPEED_OF_LIGHT_M_S
from onboard.config.settings import RadarConfig
from onboard.errors import InputError
from onboard.sar.sampling import recorded_swath
from onboard.sources.protocol import Source, timing_of
from onboard.sources.recordings import open_recording
from onboard.tuning import motion, ranging
from onboard.tuning.calibration import calibration
from onboard.tuning.doppler import fitted_squint, sign_choices
from onboard.tuning.excerpt import Excerpt, changed, excerpt_length, most_changing, value_of
from onboard.tuning.findings import Finding, Verdict, summarised
from onboard.tuning.flight import Navigation
from onboard.tuning.sharpness import SHORTEST, Bench, Sharpness, sharpness_of

_KEYS = {
    "Signs": ["radar.sweep", "radar.conjugate"],
    "Squint": ["radar.squint_deg", "antenna.mount_deg"],
    "Speed": ["platform.speed_m_s"],
    "Clock offset": ["platform.nav_offset_s"],
    "Clock drift": ["radar.prf_hz"],
    "Lever arm": ["platform.lever_arm_m"],
    "Sweep bend": ["radar.sweep_bend"],
    "Delay": ["radar.delay_s"],
    "Calibration": ["map.calibration_db"],
}
_SUSPECT_MOVE_S = 1.0  # more than a clock that the user has already set is usually out
_SUSPECT_CELLS = 4  # more than a reflector's surveyed place is usually out
_FOCUSED_CONTRAST = 3.0  # speckle and noise have 2


@dataclass(frozen=True)
class Known:
    """What the user knows, besides the config."""

    from_s: float | None = None  # where a good stretch begins
    reflector: tuple[float, ...] | None = None  # see `ranging.reflector_spots`
    nadir: bool = False  # the ground below gives an echo, and the height above it is right
    cross_section_m2: float | None = None  # of the reflector


@dataclass(frozen=True)
class Tuning:
    given: RadarConfig
    tuned: RadarConfig
    lines: list[Verdict]
    warnings: list[str]
    gain_db: float  # in sharpness
    bench: Bench


def tune(
    recording: Path,
    given: RadarConfig,
    known: Known,
    show: Callable[[str], None],
    later: Sequence[Path] = (),
) -> Tuning:
    """Find the config that makes a recording sharp, with any `later` files that continue it.

    `show` is told of each step as it begins.
    """
    with closing(open_recording(recording, given, later)) as source:
        is_real = source.dtype.kind != "c"
        recorded_swath(given, np.radians(given.radar.stated_squint_deg), real=is_real)
        nav = Navigation(given) if given.platform.nav else None
        show("Reading")
        bench, distant = _benches(source, given, nav, known.from_s)
        warnings = [*source.warnings, *(nav.warnings if nav else [])]

    tuner = _Tuner(bench, distant, given, known, show)
    tuner.run()
    tuned, findings = tuner.config, tuner.findings
    length = bench.longest(tuned)
    after = sharpness_of(bench, tuned, length)
    gain_db = (
        0.0 if tuned == given else after.level_db - sharpness_of(bench, given, length).level_db
    )
    if tuned.platform.nav_offset_s != given.platform.nav_offset_s:  # that advice has been taken
        warnings = [text for text in warnings if not text.endswith("set platform.nav_offset_s")]
    stated_s = given.platform.nav_offset_s
    if stated_s and abs((tuned.platform.nav_offset_s or 0) - stated_s) > _SUSPECT_MOVE_S:
        warnings.append(
            f"platform.nav_offset_s was moved far from the {stated_s:g} s that you gave. A wrong "
            "figure that is not searched, such as radar.bandwidth_hz or radar.carrier_hz, can pass "
            "for a clock error: check those, and the point's widths in the report"
        )
    moved_m = abs(tuned.radar.delay_s - given.radar.delay_s) * SPEED_OF_LIGHT_M_S / 2
    if tuned.map != given.map and moved_m > _SUSPECT_CELLS * given.radar.range_cell_m:
        warnings.append(
            f"map.calibration_db comes from a point {moved_m:.1f} m from the reflector's range. "
            "Unless the radar's delay explains that, it is another point and both keys are wrong"
        )
    warnings += [finding.doubt for finding in findings.values() if finding.doubt]
    # Long windows are imaged at their brightest ranges alone, which may all be bright.
    briefly = sharpness_of(bench, tuned, max(length // 8, SHORTEST))
    if max(after.contrast, briefly.contrast) < _FOCUSED_CONTRAST:
        warnings.append(
            "no point comes to a focus in this stretch, so the config is not proven: give --from-s "
            "a time with bright points, or check the figures that are not searched, such as "
            "radar.carrier_hz, radar.bandwidth_hz and radar.samples_per_pulse"
        )
    lines = [
        summarised(figure, keys, findings[figure], given, tuned)
        for figure, keys in _KEYS.items()
        if figure in findings
    ]
    return Tuning(given, tuned, lines, warnings, gain_db, bench)


def _benches(
    source: Source, config: RadarConfig, nav: Navigation | None, from_s: float | None
) -> tuple[Bench, Bench | None]:
    """The stretch to tune on, and in a long recording with a nav, another that is far from it."""
    timing = timing_of(source, config)
    total = timing.count or 0  # the source itself does not count sweeps that a sync channel marks
    count, start, stop = excerpt_length(config, total), 0, total
    if nav:
        first_s, last_s = nav.start_s - nav.offset_s, nav.stop_s - nav.offset_s
        earliest_s, latest_s = timing.time_s(count // 2), timing.time_s(total - count // 2)
        if max(first_s - latest_s, earliest_s - last_s) >= motion.MOST_OFFSET_S:
            raise InputError(
                f"the nav runs from {nav.start_s:.1f} to {nav.stop_s:.1f} s, and the first pulse "
                f"is put at {nav.offset_s:.1f} s: set platform.nav_offset_s to within "
                f"{motion.MOST_OFFSET_S:g} s"
            )
        start = int(np.clip(timing.pulse_at(first_s), 0, total - count))
        stop = int(np.clip(timing.pulse_at(last_s), start + count, total))
    if from_s is None:
        first = most_changing(source, config, start, stop, count)
    elif (first := round(timing.pulse_at(from_s))) >= total:
        end_s = timing.time_s(total)
        raise InputError(f"--from-s {from_s:g} is past the recording's end, at {end_s:g} s")
    bench = Bench(Excerpt(source, config, first, count), nav)

    spans = [(start, (start + first) // 2), ((first + count + stop) // 2, stop)]
    start, stop = max(spans, key=lambda span: span[1] - span[0])
    if not nav or stop - start < count:
        return bench, None
    try:
        other = Excerpt(source, config, most_changing(source, config, start, stop, count), count)
    except InputError:  # its pulses are lost
        return bench, None
    return bench, Bench(other, nav)


class _Tuner:
    """The config so far, and what has been found of each figure."""

    def __init__(
        self,
        bench: Bench,
        distant: Bench | None,
        given: RadarConfig,
        known: Known,
        show: Callable[[str], None],
    ) -> None:
        self._bench, self._distant, self._known, self._show = bench, distant, known, show
        self._given = self.config = given
        self.findings: dict[str, Finding] = {}

    def run(self) -> None:
        """Take the steps in order, and again after a change, since each error blurs the others."""
        for _ in range(2):
            before = self.config
            self._step("Signs", self._signs)
            if self.config.radar.waveform == "fmcw":
                self._step("Sweep bend", lambda: ranging.sweep_bend(self._bench, self.config))
            if self._bench.nav:
                self._clock()
            self._step("Delay", self._delay)  # before the speed, which would make up for it
            if not self._bench.nav:
                self._step("Speed", lambda: motion.speed(self._bench, self.config))
            if self.config == before:
                break
        if self._bench.nav:
            self._step(
                "Clock drift", lambda: motion.clock_drift(self._bench, self.config, self._distant)
            )
        if (place := self._known.reflector) and (size_m2 := self._known.cross_section_m2):
            self._step("Calibration", lambda: calibration(self._bench, self.config, place, size_m2))

    def _step(self, figure: str, find: Callable[[], Finding]) -> None:
        self._show(figure)
        self._keep(figure, find())

    def _keep(self, figure: str, finding: Finding) -> None:
        """Adopt a finding. A second pass that changes nothing keeps the first one's evidence."""
        now = [value_of(finding.config, key) for key in _KEYS[figure]]
        was_changed = now != [value_of(self._given, key) for key in _KEYS[figure]]
        is_same = now == [value_of(self.config, key) for key in _KEYS[figure]]
        if not (was_changed and is_same and figure in ("Sweep bend", "Delay")):
            self.findings[figure] = finding
        self.config = finding.config

    def _clock(self) -> None:
        bench = self._bench
        # First, since under a steady swing a clock that is half a period out mimics the other sign.
        if any(arm_m := self._given.platform.lever_arm_m):
            start = changed(self.config, {"platform.lever_arm_m": arm_m})
            self._step("Lever arm", lambda: motion.lever_arm(bench, start))
        self._step("Clock offset", lambda: motion.clock_offset(bench, self._mirror_images()))

    def _mirror_images(self) -> list[RadarConfig]:
        """The config, and the one that gives the same ranges with the opposite Doppler."""
        config, choices = self.config, self._sign_choices(self.config)
        if len(choices) == 1 or config.radar.sweep == "triangle":
            return [config]
        return [
            config,
            fitted_squint(self._bench, choices[-1], self._bench.longest(config) // 2).config,
        ]

    def _sign_choices(self, config: RadarConfig) -> list[RadarConfig]:
        return sign_choices(config, is_real=np.isrealobj(self._bench.excerpt.pulses))

    def _signs(self) -> Finding:
        """Each choice of signs is tried with its own squint, since it mirrors the Doppler spectrum.

        Both start from the given config, so that what an earlier pass misjudged is put back.
        """
        keys = _KEYS["Signs"] + (_KEYS["Squint"] if self._bench.nav else [])
        start = changed(self.config, {key: value_of(self._given, key) for key in keys})
        length = max(self._bench.longest(start) // 2, SHORTEST)
        trials = [
            fitted_squint(self._bench, choice, length) for choice in self._sign_choices(start)
        ]
        top: Sharpness = max(trial.sharpness for trial in trials)
        equals = [trial for trial in trials if not _clearly_better(top, trial.sharpness)]
        best = equals[0]
        self.findings["Squint"] = Finding(best.config, best.evidence, best.is_told)

        if len(equals) > 1:
            radar = equals[1].config.radar
            reason = (
                f'sweep = "{radar.sweep}" with conjugate = {str(radar.conjugate).lower()} is '
                "just as sharp"
            )
            return Finding(best.config, reason, False)
        if len(trials) == 1:
            return Finding(best.config, "these samples read the same under any signs", False)
        others_db = max(trial.sharpness.level_db for trial in trials if trial is not best)
        evidence = f"the next best choice is {top.level_db - others_db:.1f} dB less sharp"
        if len(trials) == 2 and start.radar.is_swept and start.radar.sweep != "triangle":
            evidence += ". A real beat reads the same with and without conjugate"
        return Finding(best.config, evidence)

    def _delay(self) -> Finding:
        if self._known.reflector:
            return ranging.delay_from_reflector(self._bench, self.config, self._known.reflector)
        if self._known.nadir:
            return ranging.delay_from_nadir(self._bench, self.config)
        return Finding(self.config, "it needs --reflector or --nadir", False)


def _clearly_better(one: Sharpness, other: Sharpness) -> bool:
    """Say whether one choice of signs wins by over a decibel. A wrong one loses far more."""
    return one.level_db - other.level_db > 1 + one.chance_db
