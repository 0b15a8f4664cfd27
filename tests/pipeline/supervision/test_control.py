"""Status and set through the real processes, locally and over loopback."""

import json
import os
import signal
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

import msgspec
import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from onboard.cli.main import onboard
from onboard.errors import InputError, RunError
from onboard.modes.registry import load_config
from onboard.pipeline.job import Job
from onboard.pipeline.supervision.run import run_pipeline
from onboard.pipeline.watching.client import Client, connect
from onboard.runtime import sockets
from onboard.runtime.host import StopRequests
from onboard.runtime.sockets import Credentials, key_pair, make_keys
from tests.pipeline import fakes


def free_address():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


def eventually(attempt):
    for _ in range(600):
        with suppress(InputError, RunError):
            if result := attempt():
                return result
        time.sleep(0.1)
    raise TimeoutError


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("control")
    for name in ("aircraft", "ground", "stranger"):
        make_keys(folder / name)
    return folder


@pytest.fixture(scope="module")
def control(folder):
    """The [control] table of a run that goes on until these tests are over."""
    overrides = {
        "radar.samples_per_pulse": fakes.SAMPLES,
        "control.address": free_address(),
        "control.telemetry_address": free_address(),
        "control.secret_key": str(folder / "aircraft.key_secret"),
        "control.client_keys": [str(folder / "ground.key")],
    }
    config = load_config("reference", overrides)
    np.save(folder / "pulses.npy", np.ones((6000, fakes.SAMPLES), np.complex64))
    job = Job(config, str(folder / "run"), str(folder / "pulses.npy"), rate=0.01)
    with pytest.MonkeyPatch.context() as patch, ThreadPoolExecutor() as pool:
        fakes.install(patch, "Obeys")
        stops = StopRequests()
        patch.setattr("onboard.pipeline.supervision.run.StopRequests", lambda: stops)
        run = pool.submit(run_pipeline, job, lambda _: None)
        try:
            eventually(lambda: run.done() or connect(job.out).status()["map_changes"])
            yield config.control
        finally:
            stops.count = 1
        assert run.result()["ended"] == "stopped"
    with pytest.raises(InputError, match="not going"):
        connect(job.out)


def credentials(folder, name):
    return Credentials.read(folder / f"{name}.key_secret", folder / "aircraft.key")


def counters(folder, stage):
    return connect(folder / "run").status()["stages"][stage]["counters"]


def test_a_budget_outlives_the_stages(folder, control):
    run, client = ["--run", str(folder / "run")], connect(folder / "run")
    assert CliRunner().invoke(onboard, ["set", "budget.filters=5", *run]).exit_code == 0
    before = eventually(lambda: (now := client.status())["filters"] == 5 and now)
    for name in ("focus", "telemetry"):
        os.kill(before["stages"][name]["pid"], signal.SIGKILL)
    tiles = eventually(lambda: (now := client.status())["restarts"] == 2 and now)["map_changes"]
    eventually(lambda: client.status()["map_changes"] > tiles + 10)
    with pytest.raises(InputError, match=r"budget\.filters"):
        client.set({"budget.beam_fraction": 0.5, "budget.filters": -1})
    status = json.loads(CliRunner().invoke(onboard, ["status", "--json", *run]).output)
    assert (status["filters"], status["budget"]["beam_fraction"]) == (5, 1)
    assert not status["governor"]["active"], "a recording is never governed"
    assert "filters=5" in CliRunner().invoke(onboard, ["status", *run]).output


def test_the_only_run_is_found(folder, control, monkeypatch):
    address, table = connect(folder / "run").address, folder / "table"
    rows = sockets._SOCKET_TABLE.read_text(errors="replace").splitlines()
    monkeypatch.setattr(sockets, "_SOCKET_TABLE", table)  # leaves other runs on this machine alone
    table.write_text("\n".join(row for row in rows if address[7:31] in row))
    assert connect().address == address
    table.write_text("")
    with pytest.raises(InputError, match="no run"):
        connect()


def test_only_listed_keys_get_in(folder, control):
    ground = Client(control.address, credentials(folder, "ground"))
    assert ground.set({"budget.swath_fraction": 0.5})["in_force"]["swath_fraction"] == 0.5
    for keys in (None, credentials(folder, "stranger")):
        with pytest.raises(RunError, match="did not answer"):
            Client(control.address, keys, patience_s=1).set({"budget.swath_fraction": 0.2})
    status = eventually(
        lambda: (now := ground.status())["stages"]["supervisor"]["counters"] and now
    )
    assert status["stages"]["supervisor"]["counters"]["clients_refused"]
    assert status["budget"]["swath_fraction"] == 0.5


def test_bad_messages_are_dropped_and_counted(folder, control):
    wrong = [b"", b"\xc1", b"\x91" * 4000, msgspec.msgpack.encode({"command": "land"})]
    with zmq.Context() as context, context.socket(zmq.DEALER) as sender:
        sender.linger = 0
        credentials(folder, "ground").present(sender)
        sender.connect(control.address)
        for body in [*wrong, bytes(5000)]:
            sender.send_multipart([b"", body])
        sender.send(b"no envelope")
        counted = {"requests_malformed": 5, "requests_oversized": 1}.items()
        eventually(lambda: counted <= counters(folder, "supervisor").items())
        assert not sender.poll(0)


def test_telemetry_reaches_only_listed_keys(folder, control):
    with (
        zmq.Context() as context,
        context.socket(zmq.XSUB) as ground,
        context.socket(zmq.XSUB) as stranger,
    ):
        for subscriber, name in ((ground, "ground"), (stranger, "stranger")):
            subscriber.linger, subscriber.rcvtimeo = 0, 30_000
            credentials(folder, name).present(subscriber)
            subscriber.connect(control.telemetry_address)
            subscriber.send(b"\1status")
        assert "stages" in msgspec.msgpack.decode(ground.recv_multipart()[1])
        ground.send(b"not a subscription")
        counted = {"subscribers_refused", "subscriptions_malformed"}
        eventually(lambda: counted <= counters(folder, "telemetry").keys())
        assert not stranger.poll(0)


def test_keys_are_needed_private_and_never_overwritten(folder):
    with pytest.raises(InputError, match="needs secret_key"):
        load_config("reference", {"control.address": "tcp://127.0.0.1:5600"})
    assert (folder / "ground.key_secret").stat().st_mode & 0o077 == 0
    with pytest.raises(InputError, match="never overwritten"):
        make_keys(folder / "ground")
    with pytest.raises(InputError, match="no secret"):
        key_pair(folder / "ground.key")
    (folder / "bad.key").write_text("public-key")
    with pytest.raises(InputError, match="not a key"):
        key_pair(folder / "bad.key")
