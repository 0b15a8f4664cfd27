"""Internal. Regularised inversion of a scan, which the scanning modes share."""
