"""What a strip is exported to."""

from onboard.products.export import MAP_FLAGS, Format

FORMATS = {
    ".npz": Format("stripmap.npz:write_npz", ("--leg",)),
    ".png": Format("stripmap.png:write_png", ("--leg",)),
    ".tif": Format("stripmap.tif:write_tif", MAP_FLAGS, extra="maps"),
    ".kmz": Format("stripmap.kmz:write_kmz", MAP_FLAGS),
    ".nitf": Format("stripmap.sicd.nitf:write_sicd", ("--leg", "--area"), extra="sicd"),
}
