"""Internal. A folder of writers for each kind of run, and what they share. See docs/exports.md."""
