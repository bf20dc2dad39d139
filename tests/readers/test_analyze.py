import csv
import json
from pathlib import Path

import numpy as np
import pytest
import wfdb
from typer.testing import CliRunner

from app.cli.commands import cli
from app.sensors.registry import SENSORS
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.scenarios import catalogue
from tests.readers.files import ecg_mv, rr_ms, save, strap, timed


def run(*arguments):
    return CliRunner().invoke(cli, ["analyze", *map(str, arguments)])


def totals(*arguments):
    result = run(*arguments, "--json")
    assert result.exit_code == 0, result.stderr
    return json.loads(result.stdout)


def test_ecg_gives_its_beats_rate_and_annotations(tmp_path):
    path = save(tmp_path / "a.txt", ecg_mv(seconds=60))
    found = totals(path, "--fs", 256, "--annotations", tmp_path / "a.qrs")
    true_s = Heart(seed=3, bpm=72).beats(0, 60).times_s
    assert found["beat_count"] == pytest.approx(true_s.size, abs=1)
    assert found["heart_rate_bpm"] == pytest.approx(60 / np.diff(true_s).mean(), abs=0.5)
    marked_s = wfdb.rdann(str(tmp_path / "a"), "qrs").sample / 256
    assert marked_s.size == found["beat_count"]
    assert np.abs(marked_s[:, None] - true_s).min(axis=1).max() < 0.05


def test_gap_is_missing_time_and_no_episode(tmp_path):
    lines = timed(ecg_mv(seconds=30), 256)
    found = totals(save(tmp_path / "a.csv", lines[:2561] + lines[5121:]))
    assert (found["missing_s"], found["episodes"]) == (10, [])
    assert found["heart_rate_bpm"] == pytest.approx(72, abs=3)


def test_flat_line_gives_no_rate_and_says_why(tmp_path):
    found = totals(save(tmp_path / "a.txt", ["0.5"] * 7680), "--fs", 256)
    assert (found["beat_count"], found["heart_rate_bpm"]) == (0, None)
    assert "lead" in found["reasons"]["heart_rate_bpm"]


def test_rr_list_gives_rate_and_hrv(tmp_path):
    rr = rr_ms()
    found = totals(save(tmp_path / "a.csv", strap(rr)))
    assert found["beat_count"] == rr.size + 1
    assert found["heart_rate_bpm"] == pytest.approx(60_000 / rr.mean(), abs=0.2)
    assert found["hrv"]["rmssd"] == pytest.approx(np.sqrt(np.mean(np.diff(rr) ** 2)), rel=0.01)
    assert found["episodes"] == []
    assert "--timezone" in found["notes"][-1]


def test_rr_list_shows_af_and_takes_a_long_interval_for_lost_contact(tmp_path):
    rr = rr_ms(900, (Event("af", 300, 300, 95),))
    rr[-50] = 6000
    path = save(tmp_path / "a.txt", rr)
    af, lost = (e for e in totals(path)["episodes"] if e["kind"] != "tachycardia")
    assert (af["kind"], lost["kind"]) == ("af", "unreadable")
    assert (af["start_s"], af["end_s"]) == pytest.approx((300, 600), abs=30)
    assert "Atrial fibrillation" in run(path).stdout


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "--fs"),
        (["--fs", 2], "sample rate"),
        (["--sensor", "hat"], "choose from ecg"),
        (["--method", "guess"], "mwqrs"),
        (["--options", "[1]"], "JSON object"),
        (["--report", "no/such/folder.html"], "folder that exists"),
        (["--annotations", "a.txt"], "part of the recording"),
    ],
)
def test_error_is_one_plain_line(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    result = run(save(tmp_path / "a.txt", ecg_mv()), "--json", *arguments)
    assert (result.exit_code, result.stdout, result.stderr.count("\n")) == (1, "", 1)
    assert cause in result.stderr


@pytest.mark.parametrize("kind", SENSORS)
def test_every_sensor_is_analysed_and_reported(tmp_path, kind):
    sensor = SENSORS[kind]
    scenario = next(s for s in catalogue().values() if s.kind == kind)
    x = scenario.build(1).read(0, 120)[0] / scenario.counts_per_mv
    header = ",".join(f"{name} [mV]" for name in sensor.inputs[0].channels)
    np.savetxt(tmp_path / "a.csv", x.T, "%.3f", ",", header=header)
    options = "--sensor", sensor.name, "--fs", scenario.sample_rate_hz
    found = totals(tmp_path / "a.csv", *options, "--report", tmp_path / "a.html")
    assert 45 < found["heart_rate_bpm"] < 110
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert f"Mean {found['holter']['figures']['heart_rate']['mean']:.0f} /min" in page
    has_ecg = sensor.inputs[0].name == "ecg"
    assert ("No VF, VT" in page) == ('class="strip"' in page) == has_ecg
    assert ('class="figure"' in page) == (sensor.name != "ecg")


@pytest.fixture
def study(tmp_path):
    (tmp_path / "day 2").mkdir()
    save(tmp_path / "a.txt", rr_ms(60))
    save(tmp_path / "b.pdf", ["%PDF-1.4"])
    save(tmp_path / "README.md", ["Simulated"])
    save(tmp_path / "day 2" / "a.csv", timed(ecg_mv(), 256))
    wfdb.wrsamp("r", 256, ["mV"], ["II"], ecg_mv()[:, None], fmt=["16"], write_dir=str(tmp_path))
    return tmp_path


def test_folder_gives_a_row_for_each_recording_and_a_bad_one_stops_nothing(study):
    result = run(study)
    rows = {Path(row["file"]).name: row for row in csv.DictReader(result.stdout.splitlines())}
    assert (result.exit_code, list(rows)) == (1, ["a.txt", "b.pdf", "a.csv", "r.hea"])
    assert "PDF" in rows["b.pdf"]["error"]
    assert "1 of 4" in result.stderr
    assert float(rows["a.txt"]["rmssd"]) == totals(study / "a.txt")["hrv"]["rmssd"]
    assert float(rows["r.hea"]["heart_rate_bpm"]) == pytest.approx(72, abs=3)


def test_several_files_give_a_json_list_and_a_folder_of_reports(study):
    files = study / "a.txt", study / "day 2" / "a.csv"
    found = totals(*files, "--report", study / "reports")
    assert found == [{"file": str(file), "error": None, **totals(file)} for file in files]
    assert len(list((study / "reports").glob("*.html"))) == 2
    assert len(run(files[0], "--csv").stdout.splitlines()) == 2
