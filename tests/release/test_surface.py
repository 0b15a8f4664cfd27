import pytest

from tests.release.promises import PROMISE, breaches, listed, text
from tests.release.surface import surface

KEY = "config stripmap budget.filters"
BEFORE = {"config stripmap budget": ["table"], KEY: ["whole number", "over 0", "at most 8"]}


def test_the_public_surface_is_the_listed_one(tmp_path):
    now = surface(tmp_path)
    if broken := breaches(listed(), now):
        pytest.fail("\n".join([PROMISE, *broken]), pytrace=False)
    if added := set(text(now).splitlines()) - set(text(listed()).splitlines()):
        advice = "Once released, this stays for ever. To list it: python -m tests.release.promises"
        pytest.fail("\n".join([advice, *sorted(added)]), pytrace=False)


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        ({KEY: ["whole number", '"auto"', "at least 0", "at most 9"]}, False),
        ({KEY: ["whole number"]}, False),
        ({KEY: ["text", "over 0", "at most 8"]}, True),
        ({KEY: ["whole number", "over 0", "under 8"]}, True),
        ({KEY: ["whole number", "at least 2", "at most 8"]}, True),
        ({KEY: [*BEFORE[KEY], "required"]}, True),
        ({"config stripmap budget.more": ["number", "default 0"]}, False),
        ({"config stripmap budget.more": ["number", "required"]}, True),
        ({"config stripmap more": ["table"], "config stripmap more.key": ["required"]}, False),
    ],
)
def test_only_a_change_that_breaks_a_user_is_refused(change, breaks):
    assert bool(breaches(BEFORE, BEFORE | change)) == breaks


def test_a_removal_is_refused():
    assert breaches(BEFORE, {"config stripmap budget": ["table"]}) == [f"{KEY} is gone"]


def test_the_link_changes_only_under_a_new_number():
    before = {"link protocol 1": [], "link protocol 1 Ask": ["offset"]}
    assert breaches(before, {"link protocol 1": [], "link protocol 1 Ask": ["offset, size"]})
    assert not breaches(before, {"link protocol 2": [], "link protocol 2 Ask": ["offset, size"]})
