"""Internal. Scenes and their echoes."""
