"""What `onboard tune` writes: the config, and one page with its findings and plots."""

from html import escape

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray
from scipy import fft

from onboard.config.load import config_toml
from onboard.tuning.doppler import swath_of
from onboard.tuning.flight import middle_range_m
from onboard.tuning.pictures import (
    Cut,
    Viewport,
    picture,
    point_cuts,
    resquinted,
    viewport_of,
    weighted_by_path,
)
from onboard.tuning.plots import curve, decibels, raster
from onboard.tuning.sharpness import Scene
from onboard.tuning.tuner import Tuning

_IMAGE_DEPTH_DB = 55
_STYLE = """
:root { color-scheme: light dark; font: 15px/1.45 system-ui, sans-serif }
body { max-width: 72rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.5rem; overflow-wrap: anywhere } h2 { font-size: 1.15rem; margin-top: 2rem }
table { border-collapse: collapse; width: 100% }
th, td { text-align: left; vertical-align: top; padding: .35rem .8rem .35rem 0 }
tr { border-bottom: 1px solid #8884 } td:nth-child(-n+2) { white-space: nowrap }
.changed td:nth-child(-n+3) { font-weight: 600 }
.warning { border-left: 4px solid #d97706; padding-left: .7rem }
section { display: grid; gap: 1.5rem; grid-template-columns: repeat(auto-fill, minmax(min(26rem, 100%), 1fr)) }
figure { margin: 0 } figcaption { font-size: .9rem }
text { font-size: 11px; fill: currentColor; text-anchor: middle } .end { text-anchor: end }
path { stroke: currentColor; fill: none } .shade { fill: #2f7ed822 }
polyline { stroke: #2f7ed8; stroke-width: 1.3; fill: none }
"""  # noqa: E501


def config_text(tuning: Tuning) -> str:
    """The tuned config, whole. Loading made its paths absolute, so it works from any folder."""
    notes = [f"# {line.values}\n" for line in tuning.lines if line.verdict == "changed"]
    opening = f"# Written by onboard tune, which changed{':' if notes else ' nothing.'}\n"
    return f"{opening}{''.join(notes)}\n{config_toml(tuning.tuned)}"


def outcome(tuning: Tuning) -> str:
    first_s, last_s = tuning.bench.excerpt.time_s[[0, -1]]
    span = f"from {first_s:.1f} to {last_s:.1f} s"
    if tuning.tuned == tuning.given:
        return f"Nothing is changed, by the echoes {span}."
    if replace(tuning.tuned, map=tuning.given.map) == tuning.given:
        return f"Only the calibration is changed, by the echoes {span}."
    return f"The changes make the echoes {span} sharper by {tuning.gain_db:.1f} dB."


def page(tuning: Tuning, name: str) -> str:
    """The report on the recording of this name, as HTML."""
    bench = tuning.bench
    viewport = viewport_of(bench, tuning.tuned)
    given, scene = bench.scene(tuning.given), bench.scene(tuning.tuned)
    first_viewport = resquinted(viewport, scene, given)
    before, _ = picture(weighted_by_path(given), first_viewport)
    even = weighted_by_path(scene)
    after, points_m = picture(even, viewport)
    origin = f"Distance counts from the antenna at {bench.excerpt.time_s[viewport.row]:.1f} s."
    rise_db = decibels(after.max()) - decibels(before.max())
    rise = f"The peak changes by {rise_db:+.1f} dB." if before.any() and after.any() else ""
    images = [
        _image(before, first_viewport, "Before", origin),
        _image(after, viewport, "After", rise),
    ]
    if after.any():
        images += map(_cut, point_cuts(even, after, points_m), ("In range", "Across the beam"))
    echoes = [_spectrum(tuning), _history(tuning, scene), _doppler(tuning, scene)]
    rows = "".join(
        f'<tr class="{line.verdict.split()[0]}">'
        f"{''.join(f'<td>{escape(cell)}</td>' for cell in line)}</tr>"
        for line in tuning.lines
    )
    warnings = "".join(
        f'<p class="warning">Warning: {escape(text)}</p>' for text in tuning.warnings
    )
    return f"""<!doctype html>
<html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">
<title>onboard tune: {escape(name)}</title><link rel="icon" href="data:,"><style>{_STYLE}</style>
<h1>Tuning of {escape(name)}</h1><p>{outcome(tuning)}</p>{warnings}
<table><tr><th>Figure<th>Verdict<th>Keys<th>Evidence</tr>{rows}</table>
<h2>The image, and its brightest point</h2>
<p>Backprojected over the whole beam, with no taper and with the leakage taken out.
A lone, evenly lit point has the ideal widths, and sidelobes of −13.3 dB.</p>
<section>{"".join(images)}</section>
<h2>The echoes</h2><section>{"".join(echoes)}</section></html>
"""


def _figure(svg: str, title: str, caption: str) -> str:
    return f"<figure>{svg}<figcaption><b>{title}.</b> {caption}</figcaption></figure>"


