"""The pattern editor, versions and backtests, as an admin uses them."""

import re
import time
from uuid import uuid4

import pytest
from playwright.sync_api import expect

from tests.stack import summary

MARKUP = "<img src=x onerror=alert(1)>"


def open_pattern(page, name):
    page.locator(".pick").filter(has=page.get_by_text(name, exact=True)).click()
    expect(page.get_by_label("Name", exact=True)).to_have_value(name)


def limit(page, what="Limit 1: value"):
    return page.get_by_label(re.compile(f"^{what}"))


def save(visitor, note=""):
    """Gives the new version's number."""
    visitor.press("Review and save…")
    visitor.page.get_by_label("Note").fill(note)
    visitor.press("Save version")
    visitor.page.wait_for_url(re.compile(r"version=\d+"))
    return int(visitor.page.url.rpartition("=")[2])


def activate(visitor, version):
    visitor.press("Activate…")
    visitor.page.get_by_role("button", name="Activate", exact=True).click()
    expect(visitor.page.locator("#standing")).to_have_text(f"Version {version} is active")


def active(api):
    return {each["name"]: each for each in api.ok("GET", "/rulesets/active")["patterns"]}


def defaults_with(api, **changes):
    """The default patterns with some fields changed, by name. None removes a pattern."""
    changes = {name.replace("_", "-"): fields for name, fields in changes.items()}
    patterns = api.ok("GET", "/rulesets/1")["patterns"]
    kept = [each for each in patterns if changes.get(each["name"], {}) is not None]
    return [each | changes.get(each["name"], {}) for each in kept]


def test_pattern_is_written_in_the_form_kept_over_a_reload_activated_and_rolled_back(admin, api):
    before = active(api)
    page = admin.open("/admin/patterns")
    expect(page.get_by_role("img", name="DFA of asystole")).to_be_visible()
    admin.press("Add pattern")
    page.get_by_label("Name", exact=True).fill("vf")
    expect(page.get_by_text("Another pattern has this name.")).to_be_visible()
    page.get_by_label("Name", exact=True).fill(MARKUP)
    limit(page).fill("120")
    admin.press("Add limit")
    limit(page, "Limit 2: metric").select_option("sdnn")
    limit(page, "Limit 2: comparison").select_option("lt")
    page.get_by_role("combobox", name="Fires").select_option("among")
    page.get_by_label("Windows that must match").fill("4")
    expect(page.get_by_text("Enter a whole number from 4 to 360.")).to_be_visible()

    page.reload()
    admin.press("Review and save…")
    expect(page.get_by_label("Limit 2: value in ms")).to_be_focused()
    expect(page.get_by_text("Enter a number.")).to_be_visible()
    limit(page, "Limit 2: value").fill("20.5")
    page.get_by_label("Among the last windows").fill("6")
    expect(page.get_by_text("That is 30 min")).to_be_visible()
    page.get_by_label("Ask for raw signal").check()
    page.get_by_label("Alarm priority").select_option("high")
    admin.press("Add clearing limit")
    limit(page, "Clearing limit 1: comparison").select_option("lte")
    limit(page, "Clearing limit 1: value").fill("100")
    drawn = page.get_by_role("img", name=f"DFA of {MARKUP}")
    expect(drawn.locator(".state")).to_have_text(["Heart rate (/min)", "SDNN (ms)"])
    expect(drawn).to_contain_text("below 20.5")
    expression = page.locator("#compiled pre").inner_text()
    admin.check_accessibility()

    version = save(admin, "Fast and fixed")
    assert active(api) == before
    expect(page.get_by_role("region", name="Changes")).to_contain_text("In 4 of the last 6 windows")
    activate(admin, version)
    now = active(api)
    review = api.ok("POST", "/rulesets/review", {"patterns": list(now.values())})
    assert expression == review["explanation"]["patterns"][-1]["regex"]
    added = now.pop(MARKUP)
    assert now == before
    bounds = added["when"]["heart_rate"]["gte"], added["when"]["sdnn"]["lt"]
    assert (*bounds, added["clear"]["heart_rate"]["lte"]) == (120, 20.5, 100)
    assert (added["for_windows"], added["of_last"], added["window_s"]) == (4, 6, 300)
    assert (added["actions"], added["priority"]) == (["alarm", "request_raw"], "high")

    later = api.activate(*before.values())["id"]
    expect(page.locator("#standing")).to_have_text(f"Version {later} is active")
    admin.press("Versions")
    row = page.get_by_role("row").filter(has_text="Fast and fixed").first
    row.get_by_role("button", name="Roll back").click()
    expect(row.get_by_text("Active", exact=True)).to_be_visible()
    assert api.ok("GET", "/rulesets/active")["id"] == version


