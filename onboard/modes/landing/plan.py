"""The sizes and the memory that follow from a landing config, light enough for every process."""

from math import ceil, floor, inf, log2, radians, sin

from msgspec.structs import replace

from onboard.config.budget import Budget
from onboard.config.settings import RadarConfig
from onboard.dsp.sizes import SAMPLE_BYTES, whole_lanes
from onboard.geometry.ground import ground_range_m
from onboard.modes.landing.config import LandingConfig
from onboard.sar.beam import planned_speed_m_s
from onboard.sar.plan import BATCH_BYTES, BATCH_S, CHUNK_BYTES
from onboard.sar.sampling import BLOCK_S, Sampling, Swath, gate_of, range_grid
from onboard.stream.step import LEAST_BATCHES, PROCESSES_MIB, SCIPY_MIB, SIMULATOR_MIB, Footprint

BUMP_SPAN_M = 15.0  # a bump or pit is measured from the plane through this much ground
AMPLE_MARGIN_M = 25.0  # more counts for no more, so that only nearby ground decides a site
LAYERS = 6  # of a `Ground`
_LEAST_ROWS = 8
_LEAN_M = 5.0  # either side of the level swath, where higher and lower ground is seen

MOST_SQUINT_RAD = radians(20)  # ground that is lit farther ahead or behind is refused
_SQUINT_SHARES = 1, 0.75, 0.5, 0.35, 0.25, 0.15, 0.05  # of that: the most that the budget holds
_SECTION_SHARES = 0.7, 0.5, 0.35, 0.25, 0.1  # of a section's rows, where even the least is too much
_LEAN_REACH = 0.6  # in apertures either way: the whole of a steady beam, with its fading edges
_LEAN_DRIFT_RAD = radians(3)  # of the antenna from the leg, which moves ranges as a squint does
_LEAN_BATCH = 64
_SEARCHED_SPACING = 2 / 3  # of the longest echo; of a long block's denser ones, the middle will do
_LEAST_SEARCHED = 400  # echoes; their memory serves a chunk too, beside the images
PACKED_BINS = 16  # of an echo, that share a scale
CHUNK_ECHOES = 128  # that are unpacked and focused at a time
RANGE_OVERSAMPLING = 2  # of the band, so that one channel's spectrum can slide over the other's
POSTS_PER_CELL = 3  # each way, in the interferogram
ITEM_ECHOES = 256  # the most pulses that accumulate takes at once
_LEAST_ECHO_RATE = 1.6  # times the antenna's Doppler band, that a presum leaves
_MOST_PRESUMMED = 256
_COARSE_SLOWING = 16  # times slower than planned, that the last resort still presums for
_MOST_SKEW = 0.3  # of the far range: how much more track than ground a block may need

_BYTES_PER_PIXEL = 85  # of a block, while its interferogram is formed
_BYTES_PER_POST = 310  # of that interferogram, while heights are found from it
_KEPT_BYTES_PER_PIXEL = 28  # meanwhile
_BYTES_PER_SAMPLE = 60  # of the echoes that are searched for the beam
_BYTES_PER_CELL = 300  # of the ground that is searched for sites, while legs are combined on it


def section_rows(config: LandingConfig, speed_m_s: float = inf) -> int:
    """The rows of cells that one block finishes."""
    block_s = BLOCK_S if config.budget.block_s == "auto" else config.budget.block_s
    speed_m_s = min(speed_m_s, planned_speed_m_s(config))
    return max(floor(block_s * speed_m_s / config.landing.cell_m), _LEAST_ROWS)


def context_m(config: LandingConfig) -> float:
    """The ground before and after a section that is needed to judge it."""
    cell_m = config.landing.cell_m
    return max(BUMP_SPAN_M / 2 + 3 * cell_m, 8 * cell_m)


def packed_bytes(bins: int, coarsely: bool = False) -> int:
    """The size of one channel's echo when it is packed."""
    return (1 if coarsely else 2) * bins + ceil(bins / PACKED_BINS)


def site_rows(config: LandingConfig) -> int:
    """How far from a site's middle the ground still counts."""
    return ceil((config.landing.site_diameter_m / 2 + AMPLE_MARGIN_M) / config.landing.cell_m) + 1


