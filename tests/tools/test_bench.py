from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from click.testing import CliRunner
from PIL import Image

from onboard.profiling.flights import Unmeasured, running, whole_summary
from tools.bench import command, cpu
from tools.bench.published_method import published_method
from tools.bench.report import Row, at_least, at_most
from tools.bench.scene import FILTERS, LAP_S, gated_scene
from tools.bench.sections import arm, start


@pytest.fixture(scope="module")
def scene():
    return gated_scene()


def test_goals_hold_at_their_limit_and_never_for_nan():
    assert [at_most("", value, 1, "s").met for value in (1, 1.01, np.nan)] == [True, False, False]
    assert [at_least("", value, 1, "s").met for value in (1, 0.99, np.nan)] == [True, False, False]


def test_a_message_stays_in_its_cell():
    assert Row("a|b", "c\nd", met=False).markdown("s") == r"| s | a\|b | c d |  | **no** |"


@pytest.mark.parametrize(
    ("value", "fault", "status", "verdict"),
    [(1, None, 0, "1 of 1"), (9, None, 1, "0 of 1"), (1, Unmeasured("broke"), 1, "1 of 2")],
)
def test_the_exit_status_follows_the_goals(monkeypatch, value, fault, status, verdict):
    def measure(work, quick):
        yield at_most("Wait", value, 3, "s")
        if fault:
            raise fault

    monkeypatch.setattr(start, "measure", measure)
    monkeypatch.setattr(command, "ProcessPoolExecutor", lambda *_: ThreadPoolExecutor())
    result = CliRunner().invoke(command.benchmark, ["start"])
    assert result.exit_code == status
    assert f"| start | Wait | {value}.00 s | at most 3 s |" in result.output
    assert f"Goals met: {verdict}." in result.output


def test_an_unknown_section_is_refused_with_the_known_ones():
    result = CliRunner().invoke(command.benchmark, ["sped"])
    assert result.exit_code == 2
    assert "'speed'" in result.output


def test_a_recording_repeats_the_lap(scene, tmp_path):
    recorded = np.load(scene.record(tmp_path / "laps.npy", 2))
    np.testing.assert_array_equal(recorded, np.vstack([scene.pulses] * 2))


def test_the_published_method_focuses_only_with_very_narrow_bands(scene):
    assert published_method(scene, FILTERS)[0] > 10
    assert published_method(scene, 100)[0] < 1


def test_start_up_is_taken_out_of_the_pipelines_cost(monkeypatch, scene, tmp_path):
    def replay(work, scene, laps, repeats):
        return {"total": 5 + 0.03 * laps * LAP_S, "focus": 2 + 0.01 * laps * LAP_S}, work

    monkeypatch.setattr(cpu, "_cheapest_replay", replay)
    monkeypatch.setattr(cpu, "_loss_db", lambda *_, lap: 0.0)
    cost = cpu.pipeline_cost(tmp_path, scene, laps=10, repeats=1)
    assert (cost.total, cost.stages) == (pytest.approx(0.03), {"focus": pytest.approx(0.01)})


def test_a_real_replay_is_costed_by_stage_and_its_image_is_focused(scene, tmp_path):
    cpu_s, run = cpu._cheapest_replay(tmp_path, scene, laps=3, repeats=1)
    assert {"ingest", "accumulate", "focus", "tile", "total"} <= set(cpu_s)
    assert -0.1 < cpu._loss_db(run, scene, lap=1) < 0.5
    with pytest.raises(Unmeasured, match="imaged 9000 of 9001"):
        whole_summary(run, 9001)


def test_a_failed_command_gives_its_reason(tmp_path):
    arguments = ["replay", tmp_path / "absent.npy"]
    with pytest.raises(Unmeasured, match=r"exited 2.*absent"), running(arguments, tmp_path / "run"):
        pass


def test_the_plot_draws_both_methods(tmp_path):
    pytest.importorskip("matplotlib")
    from tools.bench.plot import plot_filters

    path = tmp_path / "images/filters.png"
    plot_filters(path, (1, 10), {"a": [(6, 0.01), (0.1, 0.02)], "b": [(20, 0.2), (10, 1.5)]})
    with Image.open(path) as image:
        colours = {colour for _, colour in image.convert("RGB").getcolors(1 << 20)}
    assert {(0x0B, 0x62, 0xA4), (0xC8, 0x64, 0x1B)} <= colours


def test_a_swaying_scene_is_focused_by_the_nav_that_goes_with_it(scene, tmp_path):
    swaying = gated_scene(sway_m=1)
    assert not np.allclose(swaying.pulses, scene.pulses, atol=0.5)
    _, run = cpu._cheapest_replay(tmp_path, swaying, laps=3, repeats=1)
    assert -0.1 < cpu._loss_db(run, swaying, lap=1) < 1


def test_the_arm_counts_leave_start_up_out(tmp_path):
    class Emulator:
        compiling = 7e9

        def replay(self, arguments, pulses):
            seconds, compiling, self.compiling = arguments[-1], self.compiling, 0
            assert pulses == 100 * seconds
            return {"focus": compiling + 3e9 + 150e6 * seconds, "tile": 1e9 + 20e6 * seconds}

    job = arm.Job("Job", lambda work, seconds: (["replay"], 100), (2, 12), 160)
    focus, tile, total = arm.rows(Emulator(), tmp_path, job)
    assert (focus.result, tile.result) == ("150 million", "20 million")
    assert (total.result, total.met) == ("170 million", False)
