"""Internal. The five processes: thin loops that join the other packages."""