def test_editor_warns_of_a_pattern_that_cannot_match_and_of_lost_cover(admin, api):
    page = admin.open("/admin/patterns")
    open_pattern(page, "tachycardia")
    limit(page).fill("170")
    expect(page.locator("#remarks")).to_contain_text("Can never match")
    expect(page.locator("#remarks")).to_contain_text("Check that its numbers still hold")
    expect(page.locator("#compiled svg .match")).to_have_count(0)
    admin.press("Undo changes")
    expect(limit(page)).to_have_value("140")
    expect(page.get_by_role("button", name="Review and save…")).to_be_disabled()

    open_pattern(page, "vf")
    admin.press("Remove pattern")
    expect(page.locator("#notices")).to_contain_text("Lost cover")
    version = save(admin)
    admin.press("Activate…")
    page.get_by_role("button", name="Activate", exact=True).click()
    expect(page.locator("dialog input:invalid")).to_have_count(1)
    assert "vf" in active(api)
    page.get_by_label("I accept").check()
    admin.press("Activate")
    expect(page.locator("#banner")).to_contain_text("ventricular fibrillation")
    assert api.ok("GET", "/rulesets/active")["id"] == version

    admin.press("Compiled table")
    page.locator("summary").first.click()
    review = api.ok("POST", "/rulesets/review", {"patterns": list(active(api).values())})
    automaton = review["explanation"]["automata"][0]
    expect(page.locator("details .label")).to_have_count(len(automaton["edges"]))
    expect(page.locator("details :is(.state, .match, .miss)")).to_have_count(
        len(automaton["states"])
    )


def test_two_admins_changes_are_combined_and_neither_is_lost(admin, api):
    page = admin.open("/admin/patterns")
    for name, value in (("fast-heart-rate", "150"), ("slow-heart-rate", "38"), ("af", "80")):
        open_pattern(page, name)
        limit(page).fill(value)
    save(admin)
    admin.press("Activate…")
    expect(page.get_by_role("dialog")).to_be_visible()
    theirs = defaults_with(
        api,
        fast_heart_rate={"priority": "high"},
        slow_heart_rate={"when": {"heart_rate": {"lte": 35}}},
        pause=None,
    )
    other = api.activate(*theirs)["id"]
    admin.expect_errors("status of 409")
    admin.press("Activate")
    expect(page.get_by_role("dialog", name="Nothing was activated")).to_be_visible()
    assert api.ok("GET", "/rulesets/active")["id"] == other

    page.get_by_role("button", name="Close").click()
    page.get_by_role("button", name=f"Combine with version {other}…").click()
    fast, slow = (
        page.get_by_role("group", name=f"You both changed {name}-heart-rate")
        for name in ("fast", "slow")
    )
    fast.get_by_label("Keep both changes").check()
    expect(slow.get_by_role("radio")).to_have_count(2)
    slow.get_by_label(f"Keep version {other}'s").check()
    admin.check_accessibility()
    admin.press("Combine")
    expect(page.locator("#standing")).to_contain_text("Unsaved draft: 2 changes")
    activate(admin, save(admin))
    now = active(api)
    assert now["fast-heart-rate"]["when"]["heart_rate"]["gt"] == 150
    assert now["fast-heart-rate"]["priority"] == "high"
    assert now["slow-heart-rate"]["when"]["heart_rate"]["lte"] == 35
    assert now["af"]["when"]["af_burden"]["gte"] == 80
    assert "pause" not in now


