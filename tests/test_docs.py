"""The manual's links lead somewhere, and its command lines are ones that onboard accepts."""

import re
import shlex
from pathlib import Path

import click
import pytest

from onboard.cli.main import onboard

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FENCED = re.compile(r"^```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
COMMAND = re.compile(r"(?:sudo )?(?:tools/)?onboard (.*)", re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def prose(page):
    return FENCED.sub("", page.read_text())


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def resolves(page, link):
    path, _, anchor = link.partition("#")
    target = page.parent / path if path else page
    return target.exists() and (not anchor or anchor in anchors(target))


def command_lines(page):
    """What follows `onboard`, in shell blocks and in inline code."""
    lines = re.findall(r"`([^`]+)`", prose(page))
    for language, block in FENCED.findall(page.read_text()):
        if language in ("sh", ""):
            lines += block.replace("\\\n", " ").splitlines()
    return [match[1] for line in lines if (match := COMMAND.match(line.strip()))]


def unknown_words(line):
    """Values are not checked, since they name files that the reader has."""
    words = shlex.split(line, comments=True)
    command = onboard
    while isinstance(command, click.Group) and words and not words[0].startswith("-"):
        name = words.pop(0)
        if name not in command.commands:
            return [] if name == "COMMAND" else [name]
        command = command.commands[name]
    flags = {"--help", *(flag for parameter in command.params for flag in parameter.opts)}
    return [word for word in words if word.startswith("--") and word.split("=")[0] not in flags]


@each_page
def test_relative_links_and_anchors_resolve(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", prose(page))
    assert [link for link in links if not resolves(page, link)] == []


@each_page
def test_command_lines_name_known_commands_and_flags(page):
    assert [line for line in command_lines(page) if unknown_words(line)] == []


def test_the_readme_lists_every_page():
    readme, *manual = PAGES
    assert [page.name for page in manual if f"(docs/{page.name})" not in prose(readme)] == []


def test_mistakes_are_found(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("# A title\n`onboard fly`\n```sh\ntools/onboard link send \\\n --fast\n```\n")
    assert [unknown_words(line) for line in command_lines(page)] == [["fly"], ["--fast"]]
    assert resolves(page, "#a-title")
    assert not resolves(page, "#another")
    assert not resolves(page, "another.md")
