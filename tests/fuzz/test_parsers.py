"""Whatever a parser is given, it reads it or says what is wrong. $ONBOARD_FUZZ_CASES tries more."""

import os
from contextlib import suppress

import pytest

from onboard.errors import InputError
from onboard.formats.table import TextTable
from onboard.modes.registry import load_config
from tests.fuzz import others, recordings
from tests.fuzz.mutations import damaged

CASES = int(os.environ.get("ONBOARD_FUZZ_CASES", "40"))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("parser", recordings.PARSERS + others.PARSERS)
def test_damaged_input_is_read_or_refused(tmp_path, parser):
    sound, read = parser(tmp_path)
    read(sound)
    for seed in range(CASES):
        try:
            with suppress(InputError):
                read(damaged(sound, seed))
        except Exception as error:
            error.add_note(f"with seed {seed}")
            raise


@pytest.mark.parametrize(
    ("parser", "seed"), [(recordings.times_mat, 470), (others.geoid, 151), (others.geoid, 171)]
)
def test_damage_that_would_crash_a_library_is_caught_first(tmp_path, parser, seed):
    sound, read = parser(tmp_path)
    with suppress(InputError):
        assert read(damaged(sound, seed)) is None


@pytest.mark.parametrize(
    ("read", "unit", "count", "message"),
    [(load_config, "a.", 200_000, "100 parts"), (TextTable, "1,", 2_000_000, "cells")],
)
def test_a_line_that_would_take_minutes_is_refused(tmp_path, read, unit, count, message):
    (tmp_path / "a").write_text(unit * count)
    with pytest.raises(InputError, match=message):
        read(tmp_path / "a")
