"""Internal. The tables of a config. One that a single mode has may lie with that mode."""
