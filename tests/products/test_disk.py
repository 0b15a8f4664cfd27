import errno
from collections import Counter
from types import SimpleNamespace

import pytest

from onboard.products import disk


@pytest.mark.parametrize("total_mib", [16, 1000, 1 << 20])
def test_raw_pulses_give_way_first_and_tiles_last(monkeypatch, tmp_path, total_mib):
    seen = []
    for free in range(min(total_mib, 600) << 20, -1, -1 << 18):
        reading = SimpleNamespace(total=total_mib << 20, free=free)
        monkeypatch.setattr(disk, "disk_usage", lambda _, reading=reading: reading)
        seen.append(tuple(disk.has_room(tmp_path, p) for p in (disk.RAW, disk.IMAGE, disk.TILES)))
    assert list(dict.fromkeys(seen)) == [(1, 1, 1), (0, 1, 1), (0, 0, 1), (0, 0, 0)]


def test_what_does_not_fit_is_counted_and_other_errors_are_raised(tmp_path):
    def fail(number):
        raise OSError(number, "trouble")

    counters = Counter()
    assert disk.write_if_room(tmp_path, disk.IMAGE, counters, lambda: "written") == "written"
    assert not disk.write_if_room(tmp_path, disk.IMAGE, counters, lambda: "written", 1 << 60)
    assert not disk.write_if_room(tmp_path, disk.IMAGE, counters, lambda: fail(errno.ENOSPC))
    with pytest.raises(OSError, match="trouble"):
        disk.write_if_room(tmp_path, disk.IMAGE, counters, lambda: fail(errno.EIO))
    assert counters == {"pieces_not_stored": 2}
