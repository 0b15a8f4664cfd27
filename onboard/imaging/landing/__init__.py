"""Heights, hazards and landing sites from two receivers on one pass."""
