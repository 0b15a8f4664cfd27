"""Internal. A scene for a narrow beam that looks ahead, and its echoes."""
