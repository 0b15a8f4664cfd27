"""Internal. Where the antenna was at each pulse."""
