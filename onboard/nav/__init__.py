"""Internal. Where the antenna was at each pulse.

A feed reads `RawFixes` and gives `Fixes`, on the pulses' clock and the run's axes. A `Track`
screens and smooths those into a path, and a `Guide` places the pulses on it.
"""
