"""Internal. A landing survey's files."""
