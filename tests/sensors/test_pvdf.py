import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from app.cli.train_pvdf import train_pvdf
from app.sensors.ecg import SENSOR as SHIRT
from app.sensors.pvdf import SENSOR
from app.sensors.recording import analyse_recording
from app.sensors.spec import Trace
from app.signals.pvdf._templates import shipped
from benchmarks.default_alarms import raised
from simulators.bodies.pvdf import Spell, Wearer, film
from tests.sensors.stories import told

CHEST = shipped().to_json()["chest"]


def alarms(results):
    return [name for name, _ in raised([SENSOR, SHIRT], results)]


def record(*spells):
    return film(Wearer.drawn(800), spells, 1).mv


def analysed(x, options=None):
    return analyse_recording(SENSOR, {"pvdf": Trace(x[None], 300)}, options=options)


@pytest.mark.parametrize(
    ("story", "expected"),
    [
        ("pvdf-wrist", []),
        ("pvdf-moved", []),
        ("pvdf-tachycardia", ["extreme-tachycardia"]),
        ("pvdf-arrest", ["heartbeat-lost"]),
    ],
)
def test_each_story_raises_its_own_alarm_and_no_other(story, expected):
    assert alarms(told(story, 120)) == expected


@pytest.mark.parametrize("method", SENSOR.methods)
def test_the_site_follows_the_sensor_and_the_move_is_unreadable(method):
    windows = told("pvdf-moved", 120, method).windows
    assert [w.detail["site"] for w in windows] == ["chest"] * 8 + [None] + ["wrist"] * 3
    assert windows[8].values == {"lead_off_s": 0, "unreadable_s": 10}
    assert windows[-1].values["heart_rate"] == pytest.approx(66, abs=1.5)


def test_live_a_partial_window_is_measured_and_only_a_real_silence_alarms():
    assert told("pvdf-arrest", 2).windows[0].values["unreadable_s"] == 0
    assert told("pvdf-arrest", 51).windows[-1].values["heart_rate"] == pytest.approx(72, abs=2)
    assert alarms(told("pvdf-arrest", 65)) == []
    assert alarms(told("pvdf-arrest", 69)) == ["heartbeat-lost"]


@pytest.mark.parametrize("site", ["chest", "wrist"])
def test_a_silence_across_two_windows_alarms(site):
    x = record(Spell(25, site), Spell(10, site, 0), Spell(15, site))
    assert alarms(analysed(x)) == ["heartbeat-lost"]


@pytest.mark.parametrize("value", [np.nan, 0, 3000])
def test_a_gap_or_an_unplugged_sensor_is_not_a_lost_heartbeat(value):
    x = record(Spell(60, "chest"))
    x[7000:15_000] = value
    results = analysed(x)
    assert alarms(results) == []
    if not np.isnan(value):
        assert results.windows[3].values == {"lead_off_s": 10, "unreadable_s": 0}


def test_a_sensor_that_was_never_worn_is_unreadable_and_raises_no_alarm():
    results = analysed(record(Spell(40, "table")))
    assert alarms(results) == []
    assert [w.values["unreadable_s"] for w in results.windows] == [10] * 4


def test_a_devices_own_templates_decide():
    options = {"templates": {"chest": CHEST | {"limit": 0.01}}}
    assert "heart_rate" not in analysed(record(Spell(10, "chest")), options).windows[0].values


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gain": 1}, "no option 'gain'"),
        ({"templates": None}, "train-pvdf"),
        ({"templates": {"ankle": CHEST}}, "'chest', 'wrist'"),
        ({"templates": {"chest": {}}}, "must hold"),
        ({"templates": {"chest": CHEST | {"wave": [0.5]}}}, "40 numbers"),
        ({"templates": {"chest": CHEST | {"sound": [float("nan")] * 40}}}, "40 numbers"),
        ({"templates": {"chest": CHEST | {"limit": 0}}}, "limit"),
    ],
)
def test_bad_options_name_their_cause(options, cause):
    with pytest.raises(ValueError, match=cause):
        SENSOR.check_options(options)


@pytest.fixture
def train(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for place in ("chest", "wrist", "table"):
        np.savetxt(f"{place}.txt", record(Spell(40, place)), "%.1f")
    np.savetxt("short.txt", record(Spell(10, "chest")), "%.1f")
    command = typer.Typer()
    command.command()(train_pvdf)
    return lambda line: CliRunner().invoke(command, ["--fs", "300", *line.split()])


def test_trained_templates_are_options_that_fit_their_wearer_better(train, tmp_path):
    result = train("--chest chest.txt --wrist wrist.txt --out t.json")
    assert "wrist: trained on 4 windows, 4 of them" in result.stdout
    options = json.loads((tmp_path / "t.json").read_text())
    SENSOR.check_options(options)
    for site in ("chest", "wrist"):
        x = record(Spell(10, site, 75))
        own, usual = (analysed(x, each).windows[0].detail for each in (options, None))
        assert own["site"] == site
        assert own["distances"][site] < usual["distances"][site]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("--out t.json", "at least one recording"),
        ("--chest table.txt --out t.json", "table.txt holds no heartbeat"),
        ("--chest wrist.txt --wrist chest.txt --out t.json", "check its label"),
        ("--chest short.txt --out t.json", "needs 30 s"),
        ("--chest none.txt --out t.json", "no file none.txt"),
        ("--chest chest.txt --wrist chest.txt --out t.json", "given twice"),
        ("--chest chest.txt --out wrist.txt", ".json"),
    ],
)
def test_training_that_cannot_work_says_why_and_writes_nothing(train, tmp_path, line, cause):
    result = train(line)
    assert result.exit_code == 1
    assert cause in result.stderr
    assert not (tmp_path / "t.json").exists()
