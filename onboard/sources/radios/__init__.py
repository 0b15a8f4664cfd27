"""Internal. Live radios: a thin link for each kind, and the framing that they share."""
