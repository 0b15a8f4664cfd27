"""Handing a place on, in real Chromium: markers, the address, and the plan over the map."""

import json
import re

import numpy as np
import pytest
from msgspec.structs import replace
from selenium.webdriver import ActionChains, Keys

from onboard.geometry.geodesy import Origin
from onboard.modes.landing import store
from onboard.modes.landing.ground import Reason
from onboard.products.relief.tile import OBSTACLES
from onboard.viewer.overlay import Overlay
from tests.viewer.maps import BRIGHTNESS, Map, shapes
from tests.viewer.page import IS_IN_VIEW, LANDSCAPE, PHONE, SEEN, SPILLS, TABLET
from tools.bench.browser import viewing

FARM = Origin(lat_deg=-47.5, lon_deg=-122.5, alt_m=0)
AS_OVER_PLAIN_HTTP = "delete Navigator.prototype.clipboard"
ADD_A_FIELD = "document.querySelector('header').append(document.createElement('textarea'))"


def farm(path, origin=FARM):
    run = Map(path / "farm", origin)
    run.draw(50, out_m=0.0)
    return run


def tapped(page, across, down):
    before = page["#where"].text
    page.touch("#map", across, down)
    return page.until(lambda: page["#where"].text != before and page["#where"].text)


def saved(page, folder):
    page.browser.execute_cdp_cmd(
        "Browser.setDownloadBehavior", {"behavior": "allow", "downloadPath": str(folder)}
    )
    page.press("#save")
    file = folder / "farm-markers.geojson"
    return json.loads(page.until(lambda: file.exists() and file.read_text()))


@pytest.mark.parametrize("has_clipboard", [True, False])
def test_a_marker_stands_still_and_is_copied(page, tmp_path, has_clipboard):
    run = farm(tmp_path)
    lon_deg = -122.5 + 1e-4 * has_clipboard  # so that what the other case copied cannot pass
    run.put_file(*shapes(OBSTACLES, ([lon_deg, -47.5], {"label": "25 m high"})))
    with viewing(run.folder) as url:
        page.open(url)
        if not has_clipboard:
            page.browser.execute_script(AS_OVER_PLAIN_HTTP)
        page.until(lambda: page.count("#places button"))
        page["#places button"].click()
        said = page["#position"].text
        ActionChains(page.browser, 0).move_to_element_with_offset(page["#map"], 90, 60).perform()
        page.until(lambda: page["#cursor"].text.startswith("50 K"))
        assert page["#position"].text == said == f"25 m high · 47.500000° S, {-lon_deg:.6f}° W"
        page["#copy"].click()
        page.until(lambda: page["#copy"].text == "Copied")
        page.browser.execute_script(ADD_A_FIELD)
        page["textarea"].send_keys(Keys.CONTROL, "v")
        assert page["textarea"].get_property("value") == f"-47.500000, {lon_deg:.6f}"


@pytest.mark.parametrize("size", [TABLET, PHONE, LANDSCAPE])
def test_markers_are_kept_removed_and_saved_by_finger(page, tmp_path, size):
    with viewing(farm(tmp_path).folder) as url, page.screen(*size):
        page.open(url)
        tapped(page, 0.3, 0.6)  # which the next tap moves
        places = []
        for count, across in enumerate((0.35, 0.5, 0.65), 1):
            places.append(tapped(page, across, 0.5))
            page.touch("#keep")
            page.until(lambda count=count: page.count("#kept li") == page.count(".pin") == count)
        assert page.browser.execute_script(SPILLS) == []
        for button in "#copy", "#keep", "#remove":
            assert page.browser.execute_script(IS_IN_VIEW, page[button])
            assert min(page.box(button)[side] for side in ("width", "height")) >= 44
        page.touch(".pin:nth-last-of-type(2) b")
        page.until(lambda: page["#where"].text == places[1])
        page.touch("#remove")
        page.until(lambda: page.count(".pin") == 2 and not page["#marker"].is_displayed())
        points = [it["geometry"]["coordinates"] for it in saved(page, tmp_path)["features"]]
        read = [[-float(it) for it in re.findall(r"[\d.]+", text)[::-1]] for text in places[::2]]
        np.testing.assert_allclose(points, read, atol=1e-6, rtol=0)


