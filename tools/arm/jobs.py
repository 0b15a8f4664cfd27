"""What is replayed on ARM, and how closely it must agree with the native result.

The scenes are small, and nearly all the time goes to compiling under emulation.
"""

from dataclasses import dataclass, field
from pathlib import Path

from tools.arm.compare import Limit

_SCENES = Path(__file__).with_name("scenes")

# Rounding moves a few pixels to the next grey level, and a step in all of them would be -35 dB.
_TILES = {"tiles/*": Limit(-45, strays=0.005)}
# Sheets keep power to 0.2 %, so a pixel that rounds the other way moves by -60 dB.
_SHEETS = {"map": Limit(-60)}
# A cell at a threshold may be known on one side and unknown on the other.
_CELLS = {"*": Limit(-70, strays=0.005)}


@dataclass(frozen=True)
class Job:
    """A simulated recording, and how it is replayed.

    `settings` replace values of the `config`, and `flags` go to the replay. Each of the `controls`
    is the flags of a native replay with a feature off or altered. It must fail the comparison of
    the array `result`, which shows both that the job uses the feature and that a fault would show.
    `looser` has limits by patterns of arrays' names, where plain rounding is too strict.
    """

    config: str | Path
    result: str
    controls: tuple[str, ...]
    settings: str = ""
    flags: str = ""
    looser: dict[str, Limit] = field(default_factory=dict)

    @property
    def limits(self) -> dict[str, Limit]:
        return _TILES | self.looser


# Two jobs run at a time, so those that need the same kernels stand apart.
JOBS = {
    "pulsed": Job(
        _SCENES / "pulsed.toml",
        "image",
        controls=(
            "--set platform.nav=",
            "--set radar.remove_leakage=false",
            "--set radar.remove_interference=false",
        ),
    ),
    "stereo": Job(
        "stereo",
        "height_m",
        controls=("--set stereo.depression_deg=30.2",),
        settings="simulation.duration_s=8 simulation.attitude_wander_deg=0.2",
        looser=_CELLS,
    ),
    "radiometer": Job(
        "radiometer",
        "temperature_k",
        controls=("--set scan.solver=wiener",),
        settings="scan.rows=40 scan.columns=40 simulation.duration_s=1.2",
        # The solver's iterations magnify rounding, to -80 dB between two x86 processors.
        looser={"temperature_k": Limit(-60), "edge_share": Limit(-50)},
    ),
    "real-beam": Job(
        "real-beam",
        "amplitude",
        controls=("--set scan.solver=least-squares",),
        settings="scan.rows=32 scan.columns=32 scan.range_bins=12 simulation.duration_s=1.1",
    ),
    "monopulse": Job(
        "monopulse",
        "height_m",
        controls=("--set monopulse.spacing_m=0.083",),
        settings="simulation.duration_s=1.5",
        looser=_CELLS,
    ),
    "looks": Job(
        _SCENES / "looks.toml",
        "map",
        controls=("--set budget.beam_fraction=0.5",),
        looser=_SHEETS,
    ),
    "landing": Job(
        "landing",
        "height_m",
        controls=("--set interferometer.baseline_m=0.71",),
        settings="simulation.duration_s=3 simulation.sway_m=0.3 simulation.rock_deg=1",
        looser=_CELLS,
    ),
    "autofocus": Job(
        _SCENES / "fmcw.toml",
        "image",
        controls=("--set image.autofocus=false", "--set radar.sweep_bend=[]"),
        settings="simulation.nav_error_m=0.03 image.autofocus=true",
        # Each block's search starts where the last one ended, and sharpness does not fix a steady
        # phase. Two x86 processors differ by -27 dB. The limit is 0.18 rad, or 0.14 dB of focus.
        looser={"image": Limit(-15), "tiles/*": Limit(-30, strays=0.005)},
    ),
    "looks-autofocus": Job(
        _SCENES / "looks.toml",
        "map",
        controls=("--set image.autofocus=false",),
        settings="simulation.gps_drift_m=0.5 image.autofocus=true",
        # The fit leaves micrometres in the track, and 40 of them turn the phase by -40 dB.
        looser={"image": Limit(-40), "map": Limit(-50), "correction_m/*": Limit(-60)},
    ),
    "backprojection": Job(
        _SCENES / "pulsed.toml",
        "image",
        controls=("",),
        settings="simulation.duration_s=4",
        flags="--exact",
        # A few pixels round to the next upsampled bin: -73 dB between two x86 processors.
        looser={"image": Limit(-60)},
    ),
}
