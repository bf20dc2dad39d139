import pytest

from app.rfsm import Table
from tests.stack import eventually, stamp, summary

T = 1_700_000_000
FAST = {
    "name": "fast",
    "when": {"heart_rate": {"gte": 120}, "sdnn": {"lt": 20}},
    "actions": ["request_raw", "alarm"],
    "priority": "medium",
}
SLOW = {"name": "slow", "when": {"heart_rate": {"lt": 50}}, "actions": ["alarm"]}


def create(api, *patterns, **fields):
    return api.ok("POST", "/rulesets", {"patterns": patterns, **fields})


def test_the_defaults_are_active_from_the_start_with_nothing_to_warn_of(api):
    active = api.ok("GET", "/rulesets/active")
    assert {"asystole", "vf"} <= {pattern["name"] for pattern in active["patterns"]}
    assert (active["id"], active["warnings"]) == (1, [])


def test_a_version_decides_only_the_frames_accepted_after_its_activation(api):
    api.activate()
    shirt, draft = api.device(), create(api, FAST)
    assert shirt.post(summary(T, 125, 10)).status_code == 202
    api.ok("POST", f"/rulesets/{draft['id']}/activate")
    shirt.send(summary(T + 300, 120, 10))
    assert [(m["time"], m["ruleset_id"]) for m in shirt.read("matches")] == [
        (stamp(T + 300).replace("+00:00", "Z"), draft["id"])
    ]


def test_match_runs_each_window_through_the_table(api):
    version = create(api, FAST, SLOW, SLOW | {"name": "also slow", "for_windows": 3})["id"]
    windows = [{"heart_rate": 120, "sdnn": 19.99}, {"heart_rate": 130, "sdnn": None}, {}]
    windows.append({"heart_rate": 0})
    answer = api.ok("POST", f"/rulesets/{version}/match", {"windows": windows})
    assert answer == {"matches": [["fast"], [], [], ["slow", "also slow"]]}


