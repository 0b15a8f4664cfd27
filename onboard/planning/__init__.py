"""Internal. What a config will give and cost, worked out before any flight."""
