"""A nurse's shift: the wall, an arrest, a phone, comings and goings, and the hand-over."""

import re
import time

import numpy as np
import pytest
from playwright.sync_api import expect

from app.protocol import frames
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from tests.browser.test_ward import COUNT_TONES
from tests.browser.visitor import PHONE, WALL
from tests.signals.rhythm.drawn import story
from tests.stack import ecg_frames, plain_ecg, stamp, summary
from tests.uploads.uploading import upload

INKED = """canvas => canvas.getContext("2d").getImageData(20, 0, canvas.width - 20, canvas.height)
    .data.filter((value, index) => index % 4 == 3 && value).length"""
COUNT_LOCKS = """window.locks = 0;
navigator.wakeLock.request = async () => { window.locks += 1; return new EventTarget(); };"""
FAST = {"name": "fast", "when": {"heart_rate": {"gt": 120}}, "actions": ["alarm"]}


def arrest(start_s):
    """A minute that goes from VT into VF, which lasts."""
    heart = Heart(events=(Event("vt", 20, 15, 190), Event("vf", 35, 100)))
    front_end = FrontEnd(adc_hz=128)
    counts = Shirt(heart, front_end=front_end).read(0, 60)[0][0]
    return ecg_frames(start_s, counts / front_end.counts_per_mv, fs=round(front_end.fs))


def in_view(page, selector):
    """How many of the elements lie whole on the screen."""
    return page.locator(selector).evaluate_all(
        """all => all.map((each) => each.getBoundingClientRect()).filter((box) =>
            box.height && box.top >= 0 && box.bottom <= innerHeight && box.right <= innerWidth
        ).length"""
    )


def is_whole(element):
    """Neither cut by its box nor, for a search box, in its placeholder."""
    return element.evaluate(
        """(it) => {
            const pen = document.createElement("canvas").getContext("2d");
            pen.font = getComputedStyle(it).font;
            const placeholder = it.placeholder ? pen.measureText(it.placeholder).width + 30 : 0;
            return Math.max(it.scrollWidth, placeholder) <= it.clientWidth;
        }"""
    )


def test_the_wall_shows_24_and_the_compact_list_40_on_one_screen(api, team, visit):
    def admit(number):
        patient_id = api.patient(f"Simulated {number}", place=f"Bed {number}", team_id=team)
        return api.device(patient_id, mode="full" if number < 3 else "power_saving")

    live, old, *_ = (admit(number) for number in range(1, 25))
    old.send(*ecg_frames(int(time.time()) - 600, plain_ecg(20)))
    nurse = visit(api.user(team_ids=[team]), viewport=WALL)
    streams = []
    nurse.page.on("request", lambda r: r.resource_type == "eventsource" and streams.append(r.url))
    page = nurse.open("/wall")
    tiles = page.locator(".tile")
    expect(tiles.locator(".bed")).to_have_text([f"Bed {number}" for number in range(1, 25)])
    assert in_view(page, ".tile") == 24
    expect(tiles.nth(1)).to_contain_text(re.compile(r"Not live: last signal \d+ min ago"))
    expect(tiles.nth(1).locator(".vital.stale")).to_contain_text("75")
    expect(tiles.nth(2)).to_contain_text("Not live: saving power")
    expect(page.get_by_text("Nobody would be told")).to_have_text([re.compile("any patient here")])

    # It reaches a little into the future, so that it is live however slow this machine is.
    live.send(*ecg_frames(int(time.time()) - 30, plain_ecg(40, bpm=120)))
    expect(tiles.first).to_contain_text(re.compile("120"))
    assert is_whole(tiles.first.locator(".vital"))
    assert tiles.first.locator("canvas").evaluate(INKED) > 500
    tiles.nth(2).get_by_role("button", name="Watch live").click()
    expect(tiles.nth(2)).to_contain_text(re.compile("waiting for the shirt.*Streams until"))
    assert {url.rpartition("/")[2] for url in streams} == {"wall"}
    nurse.check_accessibility()
    nurse.check_sizes("wall")

    for number in range(25, 41):
        api.patient(f"Simulated {number}", place=f"Bed {number}", team_id=team)
    nurse.open("/")
    nurse.press("Compact")
    expect(page.locator("#lines li > .place")).to_have_text([f"Bed {n}" for n in range(1, 41)])
    assert in_view(page, "#lines li") == 40
    nurse.check_sizes("compact")


