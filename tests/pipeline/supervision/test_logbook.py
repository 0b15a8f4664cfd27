import pytest

from onboard.pipeline.itinerary import Phase
from onboard.pipeline.reports import Notice, Recovery, Waiting
from onboard.pipeline.supervision.logbook import MAX_WARNINGS, QUIET_S, Logbook


class Book(Logbook):
    def __init__(self):
        self.told, self.now_s = [], 0.0
        super().__init__(self.told.append, lambda: self.now_s, lambda: self.now_s)


@pytest.fixture
def book():
    return Book()


def test_every_outage_is_told_and_its_end_is_no_warning(book):
    for conditions in [{"no_samples": "silence"}, {"no_samples": "still silence"}, {}] * 2:
        book.now_s += 1
        book.follow(conditions)
        assert book.conditions == conditions
    assert book.told == [Notice("silence"), Recovery("samples are coming again", "no_samples")] * 2
    assert book.warnings == ["silence"] * 2
    assert [(entry.number, entry.flight_s, entry.kind) for entry in book.latest] == [
        (1, 1, "onset"),
        (2, 3, "recovery"),
        (3, 4, "onset"),
        (4, 6, "recovery"),
    ]


@pytest.mark.parametrize(
    ("phase", "warnings"),
    [
        (Phase(), []),
        (Phase(is_flying=True), ["radar", "nav"]),
        (Phase(has_samples=True), ["radar"]),
        (Phase(has_position=True), ["nav"]),
        (Phase(has_samples=True, has_position=True, has_landed=True), ["nav"]),
    ],
)
def test_a_silence_is_a_warning_only_once_it_has_no_excuse(book, phase, warnings):
    silent = {"no_samples": "radar", "no_position": "nav"}
    book.follow(silent, Phase().excused)
    assert (book.conditions, book.told) == (silent, [Waiting("radar"), Waiting("nav")])
    for _ in range(2):
        book.follow(silent, phase.excused)
    assert book.warnings == warnings


def test_a_warning_is_told_again_only_after_it_has_stayed_away(book):
    for book.now_s in range(600):
        book.warn("behind")
    assert book.told == [Notice("behind")]
    book.now_s += QUIET_S
    book.warn("behind")
    assert book.told == [Notice("behind")] * 2


def test_a_flapping_fault_leaves_room_for_other_warnings(book):
    for conditions in [{"no_samples": "silence"}, {}] * MAX_WARNINGS:
        book.follow(conditions)
    book.warn("too hot")
    assert book.warnings[-1] == "too hot" and len(book.told) == 2 * MAX_WARNINGS + 1


def test_a_flood_is_bounded_and_silences_nothing_later(book):
    for number in range(1000):
        book.warn(str(number))
    assert len(book.told) == len(book.warnings) == MAX_WARNINGS == 1000 - book.dropped
    book.follow({"disk_full": "no room"})
    book.now_s += 2
    book.warn("too hot")
    assert book.told[-2:] == [Notice("no room"), Notice("too hot")]
    assert len(book.warnings) == MAX_WARNINGS
