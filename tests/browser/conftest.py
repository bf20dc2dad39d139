"""Chromium against the real platform. A test fails if its pages log an error."""

import os
import shutil

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.browser.visitor import Visitor

PATIENCE_MS = 60_000
"""Only ends a test that hangs; it times nothing."""


def chromium_path():
    names = (os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome")
    return next(filter(None, map(shutil.which, names)), None)


@pytest.fixture(scope="module")
def browser():
    if (path := chromium_path()) is None:
        pytest.skip("Chromium is not installed: put it on PATH, or name it in CHROMIUM")
    expect.set_options(timeout=PATIENCE_MS)
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(
            executable_path=path, args=["--disable-gpu", "--enable-features=WebBluetooth"]
        )


@pytest.fixture
def visit(browser, stack):
    """`visit(user)` gives a Visitor signed in as `api.user(...)`. Keywords set up the browser."""
    visitors = []

    def start(user=None, **options):
        usual = {"viewport": {"width": 1366, "height": 900}, "timezone_id": "Europe/Berlin"}
        context = browser.new_context(base_url=stack.url, **usual | options)
        context.set_default_timeout(PATIENCE_MS)
        visitors.append(Visitor(context, user))
        return visitors[-1]

    yield start
    errors = [error for visitor in visitors for error in visitor.unexpected_errors()]
    for visitor in visitors:
        visitor.context.close()
    assert not errors


@pytest.fixture
def team(api):
    """A new care team's id, so that a clinician's pages hold only this test's patients."""
    return api.ok("POST", "/teams", {"name": f"Team {os.urandom(4).hex()}"})["id"]


@pytest.fixture
def clinician(api, team, visit):
    return visit(api.user(team_ids=[team]))


@pytest.fixture
def shirt(api, team):
    """On a new patient of the clinician's team."""
    return api.device(api.patient("Simulated Ada", place="Bed 4", team_id=team))


@pytest.fixture
def admin(api, visit):
    return visit(api.user("admin"))
