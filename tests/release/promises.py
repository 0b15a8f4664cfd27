"""The listing in surface.txt, and which differences from it would break a user's program.

To list additions: python -m tests.release.promises

A line is `subject: fact; fact`. A subject may gain facts and never lose one, except that a
restriction, such as `required` or `at most 8`, may only be eased.
"""

import re
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.release.surface import surface

LISTING = Path(__file__).with_name("surface.txt")
HEADING = "# What every later release keeps. To list additions: python -m tests.release.promises\n"
PROMISE = (
    "A program or config written for one release must work in every later one, as "
    "docs/compatibility.md promises. Keep the old form working, and add the new one beside it. "
    "This would break it:"
)
_BOUND = re.compile(r"(at least|at most|over|under) (\S+)")
_LINK = re.compile(r"link protocol \d+")


def listed():
    lines = LISTING.read_text(encoding="utf-8").removeprefix(HEADING).splitlines()
    parts = (line.partition(": ") for line in lines if line)
    return {subject: facts.split("; ") if facts else [] for subject, _, facts in parts}


def text(promises):
    lines, last = [], None
    for subject, facts in sorted(promises.items()):
        if (section := subject.split()[0]) != last:
            lines.append("")
        lines.append(f"{subject}: {'; '.join(facts)}" if facts else subject)
        last = section
    return HEADING + "\n".join(lines) + "\n"


def breaches(before, now):
    found = []
    for subject, facts in before.items():
        if (link := _LINK.match(subject)) and link[0] not in now:
            continue  # the two ends of a link notice another number, and say so
        if subject not in now:
            found.append(f"{subject} is gone")
            continue
        lost = [fact for fact in facts if fact not in now[subject] and not _restricts(fact)]
        found += [f"{subject} no longer has: {fact}" for fact in lost]
        tighter = [fact for fact in now[subject] if _restricts(fact) and not _eases(fact, facts)]
        found += [f"{subject} is newly restricted: {fact}" for fact in tighter]
    for subject in now.keys() - before.keys():
        if "required" in now[subject] and re.sub(r"[ .][^ .]+$", "", subject) in before:
            found.append(f"{subject} is new, and required")
    return found


def _restricts(fact):
    return fact == "required" or bool(_BOUND.fullmatch(fact))


def _eases(restriction, facts):
    """Whether all that the facts allowed is still allowed."""
    if not (bound := _BOUND.fullmatch(restriction)):
        return restriction in facts
    return any(
        _side(old[1]) == _side(bound[1]) and _reach(bound) >= _reach(old)
        for old in filter(None, map(_BOUND.fullmatch, facts))
    )


def _side(words):
    return 1 if words in ("at most", "under") else -1


def _reach(bound):
    return _side(bound[1]) * float(bound[2]), bound[1].startswith("at ")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        current = surface(Path(scratch))
    if broken := breaches(listed(), current):
        sys.exit("\n".join([PROMISE, *broken]))
    LISTING.write_text(text(current), encoding="utf-8")
