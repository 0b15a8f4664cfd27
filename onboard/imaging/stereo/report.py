"""What the user is told of a stereo job before its first frame."""

import math

from numpy.typing import DTypeLike

from onboard.config.modes.stereo import StereoConfig
from onboard.errors import InputError
from onboard.imaging.flow import Survey
from onboard.imaging.radiometer.limits import refuse_oversize
from onboard.imaging.stereo.plan import BASELINES, window_cells
from onboard.imaging.stereo.view import BASELINE_SHARE, baseline_m


def survey(config: StereoConfig, dtype: DTypeLike) -> Survey:
    scan, platform, least = config.scan, config.platform, 2 * window_cells(config)
    refuse_oversize(scan)
    if min(scan.rows, scan.columns) < least:
        raise InputError(f"scan.rows and scan.columns must be at least {least} to match this beam")
    if platform.speed_m_s and platform.height_m:
        flown_m = platform.speed_m_s / config.feed.rate_hz
        most_m = BASELINES[1] * baseline_m(config, platform.height_m)
        if flown_m >= most_m:
            text = (
                f"a frame takes {flown_m:.3g} m of flight, and frames over {most_m:.3g} m apart "
                "are not matched: lower scan.dwell_s, or fly slower or higher"
            )
            return Survey(warnings=[text])
    return Survey()


def check(config: StereoConfig) -> dict[str, str]:
    scan, middle = config.scan, config.stereo
    angles_rad = map(math.radians, (middle.azimuth_deg, middle.depression_deg))
    off_rad = math.acos(math.prod(map(math.cos, angles_rad)))
    beams = math.degrees(BASELINE_SHARE * math.sin(off_rad)) / scan.beamwidth_deg
    lines = {
        "Frame": f"{scan.columns * scan.step_deg:g}° by {scan.rows * scan.step_deg:g}°, its middle "
        f"{math.degrees(off_rad):.0f}° off the nose",
        "Parallax": f"{beams:.1f} beamwidths in the middle",
    }
    if height_m := config.platform.height_m:
        wanted_m = baseline_m(config, height_m)
        lines["Baseline"] = f"{wanted_m:,.0f} m, for ground {wanted_m / BASELINE_SHARE:,.0f} m away"
    return lines
