"""What a watcher is told of a run, from stored folders and through the real commands."""

import json
import os
import signal
import socket
import time
from contextlib import ExitStack

import pytest

from onboard.pipeline.watching.client import connect
from onboard.pipeline.watching.health import RELAYED, read_health
from onboard.products.folder import RunFolder
from onboard.runtime.sockets import make_keys
from onboard.sources.radios.udp import _HEADER, MAGIC
from tests.cli.command import CONFIG, PATIENCE_S, call, start
from tests.viewer.maps import Map

STAGES = {
    "a": {"ready_for_s": None},
    "b": {"queue_percent": 95},
    "c": {"restarts": 1, "ready_for_s": 5},
    "d": {"restarts": 1, "ready_for_s": 500},
    "e": {"conditions": ["no_samples"]},
}
SILENCE = {"no_samples": "no samples"}


def logged(path, age_s=0, **summary):
    folder = Map(path, **{"ended": None} | summary).folder
    status = {"unix_time_s": time.time() - age_s, "stages": STAGES, "conditions": SILENCE}
    folder.telemetry_path.write_text(json.dumps({"topic": "status"} | status) + '\n{"to')
    return folder


def states(health):
    return [stage.state for stage in health.stages]


def test_another_users_run_is_believed_only_while_it_logs(tmp_path, monkeypatch):
    monkeypatch.setattr("onboard.pipeline.watching.health.is_going", lambda _: True)
    health = read_health(logged(tmp_path / "fresh"))
    assert (health.state, health.conditions) == ("live", SILENCE)
    assert states(health) == ["starting", "busy", "restarted", "ok", "fault"]
    health = read_health(logged(tmp_path / "stale", age_s=60))
    assert (health.state, health.conditions, set(states(health))) == ("silent", {}, {"unknown"})


@pytest.mark.parametrize(("ended", "stage"), [(None, "dead"), ("stopped", "ended")])
def test_a_run_that_is_over_has_no_working_stage(tmp_path, ended, stage):
    health = read_health(logged(tmp_path, ended=ended))
    assert health.state == (ended or "killed")
    assert (health.conditions, set(states(health))) == ({}, {stage})


def test_a_silent_link_is_what_is_wrong_and_old_warnings_are_kept(tmp_path):
    folder, stages = Map(tmp_path).folder, [{"name": "focus", "state": "ok"}]
    relayed = {"name": "far", "state": "live", "stages": stages, "warnings": ["too hot"]}
    (tmp_path / RELAYED).write_text(json.dumps(relayed | {"conditions": SILENCE}))
    health = read_health(folder)
    assert (health.conditions, [entry.text for entry in health.log]) == (SILENCE, ["too hot"])
    os.utime(tmp_path / RELAYED, (time.time() - 100,) * 2)
    health = read_health(folder)
    assert (health.state, list(health.conditions)) == ("silent", ["no_signal"])
    assert states(health) == ["unknown"]


def test_outages_reach_the_status_and_the_ground_until_the_run_is_killed(tmp_path):
    def launch(*arguments):
        process = stack.enter_context(start(*arguments))
        stack.callback(process.kill)
        return process

    def until(condition, is_sending=False):
        """Wait until it holds of the ground's health, while the radio sends or is silent."""
        deadline_s = time.monotonic() + PATIENCE_S
        while not condition(health := read_health(RunFolder(ground))):
            assert time.monotonic() < deadline_s, health
            for _ in range(20):
                time.sleep(1 / 200)
                if is_sending:
                    pulse = round(200 * (time.monotonic() - began_s))
                    radio.sendto(_HEADER.pack(MAGIC, 256 * pulse) + bytes(range(256)) * 4, address)
        return health

    def kinds(health):
        return [entry.kind for entry in health.log if entry.condition == "no_samples"]

    config, out, ground = tmp_path / "radar.toml", tmp_path / "run", tmp_path / "ground"
    (air, air_secret), (ours, our_secret) = make_keys(tmp_path / "a"), make_keys(tmp_path / "g")
    with ExitStack() as stack:
        radio = stack.enter_context(socket.socket(type=socket.SOCK_DGRAM))
        with socket.socket(type=socket.SOCK_DGRAM) as spare:
            spare.bind(("127.0.0.1", 0))
            address = spare.getsockname()
        source = f'kind = "udp"\naddress = "udp://127.0.0.1:{address[1]}"\nformat = "ci16_le"'
        config.write_text(f"{CONFIG.partition('[simulation]')[0]}[source]\n{source}")
        flight, began_s = launch("run", config, "--out", out), time.monotonic()
        until(lambda _: (out / "summary.json").exists() or flight.poll() is not None)
        terms = "--address", "tcp://127.0.0.1:*", "--rate-bit-s", 10**6, "--key", air_secret
        offer = launch("link", "send", out, *terms, "--client-key", ours).stdout.readline()
        terms = "--address", offer.split()[-1], "--key", our_secret, "--server-key", air
        launch("link", "receive", *terms, "--out", ground)

        until(lambda health: "no_samples" in health.conditions)
        health = until(lambda health: not health.conditions, is_sending=True)
        assert health.is_well and kinds(health) == ["recovery"]
        health = until(lambda health: "no_samples" in health.conditions)
        assert {stage.name: stage.state for stage in health.stages}["ingest"] == "fault"
        assert f"Wrong:    {health.conditions['no_samples']}" in call("status", "--run", out)

        os.kill(connect(out).status()["stages"]["ingest"]["pid"], signal.SIGKILL)
        health = until(lambda health: health.restarts and "starting" not in states(health))
        assert health.conditions and kinds(health) == ["recovery", "onset"]
        flight.kill()
        health = until(lambda health: health.is_over)
        assert (health.state, set(states(health))) == ("killed", {"dead"})
