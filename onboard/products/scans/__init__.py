"""Internal. What the radiometer and the real beam store and draw."""
