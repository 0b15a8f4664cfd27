"""Shares out the last of a disk: raw pulses give way first, then the complex image, then tiles."""

import errno
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from shutil import disk_usage
from typing import NamedTuple, TypeVar

Result = TypeVar("Result")


class Product(NamedTuple):
    """It leaves `spare_mib` free for those after it, or `spare_share` of a small disk."""

    spare_mib: int
    spare_share: float
    counter: str = ""
    warning: str = ""


RAW = Product(256, 1 / 2)
IMAGE = Product(
    128,
    1 / 4,
    "pieces_not_stored",
    "the disk is nearly full: the complex image is no longer stored, and the map goes on",
)
TILES = Product(4, 1 / 32, "pieces_not_drawn", "the disk is full: the map is no longer drawn")
WARNINGS = {product.counter: product.warning for product in (IMAGE, TILES)}


def has_room(folder: Path, product: Product, size_bytes: int = 0) -> bool:
    disk = disk_usage(folder)
    return disk.free - size_bytes >= min(product.spare_mib << 20, product.spare_share * disk.total)


def write_if_room(
    folder: Path,
    product: Product,
    counters: Counter[str],
    write: Callable[[], Result],
    size_bytes: int = 0,
) -> Result | None:
    """Counts what it leaves out. Others may fill the disk between the look and the write."""
    try:
        if has_room(folder, product, size_bytes):
            return write()
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT):
            raise
    counters[product.counter] += 1
    return None
