"""Internal. A source for each mode that makes up its pulses or frames."""
