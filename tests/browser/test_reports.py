import os
import re
import shutil
import subprocess
from itertools import pairwise
from statistics import median

import pytest
from playwright.sync_api import expect
from typer.testing import CliRunner

from app.cli.commands import cli
from simulators.bodies.ecg_rhythm import Event
from tests.readers.files import ecg_mv, save, timed
from tests.reports.signing import conclude
from tests.uploads.uploading import upload

STORY = Event("pause", 30, 8), Event("vt", 60, 9, 170)
START = "2024-03-01T20:00+01:00"
MARGIN_PT = 12 / 25.4 * 72


def printed(page, folder, name):
    """Its text, on A4 and then on Letter. Fails if a word lies in a side margin, or is shrunk."""
    if not shutil.which("pdftotext"):
        pytest.skip("pdftotext is not installed")
    for paper, width_pt in (("A4", 595), ("Letter", 612)):
        pdf = f"{os.environ.get('SCREENSHOTS', folder)}/{name}-{paper}.pdf"
        page.pdf(path=pdf, format=paper)
        boxes = subprocess.check_output(["pdftotext", "-bbox", pdf, "-"], text=True)
        words = re.findall(r'xMin="(\S+)" yMin="\S+" xMax="(\S+)" yMax="\S+">(.*)</word>', boxes)
        assert all(
            float(a) > MARGIN_PT - 2 and float(b) < width_pt - MARGIN_PT + 2 for a, b, _ in words
        )
        # Beats of 170 a minute lie 8.8 mm apart at 25 mm/s.
        marks = [float(left) for left, _, word in words if word == "V"]
        steps_mm = [(b - a) * 25.4 / 72 for a, b in pairwise(marks)]
        assert median(steps_mm) == pytest.approx(25 * 60 / 170, rel=0.02)
        yield subprocess.check_output(["pdftotext", "-layout", pdf, "-"], text=True)


def test_files_report_needs_no_network_and_prints_in_its_own_zone(tmp_path, browser):
    path = save(tmp_path / "<b>.csv", timed(ecg_mv(128, 90, STORY), 128))
    options = "--report", str(tmp_path / "a.html"), "--start", START
    assert CliRunner().invoke(cli, ["analyze", str(path), *options]).exit_code == 0
    page = browser.new_page(offline=True, timezone_id="Asia/Tokyo")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("requestfailed", lambda request: errors.append(request))
    page.goto((tmp_path / "a.html").as_uri())
    assert page.inner_text("h1") == "<b>.csv"
    for text in printed(page, tmp_path, "file"):
        assert re.search(r"Asystole +1 episode of [78].* from 1 Mar 20:00:(29|30)", text)
    page.close()
    assert errors == []


def test_from_the_worklist_to_a_signed_amended_and_printed_report(api, team, clinician, tmp_path):
    name = 'Simulated </style>"Ada" ' + "Wolfeschlegelsteinhausen" * 4
    patient_id = api.patient(name, team_id=team, record_number="R-17", birth_date="1954-03-28")
    upload(
        api, patient_id, save(tmp_path / "a.csv", timed(ecg_mv(128, 90, STORY), 128)), start=START
    )
    page = clinician.open("/worklist")
    expect(page.locator("#worklist")).to_contain_text("▲ Asystole")
    clinician.check_sizes("worklist")
    clinician.check_accessibility()
    page.get_by_role("link", name="Report", exact=True).click()
    expect(page.locator(".review")).to_contain_text("No person has reviewed it")

    page.locator("figure[data-strip=typical]").get_by_role("button", name="Remove").click()
    expect(page.get_by_role("button", name="Restore suggested strips")).to_be_visible()
    clinician.press("Add a strip")
    page.get_by_label("From", exact=True).fill("2024-03-01T20:00:10")
    page.get_by_label("Caption").fill("Before the arrest")
    clinician.press("Add")
    expect(page.locator("figure").first).to_contain_text("Before the arrest")
    clinician.check_sizes("report-draft")
    clinician.check_accessibility()

    def sign():
        clinician.press("Sign")
        expect(page.get_by_role("dialog")).to_be_visible()
        clinician.press("Sign")

    # A colleague writes first, and then a note arrives while the report is on screen.
    clinician.expect_errors("status of 409")
    report = f"/patients/{patient_id}/reports/{page.url.partition('id=')[2]}"
    page.get_by_label("Conclusion").fill("Sinus arrest and VT.\n" + "x" * 300)
    conclude(api, report, "A colleague's view.")
    clinician.press("Save draft")
    expect(page.locator("#theirs")).to_contain_text("A colleague's view.")
    api.ok("POST", f"/patients/{patient_id}/notes", {"text": "Felt faint", "time": START})
    sign()
    expect(page.locator("#toasts")).to_contain_text("changed since you looked")
    expect(page.get_by_text("Felt faint")).to_be_visible()
    sign()
    expect(page.locator(".review")).to_contain_text(f"Signed by {clinician.user.username}")
    expect(page.get_by_role("button", name="Remove")).to_have_count(0)
    clinician.check_sizes("report-signed")
    for text in printed(page, tmp_path, "signed"):
        assert "Sinus arrest and VT." in text and "Worklist" not in text
        sheets = text.split("\f")[:-1]
        assert all("R-17" in sheet and "Signed · Page" in sheet for sheet in sheets)

    clinician.press("Amend")
    page.get_by_label("Reason").fill("Shorter")
    clinician.press("Start a new version")
    expect(page.locator("#state")).to_have_text("Draft, version 2")
    page.get_by_label("Conclusion").fill("Sinus arrest.")
    sign()
    expect(page.locator("#versions .badge")).to_have_text(["Signed", "Superseded"])
    page.locator("#versions a").last.click()
    expect(page.locator("#standing")).to_contain_text("Superseded")
    clinician.open("/worklist")
    expect(page.get_by_text("Nothing awaits review")).to_be_visible()
