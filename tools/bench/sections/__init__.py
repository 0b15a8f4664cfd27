"""One file for each section, with `measure(work: Path, quick: bool) -> Iterator[Row]`."""
