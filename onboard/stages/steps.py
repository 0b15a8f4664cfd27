"""The accumulate, focus and tile stages: one loop around a step."""

import time
from itertools import islice
from pathlib import Path
from pkgutil import resolve_name

from onboard.config.modes import AnyConfig
from onboard.config.tables.budget import Budget
from onboard.imaging.flow import Item, Step, Turn, input_type, state_type
from onboard.runtime.codec import decode
from onboard.runtime.port import Port, Work
from onboard.stages.table import Setup


def accumulate(port: Port) -> None:
    setup = decode(port.setup, Setup)
    _run(port, setup.mode.accumulate, setup.job.config)


def focus(port: Port) -> None:
    setup = decode(port.setup, Setup)
    _run(port, setup.mode.focus, setup.job.config)


def tile(port: Port) -> None:
    from onboard.products.folder import RunFolder

    setup = decode(port.setup, Setup)
    _run(port, setup.mode.tile, setup.job.config, RunFolder.open(Path(setup.job.out)))


def _run(port: Port, step_name: str, config: AnyConfig, *extras: object) -> None:
    kind = resolve_name(step_name)
    state = None if port.state is None else decode(port.state, state_type(kind))
    step: Step = kind(config, state, *extras)
    header_type = input_type(kind)
    turn: Turn = Turn(config.budget, allocate=port.allocate)
    port.ready()
    while True:
        # Offers that come while a step waits for room reach it only here, between turns.
        port.listen()
        for record in islice(port.inputs, len(turn.inbox), None):
            turn.inbox.append(Item(decode(record.header, header_type), port.samples(record)))
        turn.ended = port.ended
        if port.orders:
            turn.budget = decode(port.orders, Budget)

        held, heard, began_s = len(turn.inbox), port.heard, time.monotonic()
        item = step.advance(turn)
        work = Work(step.state, released=held - len(turn.inbox), counters=turn.counters)
        work.warnings, work.busy_s = turn.warnings, time.monotonic() - began_s
        if item:
            work.header, work.samples = item.header, item.samples
        if item or work.released or turn.counters or turn.warnings:
            port.commit(work)
            turn.counters.clear()
            turn.warnings.clear()
        if item or work.released:
            continue
        if turn.ended:
            return
        if port.heard == heard:
            port.wait("input")