def test_a_display_stays_awake_and_sounds_when_it_is_revoked(api, team, shirt, admin, visit):
    page = admin.open("/")
    page.get_by_role("link", name="Admin", exact=True).click()
    page.get_by_role("navigation", name="Admin").get_by_role("link", name="Users").click()
    expect(page.locator("#displays")).not_to_contain_text("Loading")
    assert page.locator(".bar").bounding_box()["height"] < 50 and is_whole(page.locator("#q"))
    admin.press("Add display")
    page.get_by_role("dialog").get_by_label("Label").fill(f"Corridor {team}")
    page.get_by_role("dialog").get_by_label("Care team").select_option(team)
    admin.press("Add")
    link = page.get_by_label("Token", exact=True).input_value()
    admin.press("Close")

    screen = visit()
    screen.expect_errors("status of 401")
    screen.page.add_init_script(COUNT_TONES + COUNT_LOCKS)
    screen.open("/sign-in").evaluate("localStorage.setItem('sound', 'off')")
    wall = screen.open(link)
    expect(wall.locator(".tile .name")).to_have_text(["Simulated Ada"])
    assert wall.evaluate("locks") == 1
    assert screen.context.cookies()[0]["expires"] > time.time() + 300 * 86_400
    wall.locator(".tile").click()
    expect(wall.get_by_role("button", name="Sound on")).to_be_visible()
    screen.check_sizes("display")
    expect(wall.get_by_role("link", name="Sign in")).to_be_visible()
    assert screen.context.request.get("/alarms").url.endswith("/sign-in?next=%2Falarms")

    page.get_by_role("row", name=f"Corridor {team}").get_by_role("button").click()
    admin.press("Revoke")
    expect(wall.get_by_text("This page is no longer watching")).to_be_visible()
    expect(wall.get_by_text("Simulated Ada")).to_be_hidden()
    assert wall.evaluate("tones") >= 2
    screen.check_sizes("signed-out")


def test_a_page_with_sound_on_stays_and_sounds_when_its_sign_in_ends(api, clinician):
    clinician.expect_errors("status of 401")
    clinician.page.add_init_script(COUNT_TONES)
    page = clinician.open("/alarms")
    clinician.press("Sound off")
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()
    api.ok("PATCH", f"/users/{clinician.user.user_id}", {"password": "another long password"})
    expect(page.get_by_text("This page is no longer watching")).to_be_visible()
    assert page.evaluate("tones") >= 3
    page.get_by_role("link", name="Sign in").click()
    expect(page).to_have_url(re.compile(r"/sign-in\?next=%2Falarms"))


@pytest.mark.parametrize("stream", ["loses the event", "is silent"])
def test_an_alarm_shows_and_sounds_with_no_event(api, clinician, shirt, stream):
    api.activate(FAST | {"priority": "high"})
    page = clinician.page
    page.add_init_script(COUNT_TONES)
    if stream == "is silent":
        page.route("**/events", lambda route: None)
    else:
        page.add_init_script("""const listen = EventSource.prototype.addEventListener;
            EventSource.prototype.addEventListener = function (kind, listener) {
                if (kind === "status") listen.call(this, kind, listener); };""")
    clinician.open("/alarms")
    clinician.press("Sound off")
    expect(page.locator("#connection")).to_contain_text("Live")
    shirt.send(summary(int(time.time()) - 300, 130))
    expect(page.get_by_role("link", name="fast", exact=True)).to_be_visible(timeout=5000)
    expect(page.get_by_role("link", name="1 high alarm")).to_be_visible()
    assert page.evaluate("tones") >= 10


