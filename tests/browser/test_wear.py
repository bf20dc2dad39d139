"""Pairing on the patient's page, and the wearer's page with a virtual strap."""

import json
import re
import time
from itertools import cycle

import numpy as np
import pytest
from playwright.sync_api import expect

from app.bridge import packets
from app.bridge.beat_timeline import BeatTimeline
from app.bridge.ecg_timeline import EcgTimeline
from app.protocol.frames import MISSING
from simulators.bodies.ecg_rhythm import Heart
from tests.bridge import captures, ward
from tests.bridge.air import STOP
from tests.browser.bluetooth import Strap, launch
from tests.browser.conftest import PATIENCE_MS, chromium_path
from tests.browser.visitor import PHONE, Visitor
from tests.stack import eventually, plain_ecg


@pytest.fixture
def wear(browser, stack):
    """`wear(name, ecg)` gives a wearer's phone, and the strap in its reach."""
    phone = launch(browser.browser_type, chromium_path())
    context = phone.new_context(base_url=stack.url, viewport=PHONE)
    context.set_default_timeout(PATIENCE_MS)
    wearer = Visitor(context, None)
    yield lambda name, ecg: (wearer, Strap(phone, wearer.page, name, ecg))
    errors = wearer.unexpected_errors()
    phone.close()
    assert not errors


def wait_until_sent(page):
    count = """async () => {
        const done = (asked) => new Promise((ok) => (asked.onsuccess = () => ok(asked.result)));
        const db = await done(indexedDB.open("heartloom-wear"));
        return done(db.transaction("pieces").objectStore("pieces").count());
    }"""
    eventually(lambda: page.evaluate(count) == 0)


def inked(page):
    """The shares of the trace's width and height that hold any ink."""
    return page.locator("#trace").evaluate(
        """(canvas) => {
        const { width, height } = canvas;
        const { data } = canvas.getContext("2d").getImageData(0, 0, width, height);
        const [columns, rows] = [new Set(), new Set()];
        for (let n = 0; n < width * height; n++) {
            if (data[4 * n + 3]) columns.add(n % width) && rows.add(Math.floor(n / width));
        }
        return [columns.size / width, rows.size / height];
    }"""
    )


def test_a_real_h10_reaches_the_ward_through_every_cut_and_its_arrest_alarms(
    api, team, clinician, wear
):
    ride = captures.ride()[:320]
    beating, arrest = ride[:304], captures.arrested(ride[304:])
    zero_s = time.time() - captures.stamp_s(ride[-1])

    def hear(some):
        strap.wait_until_heard("data")
        strap.notify("data", [(each, zero_s + captures.stamp_s(each) + 0.04) for each in some])

    patient_id = api.patient("Simulated Ada", team_id=team)
    chart = clinician.open(f"/patients/{patient_id}")
    clinician.press("Connect a strap")
    expect(chart.get_by_role("dialog")).to_contain_text("Code for Simulated Ada")
    expect(chart.get_by_role("dialog")).to_contain_text("HEARTLOOM_PUBLIC_URL")
    expect(chart.get_by_role("dialog")).not_to_contain_text("Scan the image")
    expect(chart.get_by_role("dialog").get_by_role("img")).not_to_have_js_property(
        "naturalWidth", 0
    )
    clinician.check_accessibility()
    wearer, strap = wear("Polar H10 0A1B2C3D", ecg=True)
    wearer.expect_errors("ERR_INTERNET_DISCONNECTED")
    link = f"/wear#{chart.locator('.pairing-code').inner_text()}"
    page = strap.open(link)
    wearer.press("Choose your strap")
    expect(chart.get_by_role("dialog")).to_contain_text("Polar H10 0A1B2C3D is paired")
    chart.close()
    device, verdict = ward.device_of(api, patient_id), page.locator("#verdict")

    expect(verdict).to_contain_text("Not watched yet")
    hear(beating[:150])
    expect(verdict).to_contain_text("reaching your care team")
    expect(page.locator("#battery")).to_have_text("83 %")
    expect(page.locator("#unwatched")).to_be_hidden()
    assert "Ada" not in page.content()

    wearer.press("I am taking it off")
    expect(verdict).to_contain_text("On standby until")
    (bed,) = api.items("/board", patient_id=patient_id)
    assert bed["standby"] and bed["devices"][0]["label"] == "ECG strap"
    wearer.press("It is back on")
    expect(verdict).not_to_contain_text("standby")

    strap.leave()
    expect(verdict).to_contain_text("no signal is coming")
    expect(page.locator("#link-cause")).to_contain_text("Last try: the ")
    strap.come_back()
    hear(beating[160:200])

    wearer.context.set_offline(True)
    hear(beating[200:250])
    wearer.press("Call for help")
    expect(verdict).to_contain_text("the server cannot be reached")
    expect(page.locator("#called")).to_contain_text("has not gone through")
    wearer.press("I am taking it off")
    expect(page.get_by_role("alert")).to_contain_text("The ward was not told")
    wearer.check_accessibility()

    page.on("dialog", lambda leaving: leaving.accept())
    page.goto("about:blank")
    wearer.context.set_offline(False)
    strap.open(link)  # Its code is spent, and the page goes on without it.
    expect(page.locator("#called")).to_contain_text("has reached the ward")
    wearer.press("Connect the strap")
    hear(beating[260:])
    wait_until_sent(page)
    received = beating[:150] + beating[160:250] + beating[260:]
    held_s = ward.stored_s(device, zero_s + captures.stamp_s(ride[0]), time.time())
    assert held_s == pytest.approx(ward.measured_s(received), abs=0.05)
    ward.check_rates(device, beating, zero_s, lost=[(150, 159), (250, 259)])
    assert not ward.rhythm_alarms(device)
    assert "Call button" in [alarm["title"] for alarm in device.alarms()]

    assert ward.measured_s(arrest) < 9
    hear(arrest)
    wait_until_sent(page)
    api.stack.settle()
    assert ward.rhythm_alarms(device) == {"asystole"}

    later = cycle(beating[200:])

    def drawn_live():
        """The trace moves with the clock, so only packets of this moment show on it."""
        stamp_ns = round(1e9 * (time.time() - zero_s))
        hear([captures.polar(stamp_ns, captures.microvolts([next(later)]))])
        page.wait_for_timeout(570)
        across, tall = inked(page)
        return across > 0.08 and tall > 0.5

    eventually(drawn_live)

    wearer.expect_errors("status of 401")
    api.ok("DELETE", f"/patients/{patient_id}/pairing")
    wearer.press("Call for help")
    expect(verdict).to_contain_text("disconnected this strap")
    eventually(lambda: page.wait_for_timeout(10) or strap.commands[-1] == STOP)
    expect(page.locator("#standby")).to_be_hidden()
    wearer.press("Enter a new code")
    expect(page.get_by_label("Code")).to_be_visible()
    page.get_by_role("link", name="Keep the strap that is paired here").click()
    expect(verdict).to_contain_text("disconnected this strap")


