import os
import re

import pytest
from playwright.sync_api import expect

from benchmarks.recordings import folder
from tests.review.recorded import FS, Review, T, with_wide_beats, written
from tests.review.reference import Reference
from tests.stack import ecg_frames, plain_ecg, stamp


@pytest.fixture
def review(api, team):
    return Review(api, api.patient("Simulated Ada", team_id=team))


def ventricular(page):
    return page.locator('[data-count="V"]')


@pytest.mark.parametrize("name", ["201", "207"])
def test_a_reviewer_mends_a_real_record_in_twenty_actions_and_signs(name, review, clinician):
    reference = Reference(review, folder("mitdb") / name)
    found, wrong = review.get()["beats"]["V"], reference.wrong()
    assert abs(found - reference.count) > 0.02 * reference.count, "choose a harder record"
    mends = reference.mends()
    counts = {group["id"]: group["count"] for group in review.items("review/groups")}

    page, actions = clinician.open(f"{review.path}/files"), 0
    page.get_by_role("listitem").get_by_role("link", name="Review").click()
    expect(ventricular(page)).to_have_text(f"{found:,}")
    while abs(found - reference.count) > 0.02 * reference.count:
        group, label = mends.pop(0)
        page.locator(f'#shapes [data-key="{group}"]').click()
        page.keyboard.press(label.lower())
        found, actions = found + counts[group] * (1 if label == "V" else -1), actions + 2
        expect(ventricular(page)).to_have_text(f"{found:,}")
        expect(page.locator(f'#shapes [data-key="{group}"]')).to_have_count(0)
    assert reference.wrong() < wrong / 2

    page.get_by_role("link", name="Report and sign").click()
    page.get_by_label("Conclusion").fill("Frequent ventricular ectopy.")
    clinician.press("Sign")
    clinician.press("Sign")
    expect(page.get_by_text("Signed by").first).to_be_visible()
    expect(page.locator("main")).to_contain_text(f"{found:,}")
    assert actions + 4 <= 20


def place(page, time_s):
    """Where this moment is on the strip's first lead."""
    strip = page.locator("#sheet .strip").first
    strip.scroll_into_view_if_needed()
    box, width_mm = strip.bounding_box(), float(strip.get_attribute("viewBox").split()[2])
    mm = 10 + 25 * (time_s - float(strip.get_attribute("data-start-s")))
    return box["x"] + mm * box["width"] / width_mm, box["y"] + box["height"] / 2


def test_finding_and_correcting_by_mouse_and_keys(review, clinician, tmp_path):
    x, wide_s = with_wide_beats(200)
    x[100 * FS : 108 * FS] = plain_ecg(200, quiet=(101, 104))[100 * FS : 108 * FS]
    review.upload(written(tmp_path, II=x, V1=-0.5 * x, V5=0.8 * x))
    count = review.get()["beats"]["V"]
    page = clinician.open(f"{review.path}/review")
    tools, keys = page.locator("#tools"), page.keyboard
    expect(page.locator("#sheet .lead")).to_have_text(["II, analysed", "V1", "V5"])
    expect(page.locator("#shapes .pick").first.locator("path")).to_have_count(12)

    keys.press("g")
    expect(tools).to_contain_text(f"This V group: {count} beats")
    expect(page.locator("#members .pick")).to_have_count(count)
    expect(page.locator("#members .pick").last).to_be_in_viewport()
    if pictures := os.environ.get("SCREENSHOTS"):
        page.wait_for_timeout(3000)
        page.screenshot(path=f"{pictures}/review.png")
    clinician.check_accessibility()
    clinician.check_sizes("review")
    page.locator("#members .pick").nth(0).click()
    page.locator("#members .pick").nth(2).click(modifiers=["Shift"])
    keys.press("s")
    expect(ventricular(page)).to_have_text(str(count - 3))
    expect(page.locator("#sheet .corrected")).to_have_text(["S"])
    keys.press("u")
    expect(ventricular(page)).to_have_text(str(count))

    clinician.press("Episodes")
    page.locator("#episodes .pick").click()
    expect(tools).to_contain_text(re.compile("Pause|Asystole"))
    expect(page.locator("#sheet .episode")).to_have_count(1)
    page.mouse.click(*place(page, T + 102.8))
    expect(tools).to_contain_text("Add a beat here")
    keys.press("n")
    expect(page.locator("#episodes")).to_contain_text("No episodes")

    keys.press("b")
    expect(page.locator("#sheet .ectopic")).to_have_count(1)
    beat_s = T + wide_s[wide_s > 108][0]
    page.mouse.move(*place(page, beat_s - 1))
    page.mouse.down()
    page.mouse.move(*place(page, beat_s + 1))
    page.mouse.up()
    keys.press("a")
    expect(ventricular(page)).to_have_text(str(count - 1))

    for view, plot in (("Shapes", "#intervals canvas"), ("Poincaré", "#poincare canvas")):
        clinician.press(view)
        keys.press("Escape")
        box = page.locator(plot).bounding_box()
        # Where the usual interval of 800 ms lies.
        top_ms = 500 * -(-max(review.get("review/beats")["rr_ms"]) // 500)
        position = {
            "x": 36 + (box["width"] - 42) * 800 / top_ms,
            "y": 6 + (box["height"] - 24) * (1 - 800 / top_ms),
        }
        page.locator(plot).click(position=position)
        expect(tools).to_contain_text("The beat at")

    # A colleague changes the beat that is chosen here.
    at = re.search(r"at=([^&]+)", page.url)[1]
    review.correct("relabel", beats=[at], label="V")
    expect(page.locator("#toasts")).to_contain_text("just corrected this recording too")
    clinician.expect_errors("status of 409|has just changed")
    keys.press("q")
    expect(page.locator("#toasts")).to_contain_text("has just changed this part")

    page.get_by_label("Analysed lead").select_option("V5")
    expect(page.locator("#sheet .lead")).to_have_text(["V5, analysed", "II", "V1"])
    clinician.press("Corrections")
    expect(page.locator("#corrections li")).to_have_count(4)
    expect(page.locator("#corrections s")).to_have_text("3 beats relabelled supraventricular")


def test_an_unfinished_or_unreadable_upload_is_not_taken_for_a_clean_one(
    review, clinician, tmp_path
):
    x = plain_ecg(120)
    x[30 * FS :] = float("nan")
    done = review.upload(written(tmp_path, II=x))
    page = clinician.open("/worklist")
    expect(page.locator("#worklist")).to_contain_text(re.compile(r"Only \d+ s could be analysed"))

    unfinished = {"items": [done | {"state": "analysing", "progress": 0.4}], "next": None}
    page.route("**/uploads*", lambda route: route.fulfill(json=unfinished))
    page.goto(f"{review.path}/review")
    expect(page.locator("#arriving")).to_contain_text("still being analysed (40 %)")
    unfinished["items"] = [done]
    expect(page.get_by_role("link", name="Show all of it")).to_be_visible()


def test_a_false_alarm_offers_to_reject_its_episode(shirt, clinician):
    shirt.send(*ecg_frames(T, plain_ecg(70, quiet=(40, 47))))
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == "asystole")
    page = clinician.open(f"/alarms/{alarm['id']}")
    clinician.press("False alarm")
    expect(page.get_by_role("dialog")).to_contain_text("Asystole, 8")
    clinician.press("Reject")
    expect(page.locator("#toasts")).to_contain_text("1 episode rejected")
    kinds = [each["kind"] for each in shirt.read("episodes", start=stamp(T))]
    assert "asystole" not in kinds
