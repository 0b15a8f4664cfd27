"""Internal. The simulator, files and radios, behind one protocol."""
