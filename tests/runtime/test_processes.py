"""The forker and the stages that it forks, as real processes."""

import select
import sys

import psutil
import pytest

from onboard.runtime.processes import Forker
from onboard.runtime.serve import serve
from onboard.runtime.sockets import new_address

loaded = []


def load(name):
    """In the forker, and then in the stage. With no supervisor to answer, that waits for ever."""
    if name == "broken":
        sys.exit("no such library")
    loaded.append(name)
    print(f"loaded {''.join(loaded)}.", flush=True)
    return print


def stages_of(supervisor_pid):
    forkers = psutil.Process(supervisor_pid).children()
    return [stage for forker in forkers for stage in forker.children()]


def read_until(child, text="the end"):
    while text not in child.output:
        assert select.select([child.fd], [], [], 60)[0]
        if not child.read_output():
            return


def running(child):
    while not child.pid:
        child.read_news(0.01)
    return psutil.Process(child.pid)


@pytest.fixture
def fork():
    before = set(psutil.Process().children(recursive=True))
    forker, children = Forker([__name__, new_address()], []), []

    def fork(identity):
        children.append(forker.fork(identity))
        return children[-1]

    yield fork
    for child in children:
        child.kill()
    for child in children:
        child.close()
    forker.close()
    assert set(psutil.Process().children(recursive=True)) <= before


def test_each_dies_alone_and_its_successor_inherits_every_import(fork):
    first, second = fork("a#0"), fork("b#0")
    read_until(second, "loaded abb.")
    assert running(second).name() == "b"
    running(first).kill()
    read_until(first)
    assert first.cause_of_death().startswith("was killed")
    read_until(successor := fork("a#1"), "loaded abaa.")
    assert "loaded abaa." in successor.output
    second.read_news()
    assert second.running_pid


def test_a_failed_import_is_the_cause_of_death(fork):
    children = fork("broken#0"), fork("c#0")
    for child in children:
        read_until(child)
    assert children[0].cause_of_death() == "could not start: no such library"


def test_the_stages_die_with_the_forker_and_another_takes_its_place(fork):
    read_until(first := fork("a#0"), "loaded aa.")
    running(first).parent().kill()
    read_until(first)
    assert first.cause_of_death().startswith("was killed")
    read_until(successor := fork("b#1"), "loaded bb.")
    assert "loaded bb." in successor.output


def test_one_can_be_ended_before_it_is_forked(fork):
    (child := fork("a#0")).kill()
    child.read_news(None)
    assert not child.running_pid
    assert not psutil.pid_exists(child.pid)


if __name__ == "__main__":
    serve(load)
