"""A streaming radar imager for small aircraft."""