def test_an_arrest_is_one_thing_to_answer_on_a_phone_and_stays_on_top(api, team, shirt, visit):
    now_s = int(time.time()) // 10 * 10
    slow = api.device(api.patient("Simulated Abel", place="Bed 1", team_id=team))
    slow.send(*ecg_frames(now_s - 60, plain_ecg(60, bpm=32)))
    shirt.send(*arrest(now_s - 60), frames.encode(frames.Status(now_s, 70)))
    slow.send(frames.encode(frames.Status(now_s, 70, button=True)))
    (vf,) = [alarm for alarm in shirt.alarms() if alarm["leads"]]
    assert vf["pattern"] == "vf" and len(shirt.alarms()) > 1

    nurse = visit(api.user(team_ids=[team]), viewport=PHONE, has_touch=True, is_mobile=True)
    page = nurse.open("/")
    rows = page.locator("#beds tbody tr")
    expect(rows.first).to_contain_text(re.compile("Ada.*Ventricular fibrillation.*so far.*With: "))
    expect(rows.first.get_by_role("button", name="Acknowledge")).to_have_count(1)
    assert in_view(page, "tr:first-child .acknowledge") == 1
    assert is_whole(rows.first.locator(".acknowledge"))
    assert is_whole(page.locator("#search")) and is_whole(page.locator("#filters"))
    assert rows.first.locator(".badge.high").bounding_box()["height"] < 30
    button = page.get_by_role("link", name="Call button")
    expect(button.locator("use")).to_have_attribute("href", re.compile("#bell"))
    nurse.check_sizes("ward")
    nurse.open("/wall")
    expect(page.locator(".tile").first).to_contain_text(re.compile("Ada.*VF"))
    nurse.check_sizes("wall-arrest")
    nurse.open("/alarms")
    expect(page.get_by_role("row").filter(has_text="Ada")).to_contain_text("Bed 4")
    nurse.check_sizes("alarms")
    page.get_by_label("Priority", exact=True).select_option("low")
    expect(page.get_by_text("No open alarms match")).to_be_visible()

    nurse.open(f"/alarms/{vf['id']}")
    expect(page.locator(".strip")).to_have_count(6)
    expect(page.locator("#summary")).to_contain_text(re.compile(r"Active\. 2\d(\.\d)? s so far"))
    assert in_view(page, "#actions .primary") == 1
    nurse.check_accessibility()
    nurse.check_sizes("alarm")
    nurse.press("Acknowledge")
    expect(page.get_by_role("dialog")).to_contain_text("With: ")
    nurse.press("Acknowledge")
    expect(page.get_by_role("button", name="Add a note")).to_be_visible()
    assert all(alarm["acknowledged"] for alarm in shirt.alarms())
    nurse.open("/")
    expect(rows.first).to_contain_text(re.compile("Ada.*acknowledged"))


def test_an_arrest_that_is_over_says_so_however_little_room_there_is(api, team, shirt, visit):
    api.ok("PATCH", f"/patients/{shirt.patient_id}", {"record_number": "S-1"})
    now_s = int(time.time()) // 10 * 10
    shirt.send(*ecg_frames(now_s - 300, plain_ecg(60, quiet=(20, 32))))
    signal = ecg_frames(now_s - 60, plain_ecg(60, quiet=(20, 28)))
    shirt.send(*signal, frames.encode(frames.Status(now_s, 5)))
    nurse = visit(api.user(team_ids=[team]), viewport=PHONE)
    page = nurse.open("/wall")
    said = re.compile(r"^Ended.*Asystole.*\+1")
    expect(page.locator(".tile footer")).to_contain_text(said)
    assert in_view(page, ".tile :is(.ended, .others)") == 2
    expect(page.locator(".tile .rate")).not_to_have_class(re.compile("high"))
    nurse.open("/")
    expect(page.locator("#beds")).to_contain_text(re.compile("Ended · .*latest of 2 began"))
    nurse.press("Compact")
    expect(page.locator("#lines .what")).to_contain_text(said)
    assert page.locator("#lines .title").bounding_box()["width"] > 100
    silent = {"heart_rate": {"stale_at": stamp(now_s - 60)}, "sdnn": {"stale_at": stamp(2 * now_s)}}
    current = "async (bed) => (await import('/static/js/bed.js')).isCurrent(bed)"
    assert page.evaluate(current, {"vitals": silent}) is False
    nurse.open("/alarms")
    expect(page.get_by_role("row").filter(has_text="Asystole")).to_contain_text("No. S-1")


