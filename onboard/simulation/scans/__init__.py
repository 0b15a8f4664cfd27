"""Internal. Scenes for a scanning antenna, and their frames."""
