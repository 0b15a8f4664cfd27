"""Finds all that is public, in the code and in what short runs give, as (subject, facts)."""

import inspect
import json
import re
import shutil
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path
from typing import get_args
from urllib.parse import urlsplit

import click
import numpy as np

import onboard
from onboard.cli.main import onboard as top_command
from onboard.config.load import board_presets, shipped_configs
from onboard.geometry.geodesy import Origin
from onboard.link import messages as link
from onboard.modes.landing.sites import Site
from onboard.modes.landing.store import described
from onboard.modes.landing.tile import Sites
from onboard.modes.registry import CONFIGS, MODES, mode_of
from onboard.pipeline import reports
from onboard.pipeline.supervision import control
from onboard.products import export
from onboard.products.map.index import Change, Index
from onboard.products.relief.tile import Obstacles
from onboard.profiling.results import Profile
from onboard.sources import recordings
from onboard.sources.radios import udp
from onboard.sources.recordings import interleaved, sigmf
from onboard.stream.headers import Piece
from tests.cli.command import finish, start, summary
from tests.release.documents import documents
from tests.release.shapes import accepted, bounds, in_order, written
from tests.release.stored import SCENES, exported

_TOPICS = {
    "budget": reports.BudgetStatus,
    "end": reports.Summary,
    "obstacles": Obstacles,
    "recovery": reports.Recovery,
    "sites": Sites,
    "status": reports.Status,
    "tile": Change,
    "warning": reports.Notice,
}
_FILES = {"map.json": Index, "piece": Piece, "profile.json": Profile}


def surface(scratch):
    shutil.copytree(SCENES, scratch, dirs_exist_ok=True)
    for mode in MODES:
        finish(start("run", f"{mode}.toml", "--out", mode, cwd=scratch))
    finish(start("run", "radiometer-bands.toml", "--out", "bands", cwd=scratch))
    strip = scratch / "stripmap"
    parts = _commands(top_command, "command onboard"), _inputs(), _messages(), _outputs(scratch)
    parts += documents(scratch), _routes(strip), _python(strip)
    return dict(line for part in parts for line in part)


def _commands(command, name):
    yield name, []
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        about = parameter.to_info_dict()
        kind = about["type"]
        facts = ["flag" if about.get("is_flag") else kind["name"].removesuffix(" range")]
        facts += map(json.dumps, kind.get("choices", ()))
        facts += [f"{parameter.nargs} values"] * (parameter.nargs != 1)
        facts += ["may be repeated"] * parameter.multiple + ["required"] * parameter.required
        facts += bounds({"ge": kind.get("min"), "le": kind.get("max")})
        if type(parameter.default) in (int, float, str):
            facts.append(f"default {parameter.default}")
        if parameter in arguments:
            yield f"{name} argument-{arguments.index(parameter) + 1}", facts
        else:
            yield from ((f"{name} {flag}", facts) for flag in parameter.opts)
    for word, inner in getattr(command, "commands", {}).items():
        yield from _commands(inner, f"{name} {word}")


def _inputs():
    for mode, kind in CONFIGS.items():
        yield f"config {mode}", []
        yield from accepted(f"config {mode}", kind)
    for name in shipped_configs() | board_presets():
        yield f"shipped {name}", []
    suffixes = sigmf.META, sigmf.DATA, *sigmf.ARCHIVES, *recordings._READERS
    yield "recording suffixes", [*suffixes, *(f".{s}" for s in interleaved._SUFFIXES)]
    yield "udp header", [f"starts {udp.MAGIC.decode()}", f"layout {udp._HEADER.format}"]
    yield "environment variables", _in_source(r'(?:environ\[|environ\.get\(|getenv\()"(\w+)"')
    for request in get_args(control._decode.__self__.type):
        tag = request.__struct_config__
        yield (name := f"request {tag.tag}"), [f"named by {tag.tag_field}"]
        yield from accepted(name, request)


