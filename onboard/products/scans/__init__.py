"""Internal. What the radiometer and the real beam keep, show and export."""