def site_columns(config: LandingConfig) -> int:
    """How far beyond a leg's swath sites are looked for, where other legs saw that ground."""
    return ceil(config.landing.site_diameter_m / config.landing.cell_m)


def columns_beside(config: LandingConfig, height_m: float) -> range:
    """The columns of cells, counted out from the track, that the swath may reach."""
    near_m, far_m = (
        float(ground_range_m(range_m, height_m))
        for range_m in (config.image.near_m, config.image.far_m)
    )
    cell_m = config.landing.cell_m
    return range(floor(max(near_m - _LEAN_M, 0) / cell_m), ceil((far_m + _LEAN_M) / cell_m) + 1)


def channel_config(config: LandingConfig) -> RadarConfig:
    """One channel as a strip, which gives the survey's swath, aperture and resolution."""
    return replace(config, image=replace(config.image, window="none"), budget=Budget())


class Grids:
    """The range bins of the echoes, and the lines and `columns` of bins that are imaged.

    They are the most generous that `budget.memory_mib` holds. The first saving is to be `is_lean`:
    echoes wait packed and only within a steady beam's reach, and fewer are searched for
    the beam. Then the beam is followed less far, and the sections are made shorter. At last the
    packing `is_coarse`, and there is less room to presum a slow flight.
    """

    def __init__(self, config: LandingConfig) -> None:
        radar, strip = config.radar, Sampling(channel_config(config))
        self.survey = config
        self.config: RadarConfig = strip.config
        self.k, self.beam_rad = 2 / radar.wavelength_m, radians(config.beam_deg)
        self.lit_rad = max(self.beam_rad, radians(config.antenna.beamwidth_deg or 0))
        # Lines are only averaged, never interpolated, so one to a resolution cell is enough.
        post_m, self.aperture_m = config.landing.cell_m / POSTS_PER_CELL, strip.aperture_m
        self.line_step_m = post_m / ceil(post_m / strip.azimuth_cell_m)
        self.speed_m_s = planned_speed_m_s(config)
        self.least_lines = round(3 * config.landing.cell_m / self.line_step_m)
        self.longest_echo_m = 1 / (_LEAST_ECHO_RATE * self.k * self.lit_rad)
        for choice in (
            (False, 1, 1, False),
            *((True, share, 1, False) for share in _SQUINT_SHARES),
            *((True, _SQUINT_SHARES[-1], share, False) for share in _SECTION_SHARES),
            (True, _SQUINT_SHARES[-1], _SECTION_SHARES[-1], True),
        ):
            self._lay_out(strip.swath, *choice)
            if self.most_squint_rad == MOST_SQUINT_RAD:
                self.following_mib = self.needed_mib  # a budget that follows the beam all the way
            if self.needed_mib <= config.budget.memory_mib:
                break

    def _lay_out(
        self,
        swath: Swath,
        is_lean: bool,
        squint_share: float,
        section_share: float,
        is_coarse: bool,
    ) -> None:
        """Set all that depends on the budget."""
        config, radar, near_m, far_m = self.survey, self.survey.radar, swath.near_m, swath.far_m
        self.is_lean, self.most_squint_rad = is_lean, squint_share * MOST_SQUINT_RAD
        self.is_coarse, self.most_presummed = is_coarse, _MOST_PRESUMMED
        if is_coarse:
            self.most_presummed = self.presummed(self.speed_m_s / _COARSE_SLOWING / radar.prf_hz)
        self.most_lead_m = far_m * sin(self.most_squint_rad)
        self.most_rows = max(floor(section_share * section_rows(config)), _LEAST_ROWS)
        self.block_m = self.most_rows * config.landing.cell_m + 2 * context_m(config)
        self.most_lines = ceil(
            (self.block_m + squint_share * _MOST_SKEW * far_m) / self.line_step_m
        )
        self.reach_m = self.aperture_m * (_LEAN_REACH if is_lean else 1)  # of a line's echoes
        step_m = radar.range_cell_m / RANGE_OVERSAMPLING
        # A pixel's range changes over its aperture, and channel 1's is longer or shorter.
        walk_rad = self.most_squint_rad + is_lean * (self.beam_rad / 3 + _LEAN_DRIFT_RAD)
        room_m = self.reach_m * sin(walk_rad) + config.interferometer.baseline_m / 2
        self.grid = grid = range_grid(radar, near_m - room_m, far_m + room_m + 8 * step_m, step_m)
        self.gate = gate_of(radar, grid)
        first = min(ceil((near_m - grid.first_m) / grid.step_m), grid.bins - whole_lanes(1))
        count = whole_lanes(ceil((far_m - near_m) / grid.step_m))
        if first + count > grid.bins:  # the samples hold no more range than this
            count = whole_lanes(grid.bins - first + 1) - whole_lanes(1)
        self.columns = slice(first, first + count)
        self.range_m = grid.range_m[self.columns]
        longest_m = self.most_lines * self.line_step_m + 2 * self.reach_m
        self.most_searched = ceil(longest_m / (_SEARCHED_SPACING * self.longest_echo_m))
        pixels = self.most_lines * count
        post_m = config.landing.cell_m / POSTS_PER_CELL
        down, aside = (max(round(post_m / each), 1) for each in (self.line_step_m, grid.step_m))
        image_bytes = max(
            pixels * _BYTES_PER_PIXEL,
            pixels * _KEPT_BYTES_PER_PIXEL + pixels // (down * aside) * _BYTES_PER_POST,
        )
        if is_lean:  # as many as the memory of the images holds, before those are made
            free = image_bytes // (grid.bins * _BYTES_PER_SAMPLE)
            self.most_searched = min(self.most_searched, max(free, _LEAST_SEARCHED))
        self.focus_bytes = max(self.most_searched * grid.bins * _BYTES_PER_SAMPLE, image_bytes)

    @property
    def needed_mib(self) -> int:
        """The least `budget.memory_mib` that holds these grids, with the config's own source."""
        config, needs = self.survey, self.footprint()
        pulses = LEAST_BATCHES * needs.batch * 2 * config.radar.samples_per_pulse * SAMPLE_BYTES
        steps = needs.accumulated_bytes + needs.focused_bytes + needs.working_bytes
        taken_mib = PROCESSES_MIB + SIMULATOR_MIB + config.record.enabled * config.record.buffer_mib
        return taken_mib + ((pulses + steps) >> 20) + 2

    def presummed(self, step_m: float) -> int:
        """How many pulses, so far apart, make one echo. It is a power of two."""
        most = self.longest_echo_m / max(step_m, self.longest_echo_m / self.most_presummed)
        return 1 << max(floor(log2(most)), 0)

    def footprint(self) -> Footprint:
        """The memory of the steps, at the speed that crowds the echoes most and the most squint."""
        config, radar = self.survey, self.survey.radar
        echo_m, echo_bytes = self.longest_echo_m / 2, 2 * self.grid.bins * SAMPLE_BYTES
        held_m = self.block_m + 2 * (self.most_lead_m + self.reach_m)
        columns, rows = len(columns_beside(config, 0.0)), self.most_rows
        searched = (rows + 2 * site_rows(config)) * (columns + 2 * site_columns(config))
        batch = BATCH_BYTES // (2 * radar.samples_per_pulse * SAMPLE_BYTES)
        most = _LEAN_BATCH if self.is_lean else ITEM_ECHOES
        batch = max(min(batch, most, int(BATCH_S / 2 * radar.prf_hz)), 1)
        # A block begins and ends inside items; one more is being written, and one lost to the wrap.
        held = ceil(held_m / echo_m) + 4 * batch + self.most_presummed
        return Footprint(
            batch=batch,
            accumulated_bytes=held
            * (2 * packed_bytes(self.grid.bins, self.is_coarse) if self.is_lean else echo_bytes),
            focused_bytes=LAYERS * rows * columns * 4,
            working_bytes=(SCIPY_MIB << 20)
            + 4 * CHUNK_BYTES
            + 3 * (batch + self.most_presummed) * echo_bytes
            + self.focus_bytes
            + searched * _BYTES_PER_CELL,
        )


def footprint(config: LandingConfig) -> Footprint:
    """The memory of the survey's steps."""
    return Grids(config).footprint()