def _messages():
    patterns = r'publish\("(\w+)"', r'tag_field="topic", tag="(\w+)"', r'topic: str = "(\w+)"'
    for topic in _in_source(*patterns):
        yield f"topic {topic}", []
        yield from written(f"topic {topic}", _TOPICS[topic]) if topic in _TOPICS else ()
    site = Site(**dict.fromkeys(Site.__struct_fields__, 0))
    yield "topic sites sites.*", list(described([site], Origin(lat_deg=0, lon_deg=0, alt_m=0))[0])
    yield "mavlink values", _in_source(r'"(SAR_\w+)"')
    yield (name := f"link protocol {link.PROTOCOL}"), []
    for kind in (link.Ask, link.Part, link.Update):
        yield f"{name} {kind.__name__}", [in_order(kind)]
    yield "link answer", [in_order(link.Answer)]


def _outputs(scratch):
    for name, kind in _FILES.items():
        yield from written(f"file {name}", kind)
    yield "summary stages", list(summary(scratch / "stripmap")["stages"])
    for mode in MODES:
        run = scratch / mode
        formats = mode_of(onboard.open_run(run).config).formats()
        paths = [*run.iterdir(), *(run / "tiles").iterdir()]
        yield f"folder {mode}", sorted(str(path.relative_to(run)) for path in paths)
        for suffix, meant in ({suffix: suffix for suffix in formats} | export._SPELLINGS).items():
            if meant in formats:
                yield f"export {mode} {suffix}", list(formats[meant].flags)
        arrays = exported(run) | (exported(scratch / "bands") if mode == "radiometer" else {})
        for name, array in arrays.items():
            yield f"export {mode} .npz {name}", _described(array)


def _routes(run):
    tile = min(run.glob("tiles/brightness/*/*/*.png")).relative_to(run)
    routes = {"/": "/", "/tiles/FILE": f"/{tile}", "/tiles/ABSENT": "/tiles/brightness/0/0/0.png"}
    with start("view", run, "--port", 0) as viewer:
        try:
            url = urlsplit(next(line for line in viewer.stdout if "http://" in line).split()[-1])
            for route, path in routes.items():
                with closing(HTTPConnection(url.netloc, timeout=30)) as connection:
                    connection.request("GET", path)
                    answer = connection.getresponse()
                    kind = [answer.headers.get_content_type()] if answer.read() else []
                    yield f"route GET {route}", [str(answer.status), *kind]
        finally:
            viewer.terminate()


def _python(folder):
    for name in onboard.__all__:
        yield from _callable(f"python {name}", getattr(onboard, name))
    run, config = onboard.open_run(folder), onboard.load_config(SCENES / "stripmap.toml")
    samples = np.ones((80, config.radar.samples_per_pulse), np.complex64)
    results = {
        "focus()": onboard.focus(samples, config),
        "focus_stream()": next(onboard.focus_stream([samples], config)),
        "load_config()": config,
        "open_run()": run,
        "open_run().strip()": run.strip(),
    }
    for call, result in results.items():
        for name in (name for name in dir(result) if not name.startswith("_")):
            if callable(value := getattr(result, name)):
                yield from _callable(f"python {call}.{name}", value)
            else:
                yield f"python {call}.{name}", _described(value)


def _callable(name, function):
    if isinstance(function, type):
        yield name, [f"is a {base.__name__}" for base in function.__bases__]
        return
    yield name, ["function"]
    for place, parameter in enumerate(inspect.signature(function).parameters.values(), 1):
        given = parameter.default is not parameter.empty
        facts = [f"position {place}"] * (parameter.kind is not parameter.KEYWORD_ONLY)
        facts += ["by name"] * (parameter.kind is not parameter.POSITIONAL_ONLY)
        facts.append(f"default {parameter.default!r}" if given else "required")
        yield f"{name} {parameter.name}", facts


def _described(value):
    if isinstance(value, np.ndarray):
        kind = "text" if value.dtype.kind == "U" else value.dtype.name  # whatever its length
        return [kind, f"{value.ndim}-D"]
    return [type(value).__name__] if type(value).__module__ == "builtins" else []


def _in_source(*patterns):
    files = Path(onboard.__file__).parent.rglob("*.py")
    source = "".join(file.read_text(encoding="utf-8") for file in files)
    return sorted({found for pattern in patterns for found in re.findall(pattern, source)})
