"""Internal. A volume, sharper than the beam that scanned it. See docs/real-beam.md."""
