"""The board, and an alarm from its first frame to its verdict."""

import re
import time

from playwright.sync_api import expect

from app.protocol import frames
from tests.receivers import webhook
from tests.stack import ecg_frames, plain_ecg, summary

COUNT_TONES = """
window.tones = 0;
const start = OscillatorNode.prototype.start;
OscillatorNode.prototype.start = function (at) { window.tones += 1; start.call(this, at); };
"""


def test_board_orders_filters_and_marks_what_is_stale_by_the_servers_clock(api, team, clinician):
    page, now_s = clinician.page, int(time.time())
    page.clock.install(time=now_s - 5 * 3600)
    clinician.open("/")
    expect(page.get_by_text("Nobody is on the ward")).to_be_visible()
    clinician.check_accessibility()

    names = ("Simulated calm", "Simulated fast", "Simulated old", "Simulated unmeasured")
    calm, fast, old, unmeasured = (api.device(api.patient(name, team_id=team)) for name in names)
    calm.send(summary(now_s - 300, 64), frames.encode(frames.Status(now_s, 81)))
    old.send(summary(now_s - 3 * 3600, 71))
    unmeasured.send(summary(now_s - 600, 88), summary(now_s - 300, None, None, None, None))
    fast.send(summary(now_s - 300, 150))
    rows = page.locator("#beds tbody tr")
    expect(rows.locator("a.name")).to_have_text([names[1], names[0], *names[2:]])
    expect(rows.nth(1)).to_contain_text(re.compile(r"64.*ago.*81 %"))
    expect(page.locator(".vital.stale .value")).to_have_text(["71", "50"])
    expect(rows.nth(3).locator(".vital").first).to_contain_text(re.compile("no intervals.*Last 88"))
    clinician.check_accessibility()

    page.get_by_role("button", name="No vitals").click()
    expect(rows.locator("a.name")).to_have_text(list(names[2:]))
    page.keyboard.press("/")
    page.keyboard.type("OLD")
    page.reload()
    expect(rows.locator("a.name")).to_have_text(["Simulated old"])
    expect(page.get_by_text("1 patient with an unacknowledged alarm is not shown")).to_be_visible()
    clinician.press("Show everyone")

    for key in "ja":
        page.keyboard.press(key)
    expect(page.get_by_role("dialog")).to_contain_text("Simulated fast")
    page.keyboard.type("Climbing stairs")
    page.keyboard.press("Control+Enter")
    expect(rows.first).to_contain_text("acknowledged")
    expect(page.get_by_role("link", name="Simulated fast")).to_be_focused()
    (alarm,) = fast.alarms()
    assert alarm["active"] and alarm["acknowledged_by"] == clinician.user.username
    assert api.items(f"/alarms/{alarm['id']}/history")[-1]["text"] == "Climbing stairs"


def test_asystole_sounds_and_is_one_click_from_its_strip(clinician, shirt):
    clinician.page.add_init_script(COUNT_TONES)
    page = clinician.open("/")
    clinician.press("Sound off")
    expect(page.get_by_role("button", name="Sound on")).to_be_visible()
    quiet_tones = page.evaluate("tones")

    start_s = int(time.time()) // 10 * 10 - 60
    whereabouts = frames.Status(start_s, latitude=54.9, longitude=23.95)
    shirt.send(*ecg_frames(start_s, plain_ecg(60, quiet=(21, 28))), frames.encode(whereabouts))
    expect(page.get_by_role("link", name="1 high alarm")).to_be_visible()
    assert page.evaluate("tones") >= quiet_tones + 10
    page.get_by_role("link", name="No heartbeat for 4 s or more").click()
    expect(page.locator(".strip .episode").first).to_have_text("Asystole")
    expect(page.locator(".strip .interval", has_text=re.compile(r"^(79|80)\d\d$"))).to_be_visible()
    expect(page.locator("#summary")).to_contain_text(re.compile("at least 4 s.*asystole, version"))
    expect(page.locator("#summary")).to_contain_text("54.90000, 23.95000")
    clinician.check_accessibility()

    clinician.press("Shelve")
    page.get_by_label("For", exact=True).select_option("15")
    clinician.press("Shelve")
    expect(page.locator("#marks")).to_contain_text("Shelved until")
    expect(page.locator("#calling")).to_be_hidden()
    clinician.press("Take off the shelf")
    expect(page.locator("#calling")).to_be_visible()
    clinician.press("True alarm")
    expect(page.locator("#marks")).to_have_text("Marked true")
    clinician.press("Acknowledge")
    page.get_by_label("Note (optional)").fill("Seen at the bedside")
    clinician.check_accessibility()
    clinician.press("Acknowledge")
    told = "Acknowledged.*Seen at the bedside.*Marked true.*Unshelved.*For 15 min.*Raised"
    expect(page.locator("#history")).to_contain_text(re.compile(told))

    page.keyboard.press("l")
    expect(page.get_by_text("No open alarms")).to_be_visible()
    clinician.press("Closed")
    expect(page.get_by_role("row").last).to_contain_text(re.compile("Ada.*Marked true.*Ended"))
    clinician.check_accessibility()


def test_late_alarm_and_its_failed_notification_are_visible(admin, clinician, shirt):
    with webhook() as hook:
        hook.broken = True
        page = admin.open(f"/patients/{shirt.patient_id}/care")
        admin.press("Add contact")
        page.get_by_label("Name").fill("Simulated nurse")
        page.get_by_label("Address").fill(hook.url)
        admin.press("Save")
        expect(page.locator("#contacts")).to_contain_text(re.compile("Simulated nurse.*Webhook"))
        admin.check_accessibility()
        admin.page.close()

        shirt.send(summary(int(time.time()) - 1800, 150))
        page = clinician.open("/")
        notice = page.locator("#banner p", has_text="1 notification of open alarms")
        notice.get_by_role("link").click()
        expect(page.get_by_role("row").last).to_contain_text("Simulated nurse")
        page.get_by_role("row").last.get_by_role("link").click()
        expect(page.locator("#marks")).to_have_text("Late data")
        expect(page.locator("#history")).to_contain_text("Notification failed")
