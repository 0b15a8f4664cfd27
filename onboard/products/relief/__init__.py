"""Internal. Grids of height and amplitude in the run folder and on the map, for any mode."""
