"""What a profile flies: the flight that stands in for the real one, and the filter counts."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import replace

from onboard.config.budget import Control, Governor
from onboard.config.platform import Platform
from onboard.config.settings import BaseConfig, RadarConfig, has_autopilot
from onboard.config.source import Record, Recording, SourceTable
from onboard.errors import InputError
from onboard.modes.landing import plan as landing
from onboard.modes.landing.config import LandingConfig
from onboard.modes.monopulse.config import MonopulseConfig
from onboard.modes.radiometer.config import RadiometerConfig
from onboard.modes.real_beam.config import RealBeamConfig
from onboard.modes.registry import mode_of
from onboard.modes.stereo.config import StereoConfig
from onboard.modes.stripmap.config import StripmapConfig
from onboard.pipeline.supervision.memory import memory_plan
from onboard.sar.beam import planned_speed_m_s
from onboard.sar.looks.layout import LookLayout
from onboard.sar.sampling import Sampling

STEADY_S = 4.0  # the least that is measured, once the work has settled
QUICK_STEADY_S = 2.0
LONG_FLIGHT_S = 20.0  # a longer one is not repeated for other filter counts, unless they are named

_OF_NEEDED = (0.25, 0.5, 1, 2)
_SWAY_M = 0.3  # so that a config with nav pays for motion compensation
_NAV_ERROR_M = 0.03  # so that the filter bank's autofocus has something to correct
_GPS_DRIFT_M = 0.3  # the same with looks
_AUTOFOCUS_SETTLING_S = 11.0  # with looks: the track that is solved grows for so long
_SCATTERERS_IN_RANGE = 75  # few enough to simulate quickly, and to stand out as landmarks


class Rhythm(NamedTuple):
    """How a mode's work comes: too little for `settling_s`, and then alike in every `period_s`.

    What is put off at first is done after the last pulse, so only the part between shows what a
    long flight costs. Without settling, the whole flight does.
    """

    settling_s: float
    period_s: float

    @property
    def span_s(self) -> float:
        """The flight time that goes into one result."""
        return max(self)

    def flight_s(self, steady_s: float) -> float:
        """The length of a flight with whole periods after the settling, for at least `steady_s`."""
        return self.settling_s + math.ceil(steady_s / self.period_s) * self.period_s

    def longest_within_s(self, most_s: float) -> float | None:
        """The longest such flight that is no longer than `most_s`, if there is any."""
        periods = math.floor((most_s - self.settling_s) / self.period_s)
        return self.settling_s + periods * self.period_s if periods > 0 else None


@dataclass(frozen=True)
class Plan:
    config: BaseConfig  # for the simulator, with no radio, autopilot, recording or governor
    rhythm: Rhythm
    flight_s: float
    filters: list[int]  # the counts to fly; [1] in a mode that has no filters
    configured_filters: int
    needed_filters: int  # by prediction


def plan_for(config: BaseConfig, filters: Sequence[int], quick: bool) -> Plan:
    """Plan a profile of these filter counts, or with none, of those that are worth comparing."""
    config = _stand_in(config)
    rhythm = _rhythm(config)
    steady_s = QUICK_STEADY_S if quick else STEADY_S
    if not (quick or rhythm.settling_s):
        steady_s = max(steady_s, 2.5 * rhythm.period_s)  # one frame may be unlike the next
    flight_s = rhythm.flight_s(steady_s)
    if not (model := mode_of(config).cost_model()):
        if filters:
            raise InputError(f"--filters is for stripmap, and not for mode = {config.mode!r}")
        return Plan(config, rhythm, flight_s, [1], 1, 1)

    def usable(count: int) -> int:
        return int(model.filters(replace(config.budget, filters=count)))

    configured = int(model.filters(config.budget))
    needed = int(model.filters(replace(config.budget, filters="auto")))
    counts = {usable(count) for count in filters}
    for count in counts:
        memory_plan(mode_of(_with_filters(config, count)))
    if not counts:
        counts = {configured}
        # Looks cost about the same in any number of bands.
        if not has_looks(config) and flight_s <= LONG_FLIGHT_S:
            shares = (0.5, 1) if quick else _OF_NEEDED
            around = {usable(max(1, round(needed * share))) for share in shares}
            counts |= {count for count in around if _fits(config, count)}
    return Plan(config, rhythm, flight_s, sorted(counts), configured, needed)


def has_looks(config: BaseConfig) -> bool:
    return isinstance(config, StripmapConfig) and bool(config.image.azimuth_resolution_m)


def uncounted(config: BaseConfig) -> list[str]:
    """The work that this config asks for, and that its stand-in leaves out."""
    left_out = {
        "reading the radio": config.source.kind != "simulator",
        "the MAVLink link": has_autopilot(config),
        "recording": config.record.enabled,
        "map.terrain": isinstance(config, StripmapConfig) and config.map.terrain,
        "a geographic map's finer pixels": isinstance(config, StripmapConfig)
        and config.platform.nav,
    }
    return [name for name, applies in left_out.items() if applies]


def _rhythm(config: BaseConfig) -> Rhythm:
    if isinstance(config, StripmapConfig) and has_looks(config):
        # The farthest bands all make their looks at once, so the part measured begins between two.
        aperture_s, _ = LookLayout(config).block_times_s(config.budget)
        waiting_s = _AUTOFOCUS_SETTLING_S * config.image.autofocus
        return Rhythm(max(1.25 * aperture_s, waiting_s + 0.25 * aperture_s), aperture_s)
    if isinstance(config, StripmapConfig):
        step_s, overlap_s = map(float, Sampling(config).block_times_s(config.budget))
        return Rhythm(step_s + overlap_s, step_s)
    if isinstance(config, LandingConfig):  # its search for sites grows until it has all its rows
        grids = landing.Grids(config)
        row_s = config.landing.cell_m / grids.speed_m_s
        filling_s = (grids.block_m + grids.reach_m) / grids.speed_m_s
        return Rhythm(filling_s + 2 * landing.site_rows(config) * row_s, grids.most_rows * row_s)
    if isinstance(config, MonopulseConfig):
        return Rhythm(0.0, len(config.monopulse.frame_deg) * config.dwell_s)
    frame_s = 1 / config.feed.rate_hz
    if isinstance(config, StereoConfig):  # a frame is matched with one that is a baseline back
        platform = config.platform
        baseline_s = config.baseline_m(platform.height_m or 0.0) / (platform.speed_m_s or math.inf)
        pair_s = max(math.ceil(baseline_s / frame_s), 1) * frame_s
        return Rhythm(pair_s + frame_s, pair_s)
    return Rhythm(0.0, frame_s)


def _stand_in(config: BaseConfig) -> BaseConfig:
    """The config of one straight, simulated leg, past a scene that costs what a real one does."""
    simulation = config.simulation  # type: ignore[attr-defined]
    platform, keys = config.flight, _scene_keys(config)
    changes: dict[str, Any] = {}
    if platform and (
        platform.nav or any(getattr(simulation, key, None) for key in ("survey_legs", "mission"))
    ):
        changes["platform"] = _steady(config, platform)
        keys |= {"survey_legs": 0, "pattern": "square", "mission": None}
        keys["sway_m"] = getattr(simulation, "sway_m", 0) or _SWAY_M
    if isinstance(config, StripmapConfig):
        changes["governor"] = Governor(enabled=False)  # each setting is measured as it stands
        changes["map"] = replace(config.map, terrain=None)  # which lies under another track
    known = {key: value for key, value in keys.items() if hasattr(simulation, key)}
    return replace(
        config,
        source=SourceTable(),
        recording=Recording(),
        record=Record(),
        control=Control(),
        simulation=replace(simulation, **known),
        **changes,
    )


def _scene_keys(config: BaseConfig) -> dict[str, Any]:
    """The keys of [simulation] that make an easy scene as much work as real ground."""
    if isinstance(config, MonopulseConfig):
        return {"scene": "countryside"}
    if isinstance(config, RealBeamConfig):
        return {"clutter": True}
    if isinstance(config, RadiometerConfig):
        return {"scene": "yard"}  # edges take ten times as long as texture
    if isinstance(config, StereoConfig):
        return {"lakes": ()}
    if isinstance(config, LandingConfig):
        return {"points": ()}
    if not isinstance(config, StripmapConfig):
        return {}
    simulation, autofocus = config.simulation, config.image.autofocus
    if not has_looks(config):
        error_m = simulation.nav_error_m or _NAV_ERROR_M
        return {"scene": "aeroplane", "nav_error_m": error_m} if autofocus else {}
    return {
        "scene": "countryside",
        "spacing_m": min(max(config.image.far_m / _SCATTERERS_IN_RANGE, 0.01), 100.0),
        "gps_drift_m": simulation.gps_drift_m or _GPS_DRIFT_M * autofocus,
    }


def _steady(config: BaseConfig, platform: Platform) -> Platform:
    """A straight, level track in place of the nav."""
    speed_m_s, height_m = platform.speed_m_s, platform.height_m
    if isinstance(config, StripmapConfig | LandingConfig):
        near_m = config.image.near_m
        speed_m_s = planned_speed_m_s(config)
        height_m = near_m / 2 if height_m is None else height_m
    if speed_m_s is None or height_m is None:
        raise InputError(
            "a profile flies no nav, and this mode's work depends on the flight: add --set "
            "platform.speed_m_s=SPEED --set platform.height_m=HEIGHT"
        )
    if isinstance(config, RadarConfig):
        height_m = min(height_m, config.image.near_m)
    return Platform(speed_m_s=speed_m_s, height_m=height_m)


def _with_filters(config: BaseConfig, filters: int) -> BaseConfig:
    return replace(config, budget=replace(config.budget, filters=filters))


def _fits(config: BaseConfig, filters: int) -> bool:
    try:
        memory_plan(mode_of(_with_filters(config, filters)))
    except InputError:
        return False
    return True
