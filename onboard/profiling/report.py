"""Presents a profile: as tables for the terminal, and as an HTML page with plots.

The page needs no other file, script or network.
"""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from html import escape
from itertools import cycle
from textwrap import shorten
from typing import Any

import tomli_w

from onboard.config.load import DEFAULT_MODE, config_tables
from onboard.errors import InputError
from onboard.modes.registry import config_from_tables
from onboard.profiling.results import Cost, Profile, Setting

JUDGED = (
    "A rate holds if everything is imaged at full quality, the measured CPU fits the cores, and "
    "the last tile is no later than allowed: the time that the final blocks take, plus a tenth of "
    "the flight."
)
_MOST_DIFFERENCES = 6


Points = Sequence[tuple[float, float | None]]

_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#888888")
_LEFT, _RIGHT, _TOP, _BOTTOM = 48, 420, 12, 190
_MOST_MARKS = 16

_STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 62rem; margin: 2rem auto; padding: 0 1rem }
section { display: grid; gap: 1.5rem 3rem; margin: 2rem 0; align-items: start;
  grid-template-columns: repeat(auto-fill, minmax(min(24rem, 100%), 1fr)) }
dl { display: grid; grid-template-columns: max-content 1fr; gap: .2rem 1.5rem }
dd, figure, figure p { margin: 0 }
dt, caption, figcaption { font-weight: 600; text-align: left }
table { border-collapse: collapse; width: 100%; font-variant-numeric: tabular-nums }
td, th { padding: .2rem .5rem; text-align: right; border-bottom: 1px solid #8884;
  white-space: pre-line }
