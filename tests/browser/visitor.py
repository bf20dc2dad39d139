"""One person's browser."""

import os
import re

from axe_playwright_python.sync_playwright import Axe

from tests.stack import PASSWORD

PHONE = {"width": 390, "height": 844}
TABLET = {"width": 820, "height": 1180}
WALL = {"width": 1920, "height": 1080}


class Visitor:
    def __init__(self, context, user):
        self.context, self.user = context, user
        self._errors, self._expected = [], []
        context.on("console", lambda m: m.type == "error" and self._errors.append(m.text))
        context.on("weberror", lambda failure: self._errors.append(str(failure.error)))
        if user:
            given = {"username": user.username, "password": PASSWORD}
            assert context.request.post("/api/v1/sign-in", data=given).ok
        self.page = context.new_page()

    def open(self, path):
        self.page.goto(path)
        return self.page

    def press(self, name):
        """Clicks the button of that name: in the dialog, if one is open.

        One locator holds both cases, so a dialog may still open or close while it waits.
        """
        within = self.page.locator("dialog[open], body:not(:has(dialog[open]))")
        within.get_by_role("button", name=name, exact=True).click()

    def expect_errors(self, pattern):
        """Chromium logs each refused request; a test that provokes one says so: "status of 409"."""
        self._expected.append(pattern)

    def unexpected_errors(self):
        return [e for e in self._errors if not any(re.search(p, e) for p in self._expected)]

    def check_sizes(self, name):
        """Fails if the page is wider than a screen. SCREENSHOTS names a folder for pictures."""
        own = self.page.viewport_size
        for screen, size in {"phone": PHONE, "tablet": TABLET, "wall": WALL}.items():
            self.page.set_viewport_size(size)
            self.page.evaluate("new Promise((drawn) => requestAnimationFrame(drawn))")
            if folder := os.environ.get("SCREENSHOTS"):
                self.page.wait_for_timeout(700)
                self.page.screenshot(path=f"{folder}/{name}-{screen}.png")
            fits = f"() => document.documentElement.scrollWidth <= {size['width']}"
            self.page.wait_for_function(fits)
        self.page.set_viewport_size(own)

    def check_accessibility(self):
        """Fails on axe-core's serious and critical findings."""
        found = Axe().run(self.page).response["violations"]
        serious = [
            (each["id"], [(node["html"], node["failureSummary"]) for node in each["nodes"][:3]])
            for each in found
            if each["impact"] in ("serious", "critical")
        ]
        assert not serious, serious
