"""The page, in real Chromium."""

import re
import shutil
import signal
from urllib.parse import urlsplit

import msgspec
import numpy as np
import pytest
from msgspec.structs import replace
from selenium.webdriver import Keys

from onboard.formats.png import grey_png
from onboard.geometry.geodesy import Origin
from onboard.modes.landing import store
from onboard.modes.landing.ground import HAZARD, Reason
from onboard.pipeline.reports import LogEntry
from onboard.pipeline.watching.client import Follower, connect
from onboard.pipeline.watching.health import RELAYED, Health, StageHealth
from onboard.products.folder import RunFolder
from onboard.products.map.index import Layer, Legend, Span
from onboard.products.relief.tile import OBSTACLES
from onboard.products.scans import Panel, picture_layer
from tests.cli.command import CONFIG, PATIENCE_S, finish, start, wait_for_a_tile
from tests.release.stored import unpacked
from tests.viewer.maps import BRIGHTNESS, MARKUP, Map, shapes, sites
from tests.viewer.page import DESKTOP, IS_IN_VIEW, LANDSCAPE, PHONE, SEEN, SPILLS, TABLET
from tools.bench.browser import viewing

WATCH_FOR_BLANKS = """new MutationObserver(() => {
  window.wentBlank ||= !document.querySelector("#map .leaflet-tile-loaded");
}).observe(document.getElementById("map"), { childList: true, subtree: true })"""
TAP = "for (const id of arguments[0]) document.getElementById(id).click()"
FAIL_TO_SEND = """const real = window.fetch;
window.fetch = (path, options) => options.method
  ? Promise.reject(new DOMException("signal timed out", "TimeoutError")) : real(path, options)"""
SKIP_AHEAD = "const now = performance.now.bind(performance); performance.now = () => now() + 9000"


def test_tiles_appear_and_change_without_a_reload(page, tmp_path):
    run = Map(tmp_path)
    with viewing(run.folder, token="a" * 16) as url:
        page.browser.get(url)
        page.until(lambda: page["#state"].text == "Finished")
        assert page["#empty"].is_displayed()
        run.draw(50, 1000, -2000)
        page.until(lambda: page.greys() == [50])
        run.draw(80, 1000, -2000)
        page.until(lambda: page.greys() == [80])
        found = re.fullmatch(r"80 K +· +(.+) m E, (.+) m S", page.tap_the_middle())
        assert [float(part) for part in found.groups()] == pytest.approx([1000, 2000], abs=1)
        bar = page[".leaflet-control-scale-line"]
        metres = bar.size["width"] / page[".track"].size["height"] * 100
        assert float(bar.text.removesuffix(" m")) == pytest.approx(metres, rel=0.03)
        assert page[".aircraft"].is_displayed() and page["#speed"].text == "20 m/s"
        page["#contrast"].send_keys(Keys.END)
        assert page.greys() == [0]
        page["#brightness"].send_keys(Keys.END)
        assert page.greys() == [255]
        page["#follow"].click()
        run.draw(80, 1000, -1900)
        page.until(lambda: re.search(r"9(49|50)\.\d m E, 18(49|50)\.\d m S", page.tap_the_middle()))


def test_a_growing_map_never_goes_blank(page, tmp_path):
    run = Map(tmp_path)
    run.draw(50)
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50])
        page.browser.execute_script(WATCH_FOR_BLANKS)
        run.draw(80, north_m=100)
        page.until(lambda: 80 in page.greys())
        assert not page.browser.execute_script("return window.wentBlank")


def test_show_all_leaves_out_a_distant_track(page, tmp_path):
    run = Map(tmp_path)
    run.draw(50, out_m=20_000.0)
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50])
        assert page.tap_the_middle().startswith("50 K")


def test_show_all_keeps_the_aircraft_clear_of_the_buttons(page, tmp_path):
    run = Map(tmp_path)
    run.draw(50)
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50])
        aircraft, button = page[".aircraft"].rect, page["#fit"].rect
        assert aircraft["y"] + aircraft["height"] / 2 > button["y"] + button["height"]