tr > :first-child { text-align: left; padding-left: 0 }
h1 { font-size: 1.35rem; line-height: 1.35; border-left: 6px solid #888; padding-left: 1rem }
h1.yes { border-color: #009e73 }
h1.no { border-color: #d55e00 }
h2 { font-size: 1.1rem }
pre, .warning { padding: .6rem 1rem; background: #8882; border-radius: 4px }
.warning { border-left: 4px solid #d55e00 }
text { font-size: 12px; fill: currentColor }
polyline { fill: none; stroke-width: 2 }
.grid { stroke: #8884 }
figure span { margin-right: .7rem; font-size: 13px; display: inline-block }
figure i { display: inline-block; width: .7em; height: .7em; margin-right: .3em }
"""
_COSTS: dict[str, Callable[[Cost], float | None]] = {
    "CPU, % of one core": lambda cost: cost.cpu_percent,
    "Peak memory, MiB": lambda cost: cost.memory_mib,
    "Latency, s": lambda cost: cost.latency_s,
}
_FOCUS = "Worst focus loss, dB"


@dataclass(frozen=True)
class Table:
    title: str
    rows: list[list[str]]  # the first is the heading


def headline(profile: Profile) -> str:
    """The one line that says whether the board keeps up with the config."""
    if profile.verdict:
        return profile.verdict.text
    return f"{profile.board}, with {_config_name(profile)}: its release recorded no verdict."


def tables(profile: Profile) -> list[Table]:
    """The tables of a profile: each stage's costs, and the paced flights."""
    paces = [
        [
            _rate(each.pulse_rate_hz),
            f"{each.late_s:.2f}",
            f"{each.allowed_s:.2f}",
            _held(profile, each.held),
        ]
        for each in sorted(profile.rate.paces, key=lambda each: each.pulse_rate_hz)
    ]
    heading = [f"{_unit(profile).title()}s a second", "Late, s", "Allowed, s", "Held"]
    costs = _sweep_tables(profile) if len(profile.sweep) > 1 else [_only_table(profile)]
    return [*costs, Table("Paced flights", [heading, *paces])]


def _only_table(profile: Profile) -> Table:
    """The costs of a profile that flew one setting."""
    (setting,) = profile.sweep
    rows = [
        [name, f"{cost.cpu_percent:.1f}", f"{cost.memory_mib:.0f}", _shown(cost.latency_s, ".3f")]
        for name, cost in (setting.stages | {"all": setting.total}).items()
    ]
    title = "At real time"
    if setting.focus_loss_db is not None:
        title += f", with {setting.filters} filters that lose {setting.focus_loss_db:.2f} dB"
    return Table(title, [["Stage", *_COSTS], *rows])


def _sweep_tables(profile: Profile) -> list[Table]:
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
        ["holds real time", *(_held(profile, each.held) for each in sweep)],
    ]
    return [
        Table("Outcome", [heading, *outcome]),
        by_stage("CPU, % of one core", "all", lambda cost: f"{cost.cpu_percent:.1f}"),
        by_stage("Peak memory, MiB", "all", lambda cost: f"{cost.memory_mib:.0f}"),
        by_stage("Latency, s", "last pulse to tile", lambda cost: _shown(cost.latency_s, ".3f")),
    ]


def facts(profile: Profile) -> dict[str, str]:
    """The headline figures of a profile, in words, by label."""
    flight = f"{profile.flight_s:.3g} s at {_rate(profile.prf_hz)} {_unit(profile)}s a second"
    return {
        "Board": f"{profile.board}, {profile.cores} core{'s' * (profile.cores > 1)}",
        "Config": _config_name(profile),
        "Mode": _mode(profile),
        "Flight": flight + ", quick and so rough" * bool(profile.quick),
        "Not counted": ", ".join(["the simulator", *profile.uncounted]),
        "Highest rate": _highest_rate(profile),
        "Temperature": _temperature(profile),
        "Throttling": _throttling(profile),
    }


def budget_toml(profile: Profile) -> str:
    return tomli_w.dumps({"budget": profile.budget}).strip()


def comparison(profiles: Sequence[Profile]) -> Table:
    """A table with a column for each profile, and rows for every filter count that any flew."""
    rows = [["", *(_label(index) for index in range(len(profiles)))]]
    described = [facts(profile) for profile in profiles]
    rows += [[name, *(each[name] for each in described)] for name in described[0]]
    rows.append(["Budget", *(budget_toml(each).partition("\n")[2] for each in profiles)])
    measures: dict[str, Callable[[Setting], str]] = {
        "CPU": lambda setting: f"{setting.total.cpu_percent:.1f}%",
        "Memory": lambda setting: f"{setting.total.memory_mib:.0f} MiB",
        "Latency": lambda setting: f"{_shown(setting.total.latency_s, '.3f')} s",
    }
    if all(len(profile.sweep) == 1 for profile in profiles):
        rows += [[name, *(cell(p.sweep[0]) for p in profiles)] for name, cell in measures.items()]
        return Table("Comparison", rows)
    sweeps = [
        {each.filters if _mode(profile) == "stripmap" else 0: each for each in profile.sweep}
        for profile in profiles
    ]
    for name, cell in measures.items():
        for count in sorted(set().union(*sweeps)):
            cells = (cell(sweep[count]) if count in sweep else "-" for sweep in sweeps)
            rows.append([f"{name}, filters = {count}" if count else name, *cells])
    return Table("Comparison", rows)


def headlines(profiles: Sequence[Profile]) -> list[str]:
    """Each profile's headline, after the letter of its column."""
    return [f"{_label(index)}: {headline(each)}" for index, each in enumerate(profiles)]


def unlike(first: Profile, second: Profile) -> list[str]:
    """Warnings of whatever keeps two profiles from being compared fairly."""
    notes = []
    if differences := _differences(first, second):
        more = len(differences) - _MOST_DIFFERENCES
        listed = "; ".join(differences[:_MOST_DIFFERENCES]) + f"; and {more} more" * (more > 0)
        notes.append(f"the configs differ, so this compares more than boards: {listed}")
    differs = {
        "flight length": not differences and first.flight_s != second.flight_s,
        "release": first.version != second.version,
    }
    if names := " and ".join(name for name, found in differs.items() if found):
        notes.append(f"these profiles differ in {names}")
    for index, each in enumerate((first, second)):
        notes += [f"{_label(index)}: {text}" for text in each.warnings]
    return notes


def _differences(first: Profile, second: Profile) -> list[str]:
    """Each key in which two profiles' configs differ, with both of its values."""
    if _mode(first) != _mode(second):
        return [f"mode is {_mode(first)} in A and {_mode(second)} in B"]
    a, b = _keys(first.config), _keys(second.config)
    return [
        f"{key} is {_value(a.get(key))} in A and {_value(b.get(key))} in B"
        for key in a | b
        if a.get(key) != b.get(key)
    ]


def _value(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return "unset" if value is None else shorten(str(value), 40, placeholder="...")


def _keys(config: dict[str, Any]) -> dict[str, Any]:
    """A config's values by dotted key, with the defaults of any keys that its release lacked."""
    with suppress(InputError):
        config = config_tables(config_from_tables(config))
    return {
        f"{name}.{key}": value
        for name, table in config.items()
        if isinstance(table, dict)
        for key, value in table.items()
    }


def _mode(profile: Profile) -> str:
    return str(profile.config.get("mode", DEFAULT_MODE))


def _config_name(profile: Profile) -> str:
    return profile.config_name or f"an unnamed {_mode(profile)} config"


def _unit(profile: Profile) -> str:
    return "frame" if "scan" in profile.config else "pulse"


def _rate(rate_hz: float) -> str:
    return f"{rate_hz:,.0f}" if rate_hz >= 100 else f"{rate_hz:.3g}"


def _label(index: int) -> str:
    return chr(ord("A") + index)


def _highest_rate(profile: Profile) -> str:
    rate = profile.rate
    if _is_undecided(profile):
        return "not known"
    if rate.highest_hz is None:
        return "none of those tried held"
    least = "at least " if all(pace.held for pace in rate.paces) else ""
    times = rate.highest_hz / profile.prf_hz
    which = f", with filters = {profile.budget.get('filters')}" * (len(profile.sweep) > 1)
    highest = f"{_rate(rate.highest_hz)} {_unit(profile)}s a second"
    return f"{least}{highest}, {times:.3g} times real time{which}"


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


def _is_undecided(profile: Profile) -> bool:
    return profile.verdict is not None and profile.verdict.keeps_up is None


def _held(profile: Profile, held: bool) -> str:
    """A failure counts against the board only in a profile that could tell."""
    return "?" if _is_undecided(profile) and not held else _yes(held)


def _yes(truth: bool) -> str:
    return "yes" if truth else "no"


def profile_page(profile: Profile) -> str:
    terms = (f"<dt>{name}<dd>{escape(text)}" for name, text in facts(profile).items())
    plots = []
    if len(profile.sweep) > 1:
        plots.append(_figure(_FOCUS, "Filters", {"": _line(profile, _loss_db)}))
        for title, measure in _COSTS.items():
            lines = {name: _costs(profile, measure, name) for name in profile.sweep[0].stages}
            plots.append(_figure(title, "Filters", lines))
    return _page(
        f"Profile of {profile.board} with {_config_name(profile)}",
        [_heading(profile, headline(profile))],
        profile.warnings,
        f"<dl>{''.join(terms)}</dl><h2>Recommended budget</h2>",
        f"<pre>{escape(budget_toml(profile))}</pre>",
        _section([*plots, *_board_plots({"": profile})]),
        _section(map(_table, tables(profile))),
        f"<p>{escape(JUDGED)}</p>",
    )


def comparison_page(first: Profile, second: Profile) -> str:
    both = first, second
    named = {f"{_label(n)}: {p.board}, {_config_name(p)}": p for n, p in enumerate(both)}
    plots = []
    if all(_mode(each) == "stripmap" for each in both) and len(first.sweep + second.sweep) > 2:
        losses = {name: _line(profile, _loss_db) for name, profile in named.items()}
        plots.append(_figure(_FOCUS, "Filters", losses))
        for title, measure in _COSTS.items():
            lines = {name: _costs(profile, measure) for name, profile in named.items()}
            plots.append(_figure(title, "Filters", lines))
    return _page(
        " against ".join(named),
        list(map(_heading, both, headlines(both))),
        unlike(first, second),
        _table(comparison([first, second])),
        _section([*plots, *_board_plots(named)]),
    )


def _figure(title: str, x_name: str, lines: Mapping[str, Points], counts: bool = True) -> str:
    """A line plot as inline SVG, or "" if there are no points.

    If x is `counts`, its axis is logarithmic, with a tick at each.
    """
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


def _loss_db(setting: Setting) -> float | None:
    return setting.focus_loss_db


def _line(profile: Profile, measure: Callable[[Setting], float | None]) -> Points:
    return [(setting.filters, measure(setting)) for setting in profile.sweep]


def _costs(profile: Profile, measure: Callable[[Cost], float | None], stage: str = "") -> Points:
    return _line(
        profile, lambda setting: measure(setting.stages[stage] if stage else setting.total)
    )


def _board_plots(named: dict[str, Profile]) -> Iterable[str]:
    for title, field in (("Temperature, °C", "temperature_c"), ("CPU clock, MHz", "clock_mhz")):
        lines = {
            name: [(reading.time_s, getattr(reading, field)) for reading in profile.readings]
            for name, profile in named.items()
        }
        yield _figure(title, "Seconds into the profile", lines, counts=False)


def _table(table: Table) -> str:
    rows = (
        "<tr>" + "".join(f"<{'td' if number else 'th'}>{escape(cell)}" for cell in row)
        for number, row in enumerate(table.rows)
    )
    return f"<table><caption>{escape(table.title)}</caption>{''.join(rows)}</table>"


def _section(parts: Iterable[str]) -> str:
    return f"<section>{''.join(parts)}</section>"


def _heading(profile: Profile, text: str) -> str:
    keeps_up = profile.verdict.keeps_up if profile.verdict else None
    return f'<h1 class="{"" if keeps_up is None else _yes(keeps_up)}">{escape(text)}</h1>'


def _page(title: str, headings: list[str], warnings: list[str], *body: str) -> str:
    head = (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(title)}</title><style>{_STYLE}</style>"
    )
    notes = (f'<p class="warning">Warning: {escape(text)}</p>' for text in warnings)
    return "\n".join([head, *headings, *notes, *body, "</html>\n"])
