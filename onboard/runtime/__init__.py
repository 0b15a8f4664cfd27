"""Internal. Rings, messages and the supervisor. Knows no radar."""