def test_the_address_holds_the_view_the_layer_and_the_markers(page, tmp_path):
    run = farm(tmp_path, Origin(lat_deg=-17, lon_deg=179.9999, alt_m=0))
    run.draw(80, layer=replace(BRIGHTNESS, name="height", title="Height"), out_m=0.0)
    with viewing(run.folder, token="a" * 16) as url:
        page.open(url)
        assert page.browser.current_url == url
        for across in 150, -100:  # the first lies past 180°
            moves = ActionChains(page.browser, 0)
            moves.move_to_element_with_offset(page["#map"], across, 40).click().perform()
            page["#keep"].click()
        page["#kept button"].click()
        page["[value=brightness]"].click()
        page["#brightness"].send_keys(Keys.RIGHT * 5)
        page.until(lambda: "Height 80 K" in page["#position"].text)
        address, said, greys = page.browser.current_url, page["#position"].text, page.greys(SEEN)
        assert said.endswith("° W") and greys != [50]
        pins = [page.box(it) for it in (".pin.chosen", ".pin:not(.chosen)")]
        page.open(address)
        page.until(lambda: page["#position"].text == said and page.greys(SEEN) == greys)
        for selector, box in zip((".pin.chosen", ".pin:not(.chosen)"), pins, strict=True):
            assert page.box(selector) == pytest.approx(box, abs=1.5)
        page["#fit"].click()
        assert "view=" in address and "view=" not in page.browser.current_url
        page["#clear"].click()
        page.browser.switch_to.alert.accept()
        page.until(lambda: not page.count(".pin") and "kept" not in page.browser.current_url)


def test_a_stale_or_mistyped_address_shows_the_whole_map(page, tmp_path):
    with viewing(farm(tmp_path).folder) as url:
        for rest in (
            "view=10,10,19&at_m=1,1",
            "view=95,x&at=,&kept=1;91,0;1e999,0&layer=%&contrast=z",
        ):
            page.open(f"{url}#{rest}")
            assert page.greys(SEEN) == [50] and not page.count(".pin")
            assert page["#fit"].get_attribute("aria-pressed") == "true"


def test_local_metres_say_their_zero_and_end_with_their_run(page, tmp_path):
    run, later = farm(tmp_path, None), Map(tmp_path / "later")
    later.draw(80, east_m=40)
    with viewing(run.folder) as url, page.screen(*TABLET):
        page.open(f"{url}#view_m=20,-10,19&at_m=20,-10")
        assert page["#where"].text == "20.0 m E, 10.0 m S"
        assert "no geographic position" in page["#origin"].get_property("textContent")
        collection = saved(page, tmp_path)
        assert collection["features"][0]["geometry"]["coordinates"] == [20, -10]
        assert "metre" in collection["crs"]["properties"]["name"]
        page.touch(".origin")
        page.until(lambda: re.fullmatch(r"0\.\d m ., 0\.\d m .", page["#where"].text))
        run.folder.path.rename(tmp_path / "old")
        later.folder.path.rename(run.folder.path)
        page.until(lambda: page.greys() == [80])
        assert page.browser.current_url == url and not page.count(".pin")


def test_the_plan_lies_on_the_map_or_says_why_not(page, tmp_path):
    run = farm(tmp_path)
    frame = run.mosaic.frame(FARM, 0.5)
    ring = np.transpose(frame.coordinates([0, 200, 200, 0, 0], [-50, -50, 50, 50, -50]))
    plan = Overlay(field=[ring.tolist()], lines=[np.add(ring[:2], [0, 1]).tolist()])
    with viewing(run.folder, plan=plan) as url:
        page.open(url)
        field, track, view = map(page.box, (".plan-field", ".track", "#map"))
        for edge in "left", "top", "bottom":
            assert field[edge] == pytest.approx(track[edge], abs=2)
        assert field["width"] == pytest.approx(2 * field["height"], rel=0.02)
        assert view["left"] < field["left"] < field["right"] < view["right"]
        assert page["#plan-note"].text == "Planned lines: 111 km from this map."
        page["[value=plan-field]"].click()
        page.open(page.browser.current_url)
        assert page.count(".plan-lines") and not page.count(".plan-field")
    with viewing(farm(tmp_path / "local", None).folder, plan=plan) as url:
        page.open(url)
        assert "not shown" in page["#plan-note"].text and not page.count(".plan-field")


def test_a_long_legend_lists_the_classes_on_the_map(page, tmp_path):
    run = Map(tmp_path)
    run.draw(np.repeat([Reason.SLOPE, Reason.SHADOW], 50), layer=store.REASONS)
    with viewing(run.folder) as url, page.screen(*PHONE):
        page.open(url)
        page.until(lambda: page[".classes"].text.split() == ["Slope", "Shadow"])
        assert "Weak echo" not in page["#layers"].text
        page.press("summary")
        page.until(lambda: "Weak echo" in page["#layers"].text)