def _image(power: NDArray, viewport: Viewport, title: str, caption: str) -> str:
    top_db = float(decibels(power.max()))
    black_db = max(top_db - _IMAGE_DEPTH_DB, float(decibels(np.median(power))) - 8)
    unit_m, unit = _length_unit(viewport.closest_m[-1])
    labels = f"Along the track, {unit}", f"Slant range, {unit}"
    axes = viewport.along_m / unit_m, viewport.closest_m / unit_m
    plot = raster(power, *axes, labels, (black_db, top_db))
    return _figure(plot, title, f"Black is {top_db - black_db:.0f} dB below its peak. {caption}")


def _cut(cut: Cut, title: str) -> str:
    width = "too wide to measure" if cut.width_m is None else f"{cut.width_m:.3g} m wide at −3 dB"
    caption = f"It is {width}, and the ideal is {cut.ideal_m:.3g} m."
    if cut.sidelobe_db is not None:
        caption += f" The highest sidelobe is at {cut.sidelobe_db:.1f} dB.".replace("-", "−")
    return _figure(
        curve(cut.offset_m, cut.level_db, ("From the peak, m", "dB"), 45), title, caption
    )


def _spectrum(tuning: Tuning) -> str:
    excerpt, radar = tuning.bench.excerpt, tuning.tuned.radar
    rows = np.flatnonzero(excerpt.whole)
    pulses = excerpt.as_recorded(rows[:: len(rows) // 256 + 1])
    unit_hz, unit = (1e6, "MHz") if radar.sample_rate_hz > 2e6 else (1e3, "kHz")
    frequency, power = _periodogram(pulses, radar.sample_rate_hz / unit_hz)
    shown = frequency >= (0 if np.isrealobj(pulses) else -np.inf)
    shaded, caption = [], "The samples as recorded."
    if not radar.is_swept:
        rate_hz = radar.sample_rate_hz
        band_hz = (radar.offset_hz + rate_hz / 2) % rate_hz - rate_hz / 2
        band_hz = abs(band_hz) if np.isrealobj(pulses) else band_hz
        edges_hz = band_hz + radar.bandwidth_hz * np.array([-0.5, 0.5])
        shaded = [tuple((edges_hz + alias * rate_hz) / unit_hz) for alias in (-1, 0, 1)]
        caption += (
            " The shade is the band of offset_hz and bandwidth_hz, and should hold the echoes."
        )
    plot = curve(frequency[shown], decibels(power[shown]), (f"Frequency, {unit}", "dB"), 80, shaded)
    return _figure(plot, "Spectrum", caption)


def _history(tuning: Tuning, scene: Scene) -> str:
    values, range_m = swath_of(scene)
    power = abs(values.T) ** 2
    unit_m, unit = _length_unit(range_m[-1])
    low_db, high_db = decibels(np.quantile(power[:, :: len(values) // 256 + 1], [0.4, 0.9995]))
    labels, scale_db = ("Time, s", f"Range, {unit}"), (max(low_db, high_db - 50), high_db)
    plot = raster(power, tuning.bench.excerpt.time_s, range_m / unit_m, labels, scale_db)
    return _figure(plot, "Range against time", "As tuned. Each point draws an arc as it passes.")


def _doppler(tuning: Tuning, scene: Scene) -> str:
    config, flight = scene.config, scene.flight
    prf_hz, values = config.radar.prf_hz, swath_of(scene)[0]
    sines = flight.bearings(np.arange(len(values)), middle_range_m(config))[0]
    step_m = flight.stride_m
    if tuning.bench.excerpt.timing.is_even:  # the speed at which most of the way was flown
        step_m = np.average(flight.steps_m, weights=flight.steps_m + 1e-12)
    hz_a_sine = 2 * step_m * prf_hz / config.radar.wavelength_m
    half_rad = np.radians(config.beam_deg) / 2
    edges_hz = hz_a_sine * np.sin(np.arcsin(sines.mean()) + np.array([-half_rad, half_rad]))
    centre_hz, length = edges_hz.mean(), min(len(values), 128)
    values = values[: len(values) // length * length, :: values.shape[1] // 512 + 1]
    values = values * np.exp(-2j * np.pi * centre_hz / prf_hz * np.arange(len(values)))[:, None]
    offset_hz, power = _periodogram(values.T.reshape(-1, length), prf_hz)
    plot = curve(
        centre_hz + offset_hz, decibels(power), ("Doppler, Hz", "dB"), 50, [tuple(edges_hz)]
    )
    caption = "One PRF, as tuned. The shade is the processed beam, and should lie on the hump."
    return _figure(plot, "Doppler spectrum", caption)


def _periodogram(rows: NDArray, rate: float) -> tuple[NDArray, NDArray]:
    """Rising frequencies, and the rows' mean power at each."""
    length = rows.shape[1]
    power = np.mean(abs(fft.fft(rows * np.hanning(length))) ** 2, axis=0)
    return fft.fftshift(fft.fftfreq(length, 1 / rate)), fft.fftshift(power)


def _length_unit(farthest_m: float) -> tuple[float, str]:
    return (1e3, "km") if farthest_m >= 1e4 else (1.0, "m")
