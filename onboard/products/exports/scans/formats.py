"""What the radiometer and the real beam are exported to."""

from onboard.products.export import Format

RADIOMETER_FORMATS = {
    ".npz": Format("scans.npz:write_npz"),
    ".png": Format("scans.png:write_png"),
}
REAL_BEAM_FORMATS = RADIOMETER_FORMATS | {".ply": Format("scans.ply:write_cloud")}
