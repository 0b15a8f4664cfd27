"""Internal. From points in space to grids of height and amplitude, for any mode."""
