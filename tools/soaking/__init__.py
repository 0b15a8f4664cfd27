"""Long runs of the real command under trouble."""
