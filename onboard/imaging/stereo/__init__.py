"""Internal. Range from the way that a radiometer's picture moves as the aircraft flies."""