def test_a_map_across_the_180th_meridian_is_whole(page, tmp_path):
    run = Map(tmp_path, Origin(lat_deg=-17, lon_deg=179.9999, alt_m=0))
    run.draw(50, east_m=-60)
    run.draw(80, east_m=160)
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50, 80])
        found = re.fullmatch(r"(.+)° S, (.+)° W", page.tap_the_middle())
        assert [float(part) for part in found.groups()] == pytest.approx([17, 179.99963], abs=2e-5)


def test_layers_follow_the_index_and_text_stays_text(page, tmp_path):
    run = Map(tmp_path / MARKUP, warnings=[MARKUP])
    run.draw(50)
    hazards = Legend.classes(["Clear", "Hazard"], ["#00ff00", "#c80000"])
    run.draw(1, layer=Layer(name="hazard", title="Hazards", legend=hazards))
    legend = Legend.linear("K", 0, 254, ["#000000", "#640000"])
    frame = Layer(name="frame", title="Frame", legend=legend, kind="picture")
    run.put_file(frame, "frame.png", grey_png(np.full((8, 8), 128), {}))
    run.put_file(*sites([0, 0]))
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50, 200] and page.greys(".picture") == [50])
        page.until(lambda: page.count('path[stroke="rgb(0,255,0)"]') == 1)
        assert page.tap_the_middle().startswith(MARKUP)
        page.until(lambda: page["#places b"].text == page["#log"].text == MARKUP)
        assert page["#layers"].text.count(MARKUP) == 2 and not page.count("img")
        run.put_file(*sites([0, 0], [20, 20]))
        page.until(lambda: page.count('path[stroke="rgb(0,255,0)"]') == 2)
        ranks = page.browser.find_elements("css selector", ".rank")
        assert [rank.text for rank in ranks] == ["1", "2"]
        page["[value=sites]"].click()
        assert not page.count(".rank") and "Hazard" in page.tap_the_middle()


def test_a_coarse_tile_stands_in_while_a_link_is_behind(page, tmp_path):
    run = Map(tmp_path)
    run.draw(50)
    for zoom in sorted(run.tiles.glob("brightness/*"))[-3:]:
        shutil.rmtree(zoom)
    health = Health(name="far", state="live", files_waiting=12)
    (tmp_path / RELAYED).write_bytes(msgspec.json.encode(health))
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50] and page["#state"].text == "Live, 12 to come")
        assert not page["#more"].is_enabled()


def test_the_command_shows_and_steers_a_live_run(page, tmp_path, monkeypatch):
    config, out = tmp_path / "radar.toml", tmp_path / "run"
    config.write_text(CONFIG)
    flight = start("run", config, "--out", out, "--filters", 2, "--seconds", PATIENCE_S * 5)
    viewer = None
    try:
        wait_for_a_tile(flight, out)
        monkeypatch.setattr("onboard.pipeline.watching.client.running", lambda: [connect(out)])
        assert Follower().current().path.samefile(out)
        viewer = start("view", out, "--port", 0)
        page.browser.get(next(line for line in viewer.stdout if "Open:" in line).split()[1])
        page.until(lambda: page["#state"].text == "Live" and page.greys())
        assert "focus" in page["#stages"].get_property("textContent")
        page.browser.execute_script(TAP, ["more"] * 4 + ["fewer"])
        assert page["#filters"].text == "5"
        page.until(lambda: connect(out).status()["budget"]["filters"] == 5)
        page["#auto"].click()
        page.until(lambda: page["#auto"].get_attribute("aria-pressed") == "true")
        page.browser.execute_script(FAIL_TO_SEND)
        page["#more"].click()
        page.until(lambda: page["#budget-note"].text == "The viewer did not answer.")
        page.browser.execute_script(SKIP_AHEAD)
        page.until(lambda: "in use" in page["#budget-note"].text)
        flight.send_signal(signal.SIGTERM)
        page.until(lambda: page["#state"].text == "Stopped")
        assert not page["#more"].is_enabled()
        viewer.send_signal(signal.SIGTERM)
        finish(viewer)
        page.until(lambda: page["#state"].text == "No connection")
    finally:
        for process in filter(None, (flight, viewer)):
            process.kill()
            process.wait()


