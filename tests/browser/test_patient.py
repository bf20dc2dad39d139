"""A patient's timeline, signal, sensors, limits, files and report."""

import re
import time

import edfio
import numpy as np
import pytest
from playwright.sync_api import expect

from app.protocol import frames
from simulators.scenarios import catalogue
from tests.stack import ecg_frames, eventually, plain_ecg, seconds, stamp, summary

T = 1_700_000_100
"""14 November 2023, 23:15 in Berlin."""
MARKUP = "<a href='/x'><b>Ada</b></a> & <img src=x>"
TABLET = {"viewport": {"width": 820, "height": 1100}, "has_touch": True, "color_scheme": "dark"}


def drawn(page, metric):
    find = "(metric) => document.querySelector('#chart').data.find((t) => t.meta === metric)"
    return page.evaluate(find, metric)


def drag(page, box, from_share, to_share):
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + from_share * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + to_share * box["width"], y, steps=3)
    page.mouse.up()


def test_new_patients_pages_say_what_is_missing_and_fit_a_dark_tablet(api, team, visit):
    visitor = visit(api.user(team_ids=[team]), **TABLET)
    page = visitor.open("/")
    visitor.press("Add patient")
    page.get_by_role("dialog").get_by_label("Name").fill(MARKUP)
    visitor.press("Save")
    for tab, says in (
        ("Timeline", "Nothing was measured in this period"),
        ("ECG", "No signal yet"),
        ("Care", "Nobody is notified"),
        ("Files", "No recordings yet"),
        ("Report", "No readable raw signal in this period"),
    ):
        page.get_by_role("link", name=tab, exact=True).first.click()
        expect(page.get_by_text(says)).to_be_visible()
        expect(page.locator("#patient h1")).to_have_text(MARKUP)
        expect(page.locator("[aria-busy]")).to_have_count(0)
        assert page.evaluate("document.documentElement.scrollWidth") == 820
        visitor.check_accessibility()


def test_timeline_finds_old_data_zooms_and_keeps_names_as_text(api, clinician, shirt):
    api.activate({"name": "<b>calm</b>", "when": {"sdnn": {"lt": 20}}, "actions": ["finding"]})
    rates = {0: 60, 300: 62, 600: 100, 1800: 64, 2100: 66}
    shirt.send(*(summary(T + at, bpm, 10 if at == 600 else 50) for at, bpm in rates.items()))
    api.ok("POST", f"/patients/{shirt.patient_id}/notes", {"text": MARKUP, "time": stamp(T + 700)})
    page = clinician.open(f"/patients/{shirt.patient_id}")
    expect(page.locator("#dates")).to_have_text("14 Nov 2023, 23:15 – 23:55")
    expect(page.locator("#zone")).to_have_text("Europe/Berlin (UTC+01:00)")
    expect(page.locator("g.ytick").first).to_have_text("<b>calm</b>")
    expect(page.locator("g.xtick", has_text="23:30")).to_be_visible()
    assert drawn(page, "heart_rate")["y"] == [60, 62, 100, None, 64, 66]
    clinician.check_accessibility()

    track = page.locator(".nsewdrag").nth(1).bounding_box()
    drag(page, track, 700 / 2400, 700 / 2400)
    readout = page.locator("#readout")
    expect(readout).to_contain_text(re.compile("23:26.*100 /min.*Finding: <b>calm</b>"))
    expect(readout).to_contain_text(MARKUP)
    clinician.press("Add a note here")
    page.get_by_label("Note", exact=True).fill("Walked to the window")
    clinician.press("Save")
    expect(page.locator("#events")).to_contain_text("Walked to the window")
    assert [seconds(n["time"]) for n in shirt.read("notes")] == pytest.approx([T + 700] * 2, abs=5)

    drag(page, page.locator(".nsewdrag").nth(1).bounding_box(), 0.76, 0.99)
    expect(page.locator("#dates")).to_have_text("14 Nov 2023, 23:45 – 23:54")
    eventually(lambda: drawn(page, "heart_rate")["y"] == [64, 66])
    clinician.press("Tracks")
    page.get_by_label("pNN50").check()
    clinician.press("Show")
    assert eventually(lambda: drawn(page, "pnn50"))["y"] == [7.5, 7.5]
    clinician.press("90 d")
    eventually(lambda: drawn(page, "heart_rate")["y"] != [64, 66])
    assert page.evaluate("Math.max(...chart.data.flatMap((t) => t.y))") == 100


