"""Internal. Measures what a board sustains, by watching the real pipeline from outside."""
