"""`onboard check`."""

from __future__ import annotations

from typing import TYPE_CHECKING

import click

from onboard.cli import options

if TYPE_CHECKING:
    from onboard.imaging.stripmap.geometry import Geometry


@click.command()
@click.argument("config")
@options.filters
@options.settings
def check(config: str, filters: str | None, settings: tuple[str, ...]) -> None:
    """Validate a config, and say what it gives and what it costs.

    CONFIG is a TOML file or the name of a shipped config.
    """
    from onboard.config.load import load_config
    from onboard.imaging.stripmap.geometry import Geometry

    geometry = Geometry(load_config(config, options.overrides(settings, filters)))
    for label, text in (_picture(geometry) | _costs(geometry)).items():
        click.echo(f"{label + ':':12}{text}")
    for text in geometry.warnings:
        click.echo(f"Warning: {text}", err=True)


def _picture(geometry: Geometry) -> dict[str, str]:
    config, swath = geometry.config, geometry.swath
    radar, doppler_hz = config.radar, geometry.doppler_band_hz
    aperture_s = geometry.aperture_m / geometry.speed_m_s
    return {
        "Resolution": f"{radar.range_cell_m:.3g} m in slant range and "
        f"{geometry.azimuth_cell_m:.3g} m along track, before any taper",
        "Swath": f"{swath.near_m:,.1f} to {swath.far_m:,.1f} m of slant range",
        "Aperture": f"{geometry.aperture_m:,.1f} m at far range, flown in {aperture_s:.3g} s",
        "PRF margin": f"{radar.prf_hz / doppler_hz:.2f} times the beam's Doppler band "
        f"of {doppler_hz:,.1f} Hz",
    }


def _costs(geometry: Geometry) -> dict[str, str]:
    from msgspec.structs import replace

    from onboard.imaging.sizes import SAMPLE_BYTES
    from onboard.stages.memory import memory_plan

    config = geometry.config
    budget, plan = config.budget, memory_plan(config)
    samples_hz = config.radar.samples_per_pulse * config.radar.prf_hz
    pixels_hz = geometry.columns * geometry.speed_m_s / geometry.line_step_m
    needed, used = geometry.filters(replace(budget, filters="auto")), geometry.filters(budget)
    filters = f"{needed} needed, for a focus loss of {geometry.loss_db(needed):.2f} dB"
    if used != needed:
        filters += f"; the {used} configured would lose {geometry.loss_db(used):.2f} dB"
    return {
        "Data rate": f"{samples_hz * SAMPLE_BYTES / 1e6:,.2f} MB/s in as complex64, "
        f"{pixels_hz * SAMPLE_BYTES / 1e6:,.2f} MB/s of image out",
        "Memory": f"{plan.planned_mib} MiB of the budget's {budget.memory_mib}; "
        f"at least {plan.needed_mib} MiB needed",
        "Filters": filters,
    }