def test_classes_are_seen_first_and_the_sliders_act_on_what_is_seen(page, tmp_path):
    run = Map(tmp_path)
    hazards = Legend.classes(["Clear", "Hazard"], ["#00ff00", "#c80000"])
    run.draw(1, layer=Layer(name="hazard", title="Hazards", legend=hazards))
    run.draw(50)
    run.draw(80, layer=replace(BRIGHTNESS, name="height", title="Height"))
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50, 80, 200])
        assert page.greys(SEEN) == [200] and not page["#contrast"].is_displayed()
        page["[value=height]"].click()
        assert page.greys(SEEN) == [80]
        page["#contrast"].send_keys(Keys.END)
        assert page.greys(SEEN) == [0]
        page["[value=hazard]"].click()
        assert page.greys(SEEN) == [200]


def test_a_picture_has_axes_and_reads_out_a_tap(page, tmp_path):
    run = Map(tmp_path)
    run.mosaic.frame(None, 1.0)
    values = np.full((4, 8), 100.0)
    values[1, 6], values[3, 0], values[0, 0] = 150, np.nan, 900
    axes = Span("Azimuth (°)", -2, 2), Span("Range (m)", 500, 100)
    for name in "scan", "sharp":
        Panel(picture_layer(name, name, BRIGHTNESS.legend), values, *axes).put_on(run.mosaic)

    def read(row, column):
        page.touch(".picture", (column + 0.5) / 8, (row + 0.5) / 4)
        return page[".plot output"].text

    with viewing(run.folder) as url, page.screen(*PHONE):
        page.browser.get(url)
        page.until(lambda: page.greys(".layer:last-child .picture") == [100, 151, 255])
        page.until(lambda: page.count(".axis b") == 4)
        page.until(lambda: read(1, 6) == "150 K · azimuth 1.25° · range 350 m")
        page.until(lambda: read(3, 0) == "Not measured · azimuth −1.75° · range 150 m")
        page.until(lambda: read(0, 0).startswith("254 K or more"))
        face, tick = page[".picture"].rect, page[".down span:nth-of-type(2)"]
        share = (tick.rect["y"] + tick.rect["height"] / 2 - face["y"]) / face["height"]
        assert float(tick.text) == pytest.approx(500 - 400 * share, abs=5)
        page["#contrast"].send_keys(Keys.END)
        assert page.greys(".layer:last-child .picture") == [19, 220, 255]


def test_a_picture_in_colour_keeps_its_colours(page, tmp_path):
    run = Map(tmp_path)
    run.mosaic.frame(None, 1.0)
    legend = replace(Legend.classes(["8 mm", "3 mm"], ["#f00", "#00f"]), unit="RGB")
    colours = np.array([[[200.0, 90, 30], [60, 120, 250]]])
    axes = Span("Azimuth (°)", -2, 2), Span("Elevation (°)", 1, -1)
    Panel(picture_layer("colour", "Bands", legend), colours, *axes).put_on(run.mosaic)
    pixels = """return [...document.querySelector(".picture")
        ?.getContext("2d").getImageData(0, 0, 2, 1).data ?? []]"""
    with viewing(run.folder) as url:
        page.browser.get(url)
        wanted = [200, 90, 30, 255, 60, 120, 250, 255]
        page.until(lambda: page.browser.execute_script(pixels) == wanted)