def test_lesser_rhythms_are_named_and_af_and_pacing_stand_in_for_hrv(api, team, visit):
    irregular_s = np.random.default_rng(0).uniform(0.5, 1.1, 900)
    stories = {
        "af": story(("J" * 900, irregular_s)),
        "paced": story(("N" * 700, 0.8), ("/" * 60, 0.85)),
        "svt": story(("N" * 60, 0.8), ("VN" * 20, (0.5, 1.1)), ("N" * 30, 0.8), ("S" * 120, 0.41)),
    }
    nurse = visit(api.user(team_ids=[team]))
    page, shirts, now_s = nurse.open("/wall"), {}, int(time.time())
    for name, (x, _, _) in stories.items():
        patient_id = api.patient(f"Simulated {name}", team_id=team)
        shirts[name] = api.device(patient_id, sample_rate_hz=250)
        length_s = len(x) // 250
        shirts[name].post(*ecg_frames(now_s - length_s, x[: 250 * length_s], fs=250))
    api.stack.settle()
    expect(page.locator(".tile .rhythm")).to_contain_text(["AF", "Paced rhythm", "SVT"])
    nurse.check_accessibility()
    nurse.check_sizes("rhythms-wall")

    nurse.open("/")
    rows = page.locator("#beds tbody tr")
    expect(rows.filter(has_text="Simulated af")).to_contain_text("No HRV: AF")
    # Its last whole five minutes may have an SDNN, which no longer holds.
    expect(rows.filter(has_text="Simulated paced")).to_contain_text("No HRV: Paced")
    expect(rows.first).to_contain_text(re.compile(r"Supraventricular.*\D(4\d|50)(\.\d)? s so far"))
    nurse.check_sizes("rhythms-ward")

    nurse.open(f"/patients/{shirts['af'].patient_id}")
    expect(page.locator("#vitals")).to_contain_text("No HRV: AF")
    expect(page.locator("#chart")).to_contain_text("No HRV: AF")
    nurse.check_sizes("rhythms-af")
    nurse.open(f"/patients/{shirts['svt'].patient_id}")
    expect(page.locator("#chart")).to_contain_text(re.compile("Ventricular bigeminy.*SVT"))
    expect(page.locator("#events").get_by_text("bigeminy")).to_have_count(1)
    nurse.check_sizes("rhythms-svt")