def test_a_plain_strap_sends_intervals_and_every_page_says_what_is_not_watched(
    api, team, clinician, wear
):
    patient_id = api.patient("Simulated Ada", team_id=team)
    code = api.ok("POST", f"/patients/{patient_id}/pairing")["code"]
    wearer, strap = wear("HRM-Dual:77", ecg=False)
    wearer.expect_errors("status of 422")
    page = strap.open("/wear")
    page.get_by_label("Code").fill("AAAA-AAAA")
    wearer.press("Choose your strap")
    expect(page.get_by_role("alert")).to_contain_text("The code is wrong")
    page.get_by_label("Code").fill(code.lower())
    wearer.press("Choose your strap")
    strap.wait_until_heard("rate")
    stream = captures.heart_rate_stream(Heart(bpm=70).beats(0, 60).times_s, 60)
    zero_s = time.time() - 60
    strap.notify("rate", [(captures.heart_rate(70), zero_s + n) for n in range(-7, 0)])
    expect(page.locator("#verdict")).to_contain_text("gives a rate, but not each heartbeat")
    strap.notify("rate", [(data, zero_s + n + 1) for n, data in enumerate(stream)])
    expect(page.locator("#verdict")).to_contain_text("reaching your care team")
    eventually(lambda: min(inked(page)) > 0.1)
    expect(page.locator("#unwatched")).to_contain_text("cannot show a cardiac arrest")
    wait_until_sent(page)
    api.stack.settle()
    rates = ward.device_of(api, patient_id).values("heart_rate", window_s=10)
    assert len(rates) >= 5 and [bpm for _, bpm in rates] == pytest.approx([70] * len(rates), abs=5)

    chart = clinician.open(f"/patients/{patient_id}/sensors")
    expect(chart.locator("#unwatched")).to_contain_text("VF and VT are not watched")
    expect(chart.locator("#views .js-plotly-plot")).to_have_count(3)
    # The rhythm is shown only while it is current, which a slow test cannot count on.
    (bed,) = api.items("/board", patient_id=patient_id)
    bed["rhythm"] = {"episodes": [], "stale_at": "2100-01-01T00:00:00Z"}
    worded = "async (bed) => (await import('/static/js/bed.js')).rhythm(bed).textContent"
    assert chart.evaluate(worded, bed) == "No AF or extreme rate found"
    clinician.press("Connect a strap")
    expect(chart.get_by_role("dialog")).to_contain_text("HRM-Dual:77 is paired with Simulated Ada")
    clinician.press("Disconnect it")
    expect(chart.get_by_role("dialog")).to_contain_text("is disconnected")
    clinician.press("Close")
    expect(chart.locator("#unwatched")).to_have_count(0)
    chart.wait_for_load_state()

    wearer.expect_errors("status of 40[19]")
    clinician.press("Connect a strap")
    code = chart.locator(".pairing-code").inner_text()
    api.ok("POST", "/pairings/redeem", {"code": code, "strap": "movesense"})
    clinician.press("Wrong strap: disconnect it")
    expect(chart.get_by_role("dialog")).to_contain_text("is disconnected")
    assert api.ok("GET", f"/patients/{patient_id}/pairing")["strap"] is None

    code = api.ok("POST", f"/patients/{patient_id}/pairing")["code"]
    page.on("dialog", lambda leaving: leaving.accept())
    strap.open(f"/wear?new-code#{code}")
    wearer.press("Choose your strap")
    expect(page.locator("#verdict")).to_be_visible()
    api.ok("POST", f"/patients/{patient_id}/discharge")
    strap.open("/wear")
    expect(page.locator("#verdict")).to_contain_text("no longer has this strap as yours")
    wearer.press("Call for help")
    expect(page.locator("#called")).to_contain_text("cannot tell that this call is yours")


