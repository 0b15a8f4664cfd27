"""Internal. Scenes for a scanning antenna that stands still, and their frames."""