def test_hour_that_repeats_when_clocks_go_back_is_drawn_twice(clinician, shirt):
    change_s = 1_698_541_200
    period = f"start={stamp(change_s - 3600)[:19]}Z&end={stamp(change_s + 3600)[:19]}Z"
    page = clinician.open(f"/patients/{shirt.patient_id}?{period}")
    expect(page.locator("g.xtick", has_text="02:30")).to_have_count(2)
    expect(page.locator("#zone")).to_contain_text(re.compile(r"UTC\+02:00.*then.*UTC\+01:00"))


def test_interval_at_the_end_of_a_row_is_not_cut_off(clinician):
    page = clinician.open("/")
    right_mm = page.evaluate("""async () => {
        const { paper } = await import("/static/js/paper.js");
        const inputs = [{ name: "ecg", channels: ["I"], sample_rate_hz: 10,
                          samples: [Array(200).fill(0)] }];
        const signal = { start: "2023-11-14T22:00:00Z", inputs, beats_s: [9.46, 10.484],
                         beat_labels: "NN", episodes: [] };
        document.body.append(paper(signal, { startS: Date.parse(signal.start) / 1000 }));
        const { x, width } = document.querySelector(".interval").getBBox();
        return x + width;
    }""")
    expect(page.locator(".interval")).to_have_text(["1024"])
    assert 250 < right_mm <= 260


def test_ecg_is_asked_for_and_then_drawn_and_printed_to_scale(clinician, shirt):
    shirt.send(summary(T), summary(T + 300))
    page = clinician.open(f"/patients/{shirt.patient_id}/signal?at={stamp(T + 13)[:19]}Z")
    clinician.press("Ask the node for it")
    expect(page.get_by_text("The node has been asked")).to_be_visible()
    (command,) = shirt.commands()
    assert (seconds(command["start"]), seconds(command["end"])) == (T, T + 300)
    shirt.send(*ecg_frames(T, plain_ecg(60)))
    strip = page.locator(".strip").first
    expect(strip.locator(".beat")).to_have_text(["N"] * 13)
    intervals_ms = [int(ms) for ms in strip.locator(".interval").all_text_contents()]
    assert intervals_ms == pytest.approx([800] * 12, abs=8)

    drag(page, strip.bounding_box(), 60 / 260, 85 / 260)
    assert float(page.locator("#reading").text_content().split()[0]) == pytest.approx(1000, abs=9)
    for key in ("c", "c", "Shift+ArrowRight"):
        page.keyboard.press(key)
    assert float(page.locator("#reading").text_content().split()[0]) == pytest.approx(840, abs=8)
    clinician.check_accessibility()

    def printed_mm(selector, side):
        page.emulate_media(media="print")
        measure = f"(e) => e.getBBox().{side} * e.getScreenCTM().{'a' if side == 'width' else 'd'}"
        size_px = strip.locator(selector).evaluate(measure)
        page.emulate_media(media="screen")
        return size_px * 25.4 / 96

    trace, height_mv = ".trace:not(.calibration)", np.ptp(plain_ecg(60)[13 * 128 : 23 * 128 + 1])
    assert printed_mm(trace, "width") == pytest.approx(250, abs=0.3)
    assert printed_mm(trace, "height") == pytest.approx(10 * height_mv, abs=0.1)
    assert printed_mm(".calibration", "height") == pytest.approx(10, abs=0.05)
    page.get_by_label("Gain").select_option("20")
    expect(page.locator("#strip-caption")).to_contain_text("25 mm/s, 20 mm/mV, 128 Hz")
    assert printed_mm(trace, "height") == pytest.approx(20 * height_mv, abs=0.2)

    clinician.press("Page on")
    expect(strip.locator(".time")).to_have_text("23:15:43")
    expect(page.locator(".missing text")).to_have_text(["No signal held"] * 2)
    shirt.request("POST", f"/device/commands/{command['id']}/decline", json={"reason": "too old"})
    expect(page.get_by_text("The node declined: too old")).to_be_visible()


