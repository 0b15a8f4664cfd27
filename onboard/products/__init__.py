"""Internal. The run folder, its tiles and its exports."""