def test_a_finger_beside_a_lone_echo_reads_that_echo(page, tmp_path):
    run = Map(tmp_path)
    run.mosaic.frame(None, 1.0)
    values = np.full((100, 100), -50.0)
    values[50, 50] = -7
    layer = picture_layer("sharp", "Sharp", Legend.linear("dB", -30, 0, ["#000", "#fff"]))
    Panel(layer, values, Span("X (m)", 0, 100), Span("Y (m)", 0, 100)).put_on(run.mosaic)
    with viewing(run.folder) as url, page.screen(*PHONE):
        page.browser.get(url)
        page.until(lambda: page.count(".axis b") and page.is_settled())
        page.touch(".picture", 0.53, 0.48)
        page.until(lambda: page[".plot output"].text == "−7 dB · x 50.5 m · y 50.5 m")
        page.touch(".picture", 0.7, 0.5)
        page.until(lambda: page[".plot output"].text.startswith("−30 dB or less"))


@pytest.mark.parametrize("size", [DESKTOP, PHONE, LANDSCAPE])
def test_a_tap_gives_the_nearest_obstacle_and_one_height(page, tmp_path, size):
    run = Map(tmp_path, Origin(lat_deg=-47.5, lon_deg=-122.5, alt_m=0))
    run.draw(1, layer=replace(BRIGHTNESS, legend=Legend.linear("m", 0, 254, ["#000", "#fff"])))
    frame = run.mosaic.frame(run.origin, 0.5)
    near, beside, far = (list(map(float, frame.coordinates(m, m / 4))) for m in (0.0, 4.0, 40.0))
    masts = [
        (near, {"label": "25 m high", "at_least": False, "height_error_m": 1.8}),
        (beside, {"label": "at least 30 m high", "at_least": True, "height_error_m": 0.7}),
        (far, {"label": "14 m high"}),
    ]
    run.put_file(*shapes(OBSTACLES, *masts))
    ring = 'path[stroke="rgb(255,45,149)"]'
    with viewing(run.folder) as url, page.screen(*size):
        page.browser.get(url)
        page.until(lambda: page.greys() and page.count(ring) == 3 and page.is_settled())
        assert page.box(".track")["height"] > 0.5 * page.box("#map")["height"]  # Show all
        page.touch(ring)  # which the second ring overlaps
        said = page.until(lambda: page["#position"].text)
        assert said == "25 m high · ± 2 m · 47.500000° S, 122.500000° W"
        assert page["[aria-current] b"].text == "25 m high"
        assert page.browser.execute_script(SPILLS) == []
        page.touch("#places li:nth-child(2) button")
        page.until(lambda: page["#position"].text.startswith("at least 30 m high · its top was"))
        chosen, view = page.box(f'{ring}[stroke-width="8"]'), page.box("#map")
        for edge, side in ("x", "width"), ("y", "height"):
            middle = view[edge] + view[side] / 2
            assert chosen[edge] + chosen[side] / 2 == pytest.approx(middle, abs=2)
        assert "±" not in page["#position"].text
        run.put_file(*shapes(OBSTACLES, (beside, {"label": "110 m high"})))
        page.until(lambda: page["#position"].text.startswith("110 m high"))
        assert page.count("#places li") == 1


def test_refused_ground_says_why_and_sites_are_listed_or_missed(page, tmp_path):
    run = Map(tmp_path)
    run.draw(HAZARD, layer=store.HAZARDS)
    run.draw(Reason.SLOPE, layer=store.REASONS)
    run.put_file(*shapes(store.SITES))
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.tap_the_middle().startswith("Hazard: Slope · "))
        page.until(lambda: page["#places p"].text.startswith("None found"))
        site = {"rank": 1, "label": "Site 1", "radius_m": 7.5, "calibrated": False}
        run.put_file(*shapes(store.SITES, ([30, -20], site)))
        page.until(lambda: "not calibrated" in page["#places p"].text)
        listed = "Site 1\nnot calibrated · 15 m across · 30.0 m E, 20.0 m S"
        assert page["#places li"].text == listed and page.count(".rank.uncalibrated")
        run.put_file(*shapes(store.SITES, ([30, -20], site | {"calibrated": True})))
        page.until(lambda: "calibrated" not in page["#places"].text)


