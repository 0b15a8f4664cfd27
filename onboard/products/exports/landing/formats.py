"""What a landing survey is exported to."""

from onboard.products.export import MAP_FLAGS, Format

FORMATS = {
    ".npz": Format("landing.npz:write_npz", ("--leg",)),
    ".png": Format("landing.png:write_png", ("--leg",)),
    ".tif": Format("landing.tif:write_tif", MAP_FLAGS, extra="maps"),
    ".geojson": Format("landing.geojson:write_geojson"),
    ".toml": Format("landing.calibration:write_calibration", ("--leg",)),
}
