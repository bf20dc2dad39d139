from typer.testing import CliRunner

from app.cli.commands import cli
from simulators.bodies.ecg_rhythm import Event
from tests.readers.files import ecg_mv, save, timed


def test_report_draws_with_no_network_in_the_recordings_own_zone(tmp_path, browser):
    x = ecg_mv(seconds=60, events=(Event("pause", 30, 8),))
    path = save(tmp_path / "<b>.csv", timed(x, 256))
    options = "--report", str(tmp_path / "a.html"), "--start", "2024-03-01T20:00+01:00"
    assert CliRunner().invoke(cli, ["analyze", str(path), *options]).exit_code == 0
    page = browser.new_page(offline=True, timezone_id="Asia/Tokyo")
    errors = []
    page.on("pageerror", lambda error: errors.append(error))
    page.on("requestfailed", lambda request: errors.append(request))
    page.goto((tmp_path / "a.html").as_uri())
    assert page.inner_text("h1") == "<b>.csv"
    assert "Asystole" in page.inner_text("table")
    assert page.locator(".js-plotly-plot").count() == page.locator(".figure").count() >= 2
    assert "20:00:30" in page.locator(".figure").first.text_content()
    page.close()
    assert errors == []