@pytest.mark.parametrize(
    ("mode", "tapped", "said"),
    [
        ("landing", "#places button", r"Site 1: .* 6 m across .* 76\.5 m E, 45\.5 m N"),
        ("monopulse", "#places button", r"20 m high · 168\.2 m E, 489\.8 m N"),
        ("radiometer", ".picture", r"\d+ K.* · column \d+ · row \d+"),
    ],
)
def test_a_run_of_the_first_release_gives_answers(page, tmp_path, mode, tapped, said):
    with viewing(RunFolder(unpacked(mode, tmp_path))) as url, page.screen(*TABLET):
        page.browser.get(url)
        page.until(lambda: page.count("#places button, .plot.bare") and page.is_settled())
        page.touch(tapped)
        output = "#position" if page["main"].is_displayed() else ".plot output"
        page.until(lambda: re.fullmatch(said, page[output].text))


def test_a_long_state_does_not_touch_its_stages_name(page, tmp_path):
    measure = """document.getElementById("work").hidden = false;
    const row = document.getElementById("stages").insertRow();
    const [name, state] = ["accumulate", "restarted", "100%", "1024", "100%"].map((text) => {
      const range = new Range();
      range.selectNode(row.insertCell().appendChild(new Text(text)));
      return range;
    });
    return state.getBoundingClientRect().left - name.getBoundingClientRect().right"""
    run = Map(tmp_path)
    run.draw(50)
    with viewing(run.folder) as url:
        page.browser.get(url)
        page.until(page.greys)
        assert page.browser.execute_script(measure) >= 4


def relay(path, **health):
    health = Health(name="far", state="live", files_waiting=0, **health)
    (path / RELAYED).write_bytes(msgspec.json.encode(health))


@pytest.mark.parametrize("size", [DESKTOP, TABLET, PHONE])
def test_what_is_wrong_and_the_newest_entry_need_no_scrolling(page, tmp_path, size):
    run = Map(tmp_path)
    run.draw(50)
    log = tuple(LogEntry(n, 61.0 * n, "warning", f"warning {n}") for n in range(1, 9))
    stages = (StageHealth(name="ingest", state="fault"),)
    relay(tmp_path, conditions={"no_samples": MARKUP}, log=log, stages=stages)
    with viewing(run.folder) as url, page.screen(*size):
        page.browser.get(url)
        page.until(lambda: page["#state"].text == "No samples")
        assert page["#conditions"].text == MARKUP and not page.count("img")
        assert page["#log li"].text == "8:08warning 8"
        for selector in "#conditions li", "#log li":
            assert page.browser.execute_script(IS_IN_VIEW, page[selector])
        assert not page["#more"].is_displayed()  # the mode has no filters
        relay(tmp_path, log=log)
        page.until(lambda: page["#state"].text == "Live")
        assert not page["#conditions"].is_displayed()


def test_a_new_run_in_the_same_folder_replaces_the_map(page, tmp_path):
    old, new = Map(tmp_path / "run"), Map(tmp_path / "next", ended="stopped")
    old.draw(50)
    new.draw(80, east_m=300)
    with viewing(old.folder) as url:
        page.browser.get(url)
        page.until(lambda: page.greys() == [50])
        old.folder.path.rename(tmp_path / "old")
        new.folder.path.rename(old.folder.path)
        page.until(lambda: page["#state"].text == "Stopped" and page.greys() == [80])
        shutil.rmtree(old.folder.path)
        page.until(lambda: page["#state"].text == "Removed" and not page.greys())


def test_a_new_token_is_named_and_no_run_is_no_fault(page, tmp_path):
    with viewing(None, token="a" * 16) as url:
        page.browser.get(url)
        page.until(lambda: page["#state"].text == "Waiting for a run")
        assert not page["#conditions"].is_displayed()
    with viewing(None, token="b" * 16, port=urlsplit(url).port):
        page.until(lambda: page["#state"].text == "Address expired")
        assert "new token" in page["#conditions"].text
