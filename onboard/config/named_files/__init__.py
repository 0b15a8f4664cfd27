"""Internal. Reads the files that a radiometer's config names, since imaging opens none."""
