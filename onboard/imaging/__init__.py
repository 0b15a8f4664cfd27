"""Internal. Arrays in, arrays out: no sockets, files or clocks."""
