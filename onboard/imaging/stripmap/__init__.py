"""Side-looking synthetic aperture imaging on a bank of matched filters."""
