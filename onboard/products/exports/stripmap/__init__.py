"""Internal. A strip's files."""
