"""Internal. One module for each kind of nav file."""
