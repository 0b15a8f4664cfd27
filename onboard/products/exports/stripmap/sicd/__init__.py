"""Internal. SICD, the standard file for a complex radar image."""