def test_a_patient_comes_showers_and_goes_and_the_next_shift_is_told(api, clinician, shirt):
    clinician.expect_errors("status of 409")
    page, now_s = clinician.open("/"), int(time.time())
    shirt.send(summary(now_s - 3000), summary(now_s - 2700, 150), summary(now_s - 300))
    clinician.press("Add patient")
    dialog = page.get_by_role("dialog")
    dialog.get_by_label("Name").fill("simulated ADA")
    dialog.get_by_label("Record number").fill("S-204")
    dialog.get_by_label("Birth date").fill("1954-03-28")
    dialog.get_by_label("Has a pacemaker").check()
    clinician.press("Save")
    expect(dialog).to_contain_text("Bed 4: the same name")
    clinician.check_sizes("duplicate")
    clinician.press("Save")
    expect(page.locator("#patient")).to_contain_text(re.compile(r"S-204 · Born 28 Mar 1954\s+Pace"))

    clinician.open(f"/patients/{shirt.patient_id}/care")
    clinician.press("Use a preset")
    dialog.get_by_label("Preset").select_option("exercise")
    clinician.press("Use")
    expect(page.locator("#limits")).to_contain_text("Preset: Exercise")
    clinician.press("Add note")
    dialog.get_by_label("Note").fill("Dizzy on standing")
    clinician.press("Save")
    expect(dialog).to_be_hidden()
    clinician.press("Standby")
    dialog.get_by_label("Reason").fill("Shower")
    clinician.press("Start standby")
    expect(page.get_by_role("button", name="End standby")).to_be_visible()
    clinician.check_sizes("care")
    clinician.open("/")
    row = page.get_by_role("row").filter(has_text="Bed 4")
    expect(row).to_contain_text(
        re.compile(r"Same name.*Nobody would be told.*Standby until.*Shower")
    )
    clinician.check_sizes("standby")

    (alarm,) = shirt.alarms()
    api.ok("POST", f"/alarms/{alarm['id']}/acknowledge")
    api.ok("POST", f"/alarms/{alarm['id']}/verdict", {"verdict": False})
    clinician.open(f"/patients/{shirt.patient_id}/care")
    clinician.press("Discharge")
    expect(dialog).to_contain_text("keep all their data")
    clinician.press("Discharge")
    expect(page.get_by_role("button", name="Readmit")).to_be_visible()
    shirt.send(summary(int(time.time()) + 1))
    clinician.open("/")
    expect(page.locator("#beds a.name")).to_have_text(["Nobody known", "simulated ADA"])
    expect(page.locator("#beds")).to_contain_text("Last on Bed 4, Simulated Ada")

    page.get_by_role("link", name="Off the ward").click()
    expect(page.locator("#patients")).to_contain_text(re.compile("Simulated Ada.*Discharged"))
    clinician.check_accessibility()
    clinician.check_sizes("off-ward")
    clinician.press("Hand on")
    dialog.get_by_label("To").select_option(index=1)
    clinician.press("Hand on")
    expect(page.locator("#devices")).to_have_text("None")

    page.get_by_role("link", name="Hand-over").click()
    told = "Discharged.*marked false.*Dizzy on standing.*35 min Nothing was received"
    expect(page.locator(".handed-over").first).to_contain_text(re.compile(told))
    clinician.check_accessibility()
    clinician.check_sizes("handover")
    page.emulate_media(media="print")
    expect(page.get_by_role("navigation")).to_be_hidden()
    page.emulate_media(media="screen")

    clinician.open("/off-ward")
    clinician.press("Readmit")
    expect(page.locator("#patients")).not_to_contain_text("Simulated Ada")
    clinician.open("/")
    expect(page.get_by_role("row").filter(has_text="Bed 4")).to_contain_text("No device")

    clinician.open("/alarms?show=all")
    page.get_by_label("Verdict").select_option("true")
    expect(page.get_by_text("No alarms match")).to_be_visible()
    page.get_by_label("Verdict").select_option("false")
    page.get_by_label("Patient").select_option(shirt.patient_id)
    page.reload()
    expect(page.get_by_role("row").last).to_contain_text("Bed 4")
    page.get_by_label("To", exact=True).fill("2020-01-01")
    expect(page.get_by_text("No alarms match")).to_be_visible()


def test_the_night_the_clocks_go_back(api, team, visit, tmp_path):
    patient_id = api.patient(team_id=team)
    beats = tmp_path / "intervals.csv"
    beats.write_text("rr_ms\n" + "990\n1010\n" * 7200)
    night = {"start": "2025-11-02 00:00", "timezone": "America/New_York"}
    done = upload(api, patient_id, beats, **night)
    assert done["end"][:16] == "2025-11-02T08:00", done

    nurse = visit(api.user(team_ids=[team]), timezone_id="America/New_York")
    page = nurse.open(f"/patients/{patient_id}/files")
    page.locator("#uploads").get_by_role("link", name="Report").click()
    expect(page.locator(".sheet header")).to_contain_text("New_York (UTC-04:00, then UTC-05:00)")
    expect(page.locator("#coverage")).to_contain_text("Analysed4 h")
    hours = ["00:00", "01:00 UTC-04:00", "01:00 UTC-05:00", "02:00"]
    expect(page.locator("#hours tbody th")).to_have_text([f"2 Nov {hour}" for hour in hours])
    nurse.check_sizes("report")

    second_half_past_one = 1_762_065_000
    nurse.open(f"/patients/{patient_id}/signal?at={stamp(second_half_past_one)[:19]}Z")
    expect(page.locator("#strip-caption")).to_contain_text("01:30:00")
    page.get_by_label("Start of the page").fill("2025-11-02T01:40")
    expect(page).to_have_url(re.compile("at=2025-11-02T06:40:00"))
    nurse.open("/")
    expect(page.get_by_text("Nobody is on the ward")).to_be_visible()