@pytest.mark.parametrize(
    ("lack", "told"),
    [
        ("delete Navigator.prototype.bluetooth", "This browser cannot use Bluetooth"),
        ("Object.defineProperty(window, 'isSecureContext', {value: false})", "TLS.*PUBLIC_URL"),
    ],
)
def test_a_browser_that_cannot_do_it_is_told_so(visit, lack, told):
    wearer = visit(viewport=PHONE)
    wearer.page.add_init_script(lack)
    expect(wearer.open("/wear").get_by_role("alert")).to_contain_text(re.compile(told))
    expect(wearer.page.get_by_label("Code")).to_be_hidden()


def test_the_page_and_the_bridge_time_the_same_packets_alike(visit):
    chance = np.random.default_rng(0)

    def roughly_delivered(stream, step_s):
        """With losses, stalls and one silence."""
        arrivals_s = np.arange(len(stream)) * step_s + chance.exponential(0.05, len(stream))
        arrivals_s[::97] += 4
        arrivals_s[250:] += 40
        pairs = zip(stream, 1_800_000_000 + np.maximum.accumulate(arrivals_s), strict=True)
        return [(list(data), at) for data, at in pairs if chance.random() > 0.03]

    ecg = captures.polar_stream(plain_ecg(170, fs=130))
    ecg = roughly_delivered(ecg + ecg, 73 / 130.1)
    rate = captures.heart_rate_stream(Heart().beats(0, 400).times_s, 400)
    rate[100:120] = [captures.heart_rate(0, (), False)] * 10 + [captures.heart_rate(70)] * 10
    rate[120] = captures.heart_rate(70, (20_000, 900))
    rate = roughly_delivered(rate, 1)
    by_page = (
        visit()
        .open("/wear")
        .evaluate(
            """async ([ecg, rate]) => {
            const load = (name) => import(`/static/wear/${name}.js`);
            const { polarEcg, heartRate } = await load("packets");
            const view = (bytes) => new DataView(Uint8Array.from(bytes).buffer);
            const play = (timeline, parse, timed) => timed
                .flatMap(([bytes, at]) => timeline.take(parse(view(bytes)), at))
                .concat(timeline.close());
            return JSON.stringify([
                play(new (await load("ecg-timeline")).EcgTimeline(130, 1000), polarEcg, ecg),
                play(new (await load("beat-timeline")).BeatTimeline(), heartRate, rate),
            ]);
        }""",
            [ecg, rate],
        )
    )
    samples, beats = json.loads(by_page)

    def play(timeline, parse, timed):
        found = [each for data, at in timed for each in timeline.take(parse(bytes(data)), at)]
        return found + timeline.close()

    stretches = play(EcgTimeline(130, 1000), packets.polar_ecg, ecg)
    assert [round(piece["start"] * 130) for piece in samples] == [each.first for each in stretches]
    counts = [MISSING if mv is None else 1000 * mv for piece in samples for mv in piece["ecg_mv"]]
    assert np.abs(counts - np.concatenate([each.counts for each in stretches])).max() < 1.01
    intervals = play(BeatTimeline(), packets.heart_rate, rate)
    assert len(beats) == len(intervals)
    for piece, each in zip(beats, intervals, strict=True):
        lengths_ms = piece["rr_ms"] if each.contact else [1000 * piece["no_contact_s"]]
        assert piece["start"] == pytest.approx(each.start_us / 1e6, abs=1e-4)
        assert lengths_ms == pytest.approx(np.divide(each.lengths_us, 1000), abs=0.1)
