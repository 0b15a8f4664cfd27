"""Internal. The files of monopulse and stereo."""
