import json
import re
from pathlib import Path

import pytest
from msgspec.structs import replace

from onboard.config.load import config_tables
from onboard.errors import InputError
from onboard.modes.registry import config_from_tables, load_config
from onboard.profiling import report
from onboard.profiling.report import comparison_page, profile_page
from onboard.profiling.results import Verdict, read_profile, to_json
from tests.profiling.examples import profile, setting

STORED = Path(__file__).parents[1] / "release/format1/profile.json"  # by release 1.0


def test_heat_and_throttling_are_told():
    facts = report.facts(profile())
    assert facts["Temperature"] == "60 °C at first, 82 °C at most, near its trip point"
    assert facts["Throttling"] == "in 2 of 12 readings: heat"
    assert report.facts(profile(readings=[]))["Throttling"] == "not reported"


def test_pages_stand_alone_and_keep_text_as_text():
    odd = profile(board="<b>Pi & co</b>", warnings=["<b>"], budget={"filters": "<b>"})
    odd = replace(odd, config_name="<b>.toml")
    for page in (profile_page(odd), comparison_page(odd, profile())):
        assert "&lt;b&gt;Pi &amp; co" in page and "<b>" not in page
        assert page.count("<svg") == 6
        assert not re.search(r"<script|src=|href=|url\(|//", page)


def test_a_single_setting_has_no_plots_over_filters():
    plain = profile(sweep=[setting(1, None, 10)])
    assert profile_page(plain).count("<svg") == 2
    assert ["CPU, filters = 1", "12.0%", "-"] in report.comparison([plain, profile()]).rows


def test_the_page_opens_with_the_verdict():
    verdict = Verdict(keeps_up=False, text="No, <it>", spare_cpu_percent=-9, spare_memory_mib=1)
    body = profile_page(profile(verdict=verdict, warnings=["hot"])).partition("</style>")[2]
    assert body.strip().startswith('<h1 class="no">No, &lt;it&gt;</h1>')


def test_only_other_work_is_warned_of():
    def of(name, **changes):
        return profile(config=config_tables(load_config(name, changes)), config_name=name)

    assert report.unlike(of("survey"), replace(of("survey"), board="Another", cores=2)) == []
    (said,) = report.unlike(of("survey"), of("survey", **{"budget.beam_fraction": 0.5}))
    assert "configs differ" in said and "beam_fraction is 1 in A and 0.5 in B" in said
    assert "mode is stripmap in A and stereo in B" in report.unlike(of("survey"), of("stereo"))[0]
    assert ["Config", "survey", "stereo"] in report.comparison([of("survey"), of("stereo")]).rows


def test_a_profile_of_release_1_0_opens_and_is_compared():
    old = read_profile(STORED)
    assert [each.filters for each in old.sweep] == [1, 2] and old.verdict is None
    assert report.headline(old).endswith("recorded no verdict.")
    today = replace(old, config=config_tables(config_from_tables(old.config)), config_name="a")
    assert today.config != old.config  # by the keys that were added since
    assert not any("differ" in text for text in report.unlike(old, today))
    assert "an unnamed stripmap config" in comparison_page(old, today)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_saved_profile_opens_also_with_fields_added(tmp_path, encoding):
    saved = json.loads(to_json(profile())) | {"added": 1}
    (tmp_path / "profile.json").write_text(json.dumps(saved), encoding)
    assert read_profile(tmp_path) == profile()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "not a profile"),
        ('{"pulses_in": 3}', "not a profile"),
        ('{"profile_format": 2}', "later"),
    ],
)
def test_other_files_are_refused(tmp_path, text, cause):
    (tmp_path / "other.json").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_profile(tmp_path / "other.json")