def test_sensors_view_shows_its_panels_in_the_viewers_zone(api, team, clinician):
    scenario = next(each for each in catalogue().values() if each.kind == "worker-garment")
    garment = api.device(api.patient(team_id=team), kind=scenario.kind)
    for index, counts in enumerate(scenario.build(1).read(-600, 60)):
        wave = frames.Waveform(T, 0, index, False, counts)
        garment.send(*frames.cut(wave, counts.shape[1] / 60))
    page = clinician.open(f"/patients/{garment.patient_id}/signal")
    expect(page.locator(".strip")).to_have_count(6)
    expect(page.get_by_text("This is not live")).to_be_visible()
    page.get_by_role("link", name="Sensors").click()
    belt = page.locator("section", has=page.get_by_role("heading", name="Breathing belt"))
    expect(belt.locator("dd")).to_have_text(re.compile(r"\d+ /min"))
    expect(belt.locator("g.xtick", has_text="23:15:30")).to_be_visible()
    clinician.check_accessibility()


def test_own_limits_change_what_alarms_and_warn_of_lost_cover(clinician, shirt):
    page = clinician.open(f"/patients/{shirt.patient_id}/care")
    clinician.press("Set limits")
    page.get_by_label("Pattern", exact=True).select_option("slow-heart-rate")
    page.get_by_label("Reason").fill("Athlete")
    clinician.press("Save")
    expect(page.get_by_text("These are the limits that everyone has")).to_be_visible()
    page.get_by_label("Matches when heart rate is at most").fill("32")
    clinician.press("Save")
    limits = page.locator("#limits")
    expect(limits).to_contain_text(re.compile("at most 32 /min.*at least 45 /min.*Athlete"))
    shirt.send(summary(int(time.time()) - 600, 38))
    assert shirt.alarms() == []

    clinician.press("Remove")
    clinician.press("Remove")
    expect(limits).to_contain_text("The usual limits apply")
    shirt.send(summary(int(time.time()) - 300, 38))
    expect(page.locator("#open-alarms")).to_contain_text("Mean heart rate of 40 or less")

    clinician.press("Set limits")
    page.get_by_label("Pattern", exact=True).select_option("vf")
    page.get_by_label("Switch this pattern off").check()
    page.get_by_label("Reason").fill("A test")
    clinician.press("Save")
    expect(limits.locator(".notice")).to_contain_text(re.compile("fibrillation|VF", re.IGNORECASE))


def test_upload_asks_for_what_is_missing_and_leads_to_report_and_export(api, team, clinician):
    x = plain_ecg(120, quiet=(61, 68))
    content = "\n".join(["ECG [mV]", *(f"{mv:.3f}" for mv in x)]).encode()
    page = clinician.open(f"/patients/{api.patient(team_id=team)}/files")
    expect(page.get_by_text("No recordings yet")).to_be_visible()
    file = {"name": "holter.csv", "mimeType": "text/csv", "buffer": content}
    page.get_by_label("File", exact=True).set_input_files(file)
    clinician.press("Upload")
    expect(page.locator("#uploads .notice")).to_contain_text("“Sample rate”")
    page.get_by_label("Sample rate").fill("128")
    page.get_by_label("Start").fill("2023-11-14T23:15")
    clinician.press("Upload")
    expect(page.locator("#uploads")).to_contain_text(re.compile("Analysed.*2 min from 14 Nov 2023"))

    with page.expect_download() as started:
        clinician.press("Download")
    assert started.value.suggested_filename.endswith(".edf")
    exported = edfio.read_edf(started.value.path()).signals[0].data
    assert exported == pytest.approx(x, abs=0.003)

    page.locator("#uploads").get_by_role("link", name="Report").click()
    expect(page.get_by_role("button", name="Print or save as PDF")).to_be_enabled()
    expect(page.locator("#coverage")).to_contain_text("Wear time2 min (100 %)")
    expect(page.locator("#findings tr").first).to_contain_text(
        re.compile(r"Asystole1 episode of [78]")
    )
    expect(page.locator("figure .episode").first).to_have_text("Asystole")
    clinician.check_accessibility()
