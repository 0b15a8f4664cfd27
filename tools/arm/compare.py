"""Fails unless two exported images are the same but for rounding."""

import sys

import numpy as np

LIMIT_DB = -80.0


def difference_db(native: np.ndarray, other: np.ndarray) -> float:
    """The energy of the difference, against that of the native image."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return float(20 * np.log10(np.linalg.norm(other - native) / np.linalg.norm(native)))


def main(native_path: str, other_path: str) -> None:
    native, other = (np.load(path)["image"] for path in (native_path, other_path))
    if native.shape != other.shape:
        sys.exit(f"the images differ in shape: {native.shape} and {other.shape}")
    found_db = difference_db(native, other)
    print(f"{native.size:,} pixels differ by {found_db:.1f} dB; the limit is {LIMIT_DB:.0f} dB")
    if not found_db <= LIMIT_DB:  # NaN, from an empty or broken image, fails too
        sys.exit("the images differ")


if __name__ == "__main__":
    main(*sys.argv[1:])
