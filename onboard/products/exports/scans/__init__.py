"""Internal. The files of the radiometer and the real beam."""
