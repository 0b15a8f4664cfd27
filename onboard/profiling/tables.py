"""A profile in words and tables, which the terminal and the page both show."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import tomli_w

from onboard.profiling.results import Cost, Profile, Setting

JUDGED = (
    "A rate holds if every pulse is imaged at full quality, the measured CPU fits the cores, and "
    "the last tile is no later than allowed: the time that the final blocks take, plus a tenth of "
    "the flight."
)
_SHAPING_TABLES = ("mode", "radar", "antenna", "platform", "image", "simulation")


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[list[str]]  # the first is the heading


def tables(profile: Profile) -> list[Table]:
    sweep = profile.sweep
    heading = ["Filters", *(str(setting.filters) for setting in sweep)]

    def by_stage(title: str, total: str, cell: Callable[[Cost], str]) -> Table:
        rows = [
            [name, *(cell(each.stages[name]) if name in each.stages else "-" for each in sweep)]
            for name in sweep[0].stages
        ]
        rows = [row for row in rows if set(row[1:]) != {"-"}]
        return Table(title, [heading, *rows, [total, *(cell(each.total) for each in sweep)]])

    outcome = [
        ["worst focus loss, dB", *(_shown(each.focus_loss_db, ".2f") for each in sweep)],
        ["holds real time", *(_yes(each.held) for each in sweep)],
    ]
    paces = [
        [
            f"{each.pulse_rate_hz:,.0f}",
            f"{each.late_s:.2f}",
            f"{each.allowed_s:.2f}",
            _yes(each.held),
        ]
        for each in sorted(profile.rate.paces, key=lambda each: each.pulse_rate_hz)
    ]
    return [
        Table("Outcome", [heading, *outcome]),
        by_stage("CPU, % of one core", "all", lambda cost: f"{cost.cpu_percent:.1f}"),
        by_stage("Peak memory, MiB", "all", lambda cost: f"{cost.memory_mib:.0f}"),
        by_stage("Latency, s", "last pulse to tile", lambda cost: _shown(cost.latency_s, ".3f")),
        Table("Paced flights", [["Pulses a second", "Late, s", "Allowed, s", "Held"], *paces]),
    ]


def facts(profile: Profile) -> dict[str, str]:
    return {
        "Board": f"{profile.board}, {profile.cores} cores",
        "Flight": f"{profile.flight_s:.3g} s at {profile.prf_hz:,g} pulses a second",
        "Highest rate": _highest_rate(profile),
        "Temperature": _temperature(profile),
        "Throttling": _throttling(profile),
    }


def budget_toml(profile: Profile) -> str:
    return tomli_w.dumps({"budget": profile.budget}).strip()


def comparison(profiles: Sequence[Profile]) -> Table:
    """A column to each, and rows for every filter count that any of them flew."""
    rows = [["", *(label(index) for index in range(len(profiles)))]]
    described = [facts(profile) for profile in profiles]
    rows += [[name, *(each[name] for each in described)] for name in described[0]]
    rows.append(["Budget", *(budget_toml(each).partition("\n")[2] for each in profiles)])
    measures: dict[str, Callable[[Setting], str]] = {
        "CPU": lambda setting: f"{setting.total.cpu_percent:.1f}%",
        "Memory": lambda setting: f"{setting.total.memory_mib:.0f} MiB",
        "Last pulse to tile": lambda setting: f"{_shown(setting.total.latency_s, '.3f')} s",
    }
    sweeps = [{each.filters: each for each in profile.sweep} for profile in profiles]
    for name, cell in measures.items():
        for count in sorted(set().union(*sweeps)):
            cells = (cell(sweep[count]) if count in sweep else "-" for sweep in sweeps)
            rows.append([f"{name}, filters = {count}", *cells])
    return Table("Comparison", rows)


def unlike(first: Profile, second: Profile) -> list[str]:
    """Warnings of what differs, besides the board."""
    differs = {key: first.config.get(key) != second.config.get(key) for key in _SHAPING_TABLES}
    differs["flight length"] = first.flight_s != second.flight_s
    differs["release"] = first.version != second.version
    names = ", ".join(name for name, found in differs.items() if found)
    return [f"these profiles are not of the same work: they differ in {names}"] if names else []


def label(index: int) -> str:
    return chr(ord("A") + index)


def _highest_rate(profile: Profile) -> str:
    rate = profile.rate
    if rate.highest_hz is None:
        return "none of those tried held"
    least = "at least " if all(pace.held for pace in rate.paces) else ""
    times = rate.highest_hz / profile.prf_hz
    return f"{least}{rate.highest_hz:,.0f} pulses a second, {times:.3g} times real time"


def _temperature(profile: Profile) -> str:
    read_c = [each.temperature_c for each in profile.readings if each.temperature_c is not None]
    if not read_c:
        return "not reported"
    near = ", near its trip point" if any(each.near_trip for each in profile.readings) else ""
    return f"{read_c[0]:.0f} °C at first, {max(read_c):.0f} °C at most{near}"


def _throttling(profile: Profile) -> str:
    known = [each for each in profile.readings if each.throttling is not None]
    if not (slowed := [each for each in known if each.throttling]):
        return "none" if known else "not reported"
    causes = ", ".join(sorted({cause for each in slowed for cause in each.causes}))
    return f"in {len(slowed)} of {len(known)} readings: {causes}"


def _shown(value: float | None, style: str = "") -> str:
    return "-" if value is None else format(value, style)


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"
