"""Opens the members of zip files, so that a small file cannot unpack into all the memory."""

import math
import zipfile
from typing import IO

from numpy.lib import format as npy
from numpy.typing import NDArray


def open_member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    """Open a member to be read in pieces. Python unpacks bzip2 and LZMA with no regard to those."""
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{name} is packed in an unusual way: zip it again with deflate")
    return archive.open(name)


def read_array(archive: zipfile.ZipFile, name: str, most_bytes: int) -> NDArray:
    """Read an array of a .npz file whole, unless its header says that it is too large."""
    with open_member(archive, f"{name}.npy") as member:
        is_first = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        if math.prod(shape) * dtype.itemsize > most_bytes:
            raise ValueError(f"`{name}` unpacks to over {most_bytes >> 20} MiB")
        member.seek(0)
        return npy.read_array(member, allow_pickle=False)
