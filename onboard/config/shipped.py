"""The configs that come with the package: inside it when installed, beside it in a checkout."""

from itertools import takewhile
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
_FOLDER = (_PACKAGE if (_PACKAGE / "configs").is_dir() else _PACKAGE.parent) / "configs"


def shipped_configs() -> dict[str, Path]:
    """By name. Only those whose name starts with `live/` open a radio."""
    return _named("*.toml") | _named("live/*.toml")


def board_presets() -> dict[str, Path]:
    """Parts of a config, to add to a whole one."""
    return _named("boards/*.toml")


def summary(file: Path) -> str:
    """The first sentence of the comment that opens the file."""
    lines = file.read_text(encoding="utf-8").splitlines()
    comment = "".join(line[1:] for line in takewhile(lambda line: line.startswith("#"), lines))
    return comment.partition(". ")[0].strip(" .")


def _named(pattern: str) -> dict[str, Path]:
    stems = (file.relative_to(_FOLDER).with_suffix("") for file in _FOLDER.glob(pattern))
    return {name: _FOLDER / f"{name}.toml" for name in sorted(map(str, stems))}
