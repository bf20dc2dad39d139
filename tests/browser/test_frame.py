"""What every page shares: sign-in, refusals, theme, and the banner."""

import re
import time

import httpx
import pytest
from playwright.sync_api import expect

from tests.stack import PASSWORD, summary

FAST = {"name": "fast", "when": {"heart_rate": {"gt": 120}}, "actions": ["alarm"]}


def test_sign_in_leads_back_to_the_page_that_was_asked_for(api, team, visit):
    user, visitor = api.user(team_ids=[team]), visit()
    page = visitor.open("/alarms?show=closed")
    visitor.expect_errors("status of 401")
    page.get_by_label("Username").fill(user.username)
    page.get_by_label("Password").fill("not the password")
    visitor.press("Sign in")
    expect(page.get_by_role("alert")).to_have_text("The username or the password is wrong")
    visitor.check_accessibility()
    page.get_by_label("Password").fill(PASSWORD)
    visitor.press("Sign in")
    expect(page.get_by_text("No closed alarms")).to_be_visible()
    expect(page.get_by_role("link", name="Admin", exact=True)).to_have_count(0)

    visitor.press("Switch between light and dark")
    page.reload()
    expect(page.locator("html")).to_have_attribute("data-theme", "dark")

    visitor.press(f"Account of {user.username}")
    visitor.press("Change password")
    page.get_by_label("Current password").fill(PASSWORD)
    page.get_by_label("New password").fill("another long password")
    visitor.press("Save")
    expect(page.get_by_text("Password changed")).to_be_visible()
    visitor.press(f"Account of {user.username}")
    visitor.press("Sign out")
    expect(page).to_have_url(re.compile("/sign-in"))
    given = {"username": user.username, "password": "another long password"}
    assert api.post("/sign-in", json=given).is_success


@pytest.mark.parametrize("wanted", ["//elsewhere", "/\\elsewhere", "/\t/elsewhere", "javascript:1"])
def test_sign_in_never_leads_to_another_site(stack, wanted):
    answer = httpx.get(f"{stack.url}/sign-in", params={"next": wanted}, trust_env=False)
    assert 'data-next="/"' in answer.text


def test_another_teams_patient_looks_like_no_patient(api, team, stack):
    theirs, user = api.patient("Simulated stranger"), api.user(team_ids=[team])
    pages = [user.get(f"{stack.url}/patients/{each}") for each in (theirs, team, "mangled")]
    assert {(page.status_code, page.text) for page in pages} == {(404, pages[0].text)}
    assert "Not found" in pages[0].text and "stranger" not in pages[0].text


def test_plotly_is_compressed_and_not_sent_twice(api, stack):
    first = api.get(f"{stack.url}/static/plotly.min.js")
    assert first.num_bytes_downloaded < len(first.content) / 2
    again = api.get(first.url, headers={"If-None-Match": first.headers["etag"]})
    assert again.status_code == 304


def test_silent_server_shows_a_banner_and_the_page_catches_up_afterwards(api, clinician, shirt):
    api.activate(FAST)
    page = clinician.page
    page.clock.install()
    page.route(re.compile("/(events|status)$"), lambda route: None)
    clinician.open("/")
    expect(page.get_by_text("Simulated Ada")).to_be_visible()
    expect(page.locator("#connection")).to_have_text("Connecting")
    shirt.send(summary(int(time.time()) - 300, 130))
    page.clock.fast_forward(11_000)
    expect(page.get_by_role("alert")).to_contain_text("This page is out of date")
    expect(page).to_have_title(re.compile("^Not connected"))

    page.unroute(re.compile("/(events|status)$"))
    expect(page.locator("#connection")).to_contain_text("Live")
    expect(page.get_by_role("link", name="fast")).to_be_visible()
    expect(page.get_by_role("alert")).not_to_contain_text("out of date")
    expect(page.get_by_role("alert")).to_contain_text("asystole")


def test_board_that_cannot_be_read_says_so_although_the_stream_is_live(clinician, shirt):
    clinician.expect_errors("status of 503")
    page = clinician.page
    page.route("**/board?*", lambda route: route.fulfill(status=503, json={"detail": "it is down"}))
    clinician.open("/")
    expect(page.get_by_role("alert")).to_contain_text("out of date. It is down")
    page.unroute("**/board?*")
    expect(page.get_by_text("Simulated Ada")).to_be_visible()
    expect(page.get_by_role("alert")).not_to_contain_text("out of date")


def test_the_wall_names_the_databases_fault_when_its_feed_fails(api, clinician, shirt):
    clinician.expect_errors("status of 503")
    page, banner = clinician.page, clinician.page.get_by_role("alert")
    page.clock.install()
    status = api.ok("GET", "/status") | {"problems": ["Nothing can be stored."]}
    refused = {"status": 503, "json": {"detail": "the database is read-only"}}
    page.route(re.compile("/v1/wall"), lambda route: route.fulfill(**refused))
    page.route("**/status", lambda route: route.fulfill(json=status))
    clinician.open("/wall")
    page.clock.fast_forward(3000)
    expect(banner).to_contain_text(re.compile("Nothing can be stored.*out of date.*read-only"))

    silent = {"status": 503, "json": {"detail": "the database is not answering"}}
    page.route("**/status", lambda route: route.fulfill(**silent))
    page.clock.fast_forward(11_000)
    expect(banner).to_contain_text(re.compile("No connection.*The database is not answering"))
    clinician.check_sizes("banner")

    page.unroute_all()
    expect(page.locator(".tile")).to_contain_text("Simulated Ada")
    expect(banner).to_have_text("")


def test_seven_tabs_are_all_live_until_the_account_is_disabled(api, clinician, shirt):
    api.activate(FAST)
    tabs = [clinician.page, *(clinician.context.new_page() for _ in range(6))]
    for tab in tabs:
        tab.goto("/alarms")
        expect(tab.locator("#connection")).to_contain_text("Live")
    shirt.send(summary(int(time.time()) - 300, 130))
    for tab in tabs:
        expect(tab.get_by_role("link", name="fast", exact=True)).to_be_visible()

    clinician.expect_errors("status of 401")
    for tab in tabs[1:]:
        tab.close()
    api.ok("PATCH", f"/users/{clinician.user.user_id}", {"disabled": True})
    expect(tabs[0]).to_have_url(re.compile(r"/sign-in\?next=%2Falarms"))