@pytest.mark.parametrize(
    ("patterns", "cause"),
    [
        ([SLOW, SLOW], "slow"),
        ([SLOW | {"when": {"hart_rate": {"lt": 1}}}], "no metric hart_rate"),
        ([SLOW | {"when": {"sdnn": {"below": 1}}}], "below"),
        ([SLOW | {"actions": ["page"]}], "actions"),
        ([SLOW | {"actions": ["artifact"], "for_windows": 2}], "for_windows"),
        ([SLOW | {"name": str(n)} for n in range(1001)], "1000"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_set_is_refused_naming_the_cause(api, patterns, cause):
    answer = api.post("/rulesets", json={"patterns": patterns})
    assert (answer.status_code, cause in answer.json()["detail"]) == (422, True)


@pytest.mark.parametrize(
    ("change", "warning"),
    [
        ({"when": {"heart_rate": {"gt": 900}}}, "plausible"),
        ({"when": {"heart_rate": {"gt": 90, "lt": 80}}}, "never match"),
        ({"when": {"sdnn": {"gt": 90}}, "window_s": 10}, "never match"),
        ({"clear": {"heart_rate": {"gt": 90, "lt": 80}}}, "never clear"),
    ],
)
def test_doubtful_patterns_are_accepted_with_a_warning(api, change, warning):
    assert warning in create(api, SLOW | change)["warnings"][-1]


def test_lost_cover_is_judged_by_behaviour_and_stands_as_a_problem(api):
    patterns = api.ok("GET", "/rulesets/active")["patterns"]
    renamed = [each | {"name": f"our {each['name']}"} for each in patterns]
    assert api.activate(*renamed)["warnings"] == []
    lowered = [each | {"priority": "low"} if each["name"] == "vf" else each for each in patterns]
    (warning,) = api.activate(*lowered)["warnings"]
    assert "ventricular fibrillation" in warning
    assert warning in api.ok("GET", "/status")["problems"]


def test_two_admins_cannot_silently_overwrite_each_other_and_can_roll_back(api):
    ours, theirs = create(api, FAST, based_on=1)["id"], create(api, SLOW, based_on=1)["id"]
    api.ok("POST", f"/rulesets/{theirs}/activate")
    refused = api.post(f"/rulesets/{ours}/activate")
    assert (refused.status_code, refused.json()["active"]) == (409, theirs)
    changes = api.items(f"/rulesets/{ours}/diff")
    assert [(c["name"], bool(c["before"]), bool(c["after"])) for c in changes] == [
        ("slow", True, False),
        ("fast", False, True),
    ]
    assert api.ok("POST", f"/rulesets/{ours}/activate", {"replaces": theirs})["active"]
    assert api.ok("POST", f"/rulesets/{theirs}/activate")["active"]


def test_an_athlete_gets_their_own_limits_on_the_server_and_in_the_nodes_table(api):
    api.activate(SLOW)
    athlete, other = api.device(), api.device()
    before = athlete.request("GET", "/device/table").headers["etag"]
    assert athlete.request("GET", "/device/table", {"If-None-Match": before}).status_code == 304

    own = {"pattern": "slow", "when": {"heart_rate": {"lt": 35}}, "reason": "Trains daily"}
    api.user().ok("PUT", f"/patients/{athlete.patient_id}/overrides", own)
    fetched = athlete.request("GET", "/device/table", {"If-None-Match": before})
    table = Table.from_bytes(fetched.content)
    assert [table.match({"heart_rate": bpm}) for bpm in (45, 30)] == [(), ("slow",)]
    assert athlete.post(summary(T, 45)).headers["x-table"] == fetched.headers["etag"] != before
    other.send(summary(T, 45))
    assert (len(athlete.alarms()), len(other.alarms())) == (0, 1)
    athlete.send(summary(T + 300, 30))
    assert "own limits" in athlete.alarms()[0]["why"]


def test_switching_a_pattern_off_for_one_patient_ends_its_alarm_and_warns_of_lost_cover(api):
    shirt = api.device()
    shirt.send(summary(T, 30))
    path, off = f"/patients/{shirt.patient_id}/overrides", {"disabled": True, "reason": "Known"}
    api.ok("PUT", path, off | {"pattern": shirt.alarms()[0]["pattern"]})
    assert "switched off" in shirt.alarms()[0]["end_reason"]
    assert "asystole" in api.ok("PUT", path, off | {"pattern": "asystole"})["warnings"][0]
    api.ok("DELETE", path, pattern="asystole")
    assert len(api.items(path)) == 1


def test_a_backtest_agrees_with_what_the_live_path_then_does(api):
    old = SLOW | {"when": {"heart_rate": {"lt": 55}}}
    new = [SLOW | {"for_windows": 2, "of_last": 3, "clear": {"heart_rate": {"gt": 60}}}, FAST]
    rates = [75, 52, 75, 45, 45, 58, 58, 58, 45, 45, 75, 75, 75, 130, 130, None, 75, 45, 75, 75]
    start = 1_500_000_000  # Far from the other tests' data.
    sent = [summary(start + 300 * n, bpm, 10) for n, bpm in enumerate(rates)]

    def live(shirt):
        for frame in sent:
            shirt.send(frame)
            for alarm in api.items("/alarms", patient_id=shirt.patient_id, open=True):
                api.ok("POST", f"/alarms/{alarm['id']}/acknowledge")
        return shirt.alarms()

    api.activate(old)
    shirt = api.device()
    before = live(shirt)
    api.ok("POST", f"/alarms/{before[-1]['id']}/verdict", {"verdict": True})
    draft = create(api, *new)["id"]
    period = {"start": stamp(start), "end": stamp(start + 86_400)}
    path = f"/backtests/{api.ok('POST', '/backtests', {'ruleset_id': draft, **period})['id']}"
    eventually(lambda: api.ok("GET", path)["state"] != "running")
    backtest = api.ok("GET", path)
    result = backtest["result"]

    api.ok("POST", f"/rulesets/{draft}/activate")
    twin = api.device()
    assert (backtest["state"], backtest["progress"], result["windows"]) == ("done", 1, 20)
    assert result["active"]["alarms"] == len(before) == 4
    assert result["draft"]["alarms"] == len(live(twin)) == 2
    assert result["draft"]["raw_requests"] == len(twin.commands()) == 3
    assert result["draft"]["raw_bytes"] == 3 * 57_600
    assert result["alarms_per_patient_day"]["draft"] == pytest.approx(2 / (20 / 288))
    assert [each["pattern"] for each in result["gained"]] == ["fast"]
    assert [(each["start"], each["verdict"]) for each in result["lost"]] == [
        (before[-1]["onset"], True),
        (before[0]["onset"], None),
    ]


def test_a_pattern_with_no_limits_matches_every_window_and_warns(api):
    answer = api.activate({"name": "always", "when": {}, "actions": ["request_raw", "alarm"]})
    assert any("matches every window" in warning for warning in answer["warnings"])
    shirt = api.device()
    shirt.send(summary(T), summary(T + 300, 90))
    assert len(shirt.commands()) == 2
    assert [(alarm["pattern"], alarm["active"]) for alarm in shirt.alarms()] == [("always", True)]
