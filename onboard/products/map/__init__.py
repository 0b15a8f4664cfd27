"""Internal. The mosaic of XYZ tiles, and what is drawn on it. See docs/map.md."""
