"""The manual's recipe for TLS and alarms on a phone, with its own Caddyfile and address."""

import os
import re
import shutil
import socket
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.browser.visitor import Visitor
from tests.receivers import free_port, webhook
from tests.stack import PASSWORD, Api, Stack, ecg_frames, eventually, plain_ecg

MANUAL = (Path(__file__).parents[2] / "docs" / "notifications.md").read_text()
ONLY_LOOPBACK = """{
    admin off
    default_bind 127.0.0.1
    auto_https disable_redirects
    skip_install_trust
    local_certs
}
"""


def replaced(text, changes):
    for old, new in changes.items():
        assert old in text
        text = text.replace(old, new)
    return text


@contextmanager
def caddy(folder, changes, port):
    recipe = re.search(r"```caddyfile\n(.*?)```", MANUAL, re.DOTALL)[1]
    (folder / "Caddyfile").write_text(ONLY_LOOPBACK + replaced(recipe, changes))
    env = os.environ | {"XDG_DATA_HOME": str(folder), "XDG_CONFIG_HOME": str(folder)}
    with subprocess.Popen(["caddy", "run"], cwd=folder, env=env) as process:

        def is_ready():
            assert process.poll() is None
            with socket.socket() as probe:
                listens = probe.connect_ex(("127.0.0.1", port)) == 0
            return listens and any(folder.rglob("localhost.crt"))

        try:
            eventually(is_ready)
            yield
        finally:
            process.kill()


@pytest.mark.skipif(not shutil.which("caddy"), reason="Caddy is not on PATH")
def test_an_arrest_rings_a_phone_whose_tap_leads_over_tls_to_acknowledge(browser, tmp_path):
    port = free_port()
    pages, push = f"localhost:{port}", f"localhost:{free_port()}"
    stack = Stack(tmp_path, public_url=f"https://{pages}")
    stack.env["REQUESTS_CA_BUNDLE"] = str(tmp_path / "caddy/pki/authorities/local/root.crt")
    with stack, Api(stack) as api, webhook() as ntfy:
        changes = {
            "heartloom.example.org": pages,
            "ntfy.example.org": push,
            ":8000": f":{stack.port}",
            ":2586": f":{ntfy.port}",
        }
        with caddy(tmp_path, changes, port):
            address = re.search(r"`(ntfys://heartloom:.*?)`", MANUAL)[1]
            (team,) = api.items("/teams")
            contact = {"name": "Phone", "url": replaced(address, {"ntfy.example.org": push})}
            api.ok("POST", f"/teams/{team['id']}/contacts", contact)
            nurse, shirt = api.user(), api.device(api.patient("Simulated Ada", place="Bed 4"))
            start_s = int(time.time()) // 60 * 60 - 60
            shirt.send(*ecg_frames(start_s, plain_ecg(60, quiet=(40, 60))))
            ((_, message),) = eventually(lambda: ntfy.received)
            assert (message["topic"], ntfy.headers["X-Priority"]) == ("ward", "max")

            phone = {"viewport": {"width": 390, "height": 844}, "is_mobile": True}
            with browser.new_context(ignore_https_errors=True, **phone) as context:
                visitor = Visitor(context, None)
                page = visitor.open(ntfy.headers["X-Click"])
                page.get_by_label("Username").fill(nurse.username)
                page.get_by_label("Password").fill(PASSWORD)
                visitor.press("Sign in")
                expect(page.locator("#connection")).to_contain_text("Live")
                assert page.url == ntfy.headers["X-Click"]
                assert page.url.startswith(f"https://{pages}/alarms/")
                page.get_by_role("button", name="Acknowledge").first.click()
                expect(page.get_by_role("dialog")).to_be_visible()
                visitor.press("Acknowledge")
                alarm = page.url.removeprefix(f"https://{pages}")
                eventually(lambda: api.ok("GET", alarm)["acknowledged"])
                assert not visitor.unexpected_errors()
