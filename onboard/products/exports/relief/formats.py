"""What a relief is exported to."""

from onboard.products.export import Format

FORMATS = {
    ".npz": Format("relief.npz:write_npz", ("--area",)),
    ".png": Format("relief.png:write_png", ("--area",)),
    ".ply": Format("relief.ply:write_cloud", ("--area",)),
}
