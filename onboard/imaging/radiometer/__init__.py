"""Internal. Temperatures from a passive scan. See docs/radiometer.md."""
