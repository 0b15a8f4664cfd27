"""Internal. The map in a browser, and what it reads from a run. See docs/map.md."""
