import numpy as np

from tests.cli.command import call

CONFIG = """mode = "radiometer"
[scan]
rows = 16
columns = 16
step_deg = 1
beamwidth_deg = 2
dwell_s = 0.001
solver = "wiener"
"""


def test_gaps_lost_frames_and_celsius_are_told(tmp_path):
    frames = np.full((2, 16, 16), -20.0)
    frames[0], frames[1, 3, :5] = np.nan, np.nan
    np.save(tmp_path / "scan.npy", frames)
    (tmp_path / "scan.toml").write_text(CONFIG)
    output = call("replay", "scan.npy", "--config", "scan.toml", "--out", "run", cwd=tmp_path)
    assert "261 samples unmeasured" in output
    assert "1 frames lost" in output
    assert "below 0 K" in output
