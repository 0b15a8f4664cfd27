"""A scenario to each file, named as on the command line, with `soak(options) -> findings`."""
