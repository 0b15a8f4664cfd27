"""Internal. The formats that a run is exported to. See docs/exports.md."""
