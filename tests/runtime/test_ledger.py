import pytest

from onboard.errors import RunError
from onboard.runtime.ledger import Channel, Ledger
from onboard.runtime.messages import Commit, End, Free, Offer, Record, Start, Waiting


def record(number):
    return Record(64 * number, 64, (64,), "u1", bytes([number]), 0.0)


@pytest.fixture
def sent():
    return []


@pytest.fixture
def ledger(sent):
    ledger = Ledger("abc", [Channel(7, 256), Channel(8, 256)], "z", lambda *m: sent.append(m))
    for account in ledger.accounts.values():
        ledger.resume(account, b"")
    sent.clear()
    return ledger


def test_the_first_stage_starts_when_all_are_ready(ledger, sent):
    for account in ledger.chain:
        ledger.ready(account)
    assert not sent
    ledger.ready(ledger.observer)
    assert sent == [("a", Start())]


def test_a_commit_offers_downstream_and_frees_upstream(ledger, sent):
    a, b, _ = ledger.chain
    ledger.commit(a, Commit(b"", record=record(0)))
    ledger.commit(b, Commit(b"", released=1, record=record(1)))
    ledger.finish(a)
    assert sent == [("b", Offer(record(0))), ("c", Offer(record(1))), ("a", Free(1)), ("b", End())]


def test_a_new_process_is_told_where_the_last_one_stood(ledger, sent):
    a, b, _ = ledger.chain
    for number in range(3):
        ledger.commit(a, Commit(b"", record=record(number)))
    ledger.commit(b, Commit(b"state", released=1, record=record(0)))
    ledger.finish(a)
    ledger.resume(b, b"setup")
    resume = sent[-1][1]
    assert (resume.state, resume.input_fd, resume.output_fd, resume.ended) == (b"state", 7, 8, True)
    assert (resume.inputs, resume.outputs) == ([record(1), record(2)], [record(0)])


def test_only_crashes_without_progress_between_them_end_the_run(ledger, sent):
    a, b, _ = ledger.chain
    for _ in range(4):
        ledger.crash(b, "fell")
    ledger.commit(a, Commit(b"", record=record(0)))
    assert not sent  # its successor learns of that from its Resume
    ledger.commit(b, Commit(b"", released=1))
    for _ in range(4):
        ledger.crash(b, "fell")
        ledger.commit(b, Commit(b"", warnings=["no progress"]))
    with pytest.raises(RunError, match=r"the b stage fell.*5 crashes"):
        ledger.crash(b, "fell")
    assert b.restarts == 8


def test_a_jam_is_declared_only_when_no_message_is_under_way(ledger):
    a, b, _ = ledger.chain
    ledger.commit(a, Commit(b"", record=record(0)))
    ledger.wait(a, Waiting("room", heard=0))
    ledger.wait(b, Waiting("input", heard=0))
    with pytest.raises(RunError, match="from a to b"):
        ledger.wait(b, Waiting("input", heard=1))