def test_unsaved_draft_is_shared_by_tabs_and_outlives_another_admins_activation(admin, api):
    page = admin.open("/admin/patterns")
    second = admin.context.new_page()
    second.goto("/admin/patterns")
    expect(limit(second)).to_have_value("4")
    limit(page).fill("5")
    expect(limit(second)).to_have_value("5")
    second.close()

    api.activate(*defaults_with(api, pause=None))
    admin.press("Combine the two…")
    page.get_by_role("button", name="Combine", exact=True).click()
    expect(page.locator("#notices")).to_be_empty()
    expect(limit(page)).to_have_value("5")
    expect(page.locator("#index").get_by_text("pause", exact=True)).to_have_count(0)
    admin.press("Discard")
    page.get_by_role("dialog").get_by_role("button", name="Discard").click()
    expect(limit(page)).to_have_value("4")
    assert not page.evaluate("Object.keys(localStorage).filter((key) => key.includes('draft'))")


@pytest.fixture
def judged(api):
    """A patient with one true alarm at 253 a minute, and a stretch at 251 that raised none."""
    name = f"Simulated {MARKUP} {uuid4().hex[:6]}"
    shirt = api.device(api.patient(name))
    pattern = {"name": "racing", "when": {"heart_rate": {"gt": 252}}, "actions": ["alarm"]}
    api.activate(*defaults_with(api), pattern)
    start_s = int(time.time()) // 300 * 300 - 7200
    shirt.send(*(summary(start_s + 300 * n, bpm) for n, bpm in enumerate((70, 253, 70, 251, 70))))
    (alarm,) = (each for each in shirt.alarms() if each["pattern"] == "racing")
    api.ok("POST", f"/alarms/{alarm['id']}/verdict", {"verdict": True})
    yield name, shirt.patient_id
    api.ok("DELETE", f"/patients/{shirt.patient_id}")


def test_backtest_shows_the_true_alarm_that_a_draft_would_lose_and_the_one_it_gains(admin, judged):
    name, patient_id = judged
    page = admin.open("/admin/patterns")
    open_pattern(page, "racing")
    limit(page).fill("250.5")
    admin.press("Add limit")
    limit(page, "Limit 2: comparison").select_option("lt")
    limit(page, "Limit 2: value").fill("251.5")
    save(admin)
    page.get_by_label("Period").select_option(label="Last 24 hours")
    admin.press("Run backtest")
    expect(page.get_by_text("missed 1 alarm that clinicians marked true")).to_be_visible()

    page.reload()
    lost, gained = (page.get_by_role("region", name=f"Alarms {k}") for k in ("lost", "gained"))
    expect(lost.get_by_role("row").filter(has_text=name)).to_contain_text("Marked true")
    expect(gained.get_by_role("link", name=name)).to_have_attribute(
        "href", re.compile(rf"/patients/{patient_id}\?start=")
    )
    expect(page.get_by_role("region", name="Backtest")).to_contain_text(re.compile(r"Since \d"))
    for total in ("Alarms per patient-day", "Raw traffic"):
        expect(page.get_by_role("row", name=total)).to_contain_text(re.compile(r"\d"))
    admin.check_accessibility()


def test_new_default_patterns_are_offered_and_those_ticked_become_a_draft(admin, api):
    before = active(api)
    two = before["pause"]["when"]["pauses"] | {"gte": 2}
    added = before["pause"] | {"name": "many-pauses", "when": {"pauses": two}}
    changed = before["af"] | {"priority": "medium"}
    offers = [
        {"name": "many-pauses", "before": None, "after": added, "edited": False},
        {"name": "af", "before": before["af"], "after": changed, "edited": True},
    ]
    # This installation was made by this release, and so has had all of its defaults.
    admin.page.route("**/new-defaults", lambda route: route.fulfill(json={"items": offers}))
    page = admin.open("/admin/patterns")
    expect(page.get_by_text("2 new or changed default patterns")).to_be_visible()
    admin.press("Review them…")
    expect(page.get_by_label("Update af")).not_to_be_checked()
    admin.press("Add to draft")
    expect(page.get_by_text("Unsaved draft: 1 change")).to_be_visible()
    admin.press("Hide")
    expect(page.get_by_text("changed default pattern")).to_have_count(0)
    activate(admin, save(admin))
    assert active(api) == before | {"many-pauses": added}
