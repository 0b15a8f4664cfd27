"""Internal. The map and the status over a thin radio link. See docs/link.md."""
