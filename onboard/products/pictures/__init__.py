"""Pages with axes, and the picture of a leg."""
