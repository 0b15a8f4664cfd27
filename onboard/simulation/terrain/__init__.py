"""Internal. Two-channel echoes of ground with relief, for the landing mode."""
