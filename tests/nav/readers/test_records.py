import pytest

from onboard.nav.readers.records import Records


@pytest.mark.parametrize("blank_bytes", [600, (1 << 18) - 5, (1 << 18) - 512, 1 << 20])
def test_a_blank_stretch_is_crossed_without_trying_each_byte(tmp_path, blank_bytes):
    (path := tmp_path / "log").write_bytes(b"ab*c" + bytes(blank_bytes) + b"de*f")
    tried = []

    def measure(data, at):
        tried.append(at)
        return 4 if data[at + 2 : at + 3] == b"*" else 0

    records = Records(path, measure, rb"\*", 2)
    assert list(records) == [b"ab*c", b"de*f"]
    assert records.warnings == [f"skipped {blank_bytes:,} damaged bytes"]
    assert len(tried) < 20
