import json
from dataclasses import asdict, replace

import pytest

from frontend.views import garment, pvdf
from tests.sensors.stories import view


def test_the_garment_shows_its_apnoea_and_marks_each_breath():
    belt, _, one_by_one, trend = garment.panels(view("worker-apnoea", 133))
    assert [shape["name"] for shape in belt.figure["layout"]["shapes"]] == ["Apnoea"]
    assert len(belt.figure["data"][1]["x"]) == pytest.approx(12, abs=1)
    assert all(10 < rate < 28 for rate in one_by_one.figure["data"][1]["y"])
    assert dict(trend.facts)["Apnoeas of 10 s or more"].startswith("1, the longest 4")


def test_a_belt_that_is_off_shows_the_reason_and_no_rate():
    belt = garment.panels(view("worker-belt-off", 180))[0]
    assert dict(belt.facts)["Breathing rate"].startswith("Not measured: the belt is off")


def test_the_pvdf_view_draws_each_rate_under_its_site():
    signal, by_site, _ = pvdf.panels(view("pvdf-moved", 120))
    assert dict(signal.facts)["Site"] == "Wrist"
    drawn = [sum(y is not None for y in line["y"]) for line in by_site.figure["data"]]
    assert drawn == [8, 3]


@pytest.mark.parametrize(("module", "story"), [(garment, "worker-apnoea"), (pvdf, "pvdf-arrest")])
def test_panels_are_plain_json_with_any_part_of_the_data_missing(module, story):
    data = view(story, 120)
    no_signal = replace(data, signal=lambda *_: {}, annotations=lambda *_: ([], []))
    for each in (data, no_signal, replace(data, windows=[])):
        panels = module.panels(each)
        assert json.loads(json.dumps([asdict(panel) for panel in panels], allow_nan=False))
        assert all(panel.figure or panel.caption for panel in panels)
