"""What calls, what pages, and what an answer covers. `bench.WINDOWS` explains the letters."""

import pytest

from app.alarms import equipment
from app.api.errors import Conflict
from app.flows import change_device, stand_by
from app.flows.write_alarms import writing_alarms
from app.notifications import outbox
from app.patients.schemas import StandbyIn
from tests.alarms.bench import NURSE


@pytest.fixture
def shirt(bench):
    return bench.shirt()


@pytest.fixture
def nurse(bench, shirt):
    return bench.contact(shirt.patient_id)


def only(bench, shirt, **wanted):
    (alarm,) = bench.alarms(shirt.patient_id, open=True, **wanted)
    return alarm


def states(bench, shirt):
    found = bench.alarms(shirt.patient_id, open=True)
    return [(a.pattern or a.title, a.active, a.acknowledged) for a in found]


def test_an_asystole_that_keeps_returning_escalates_from_its_first_call(bench, shirt, nurse):
    doctor = bench.contact(shirt.patient_id, step=2)
    bench.live(shirt, "A")
    first_call = only(bench, shirt).unanswered_since
    for _ in range(9):
        bench.live(shirt, "..A")
        bench.wait(0)
    assert (len(bench.pages(nurse)), bench.pages(doctor)) == (1, [])
    bench.live(shirt, "..A")
    bench.wait(1)
    assert len(bench.pages(doctor)) == 1
    assert (only(bench, shirt).unanswered_since, only(bench, shirt).episodes) == (first_call, 11)


@pytest.mark.parametrize("named", ["first", "second"])
def test_unshelving_any_of_a_causes_alarms_lifts_its_shelf(bench, shirt, nurse, named):
    bench.live(shirt, "F.")
    alarms = {"first": only(bench, shirt)}
    bench.shelve(alarms["first"], 60)
    bench.acknowledge(alarms["first"])
    bench.live(shirt, "F.")
    alarms["second"] = only(bench, shirt)
    assert (alarms["second"].shelved, len(bench.pages(nurse))) == (True, 1)
    bench.unshelve(alarms[named])
    bench.acknowledge(alarms["second"])
    bench.live(shirt, "F")
    assert (only(bench, shirt).shelved, len(bench.pages(nurse))) == (False, 3)


def test_each_episode_on_another_shirt_calls_though_one_on_a_chair_is_answered(bench, shirt, nurse):
    worn = bench.shirt(shirt.patient_id)

    def both(letters):
        for letter in letters:
            bench.live(shirt, "A")
            bench.deliver(worn, bench.now_s - 10, letter)

    both("..")
    for pages, letters in enumerate(("A", "A.A"), 2):
        bench.acknowledge(only(bench, shirt))
        both(letters)
        assert states(bench, shirt) == [("asystole", True, False)]
        assert (only(bench, shirt).assignment_id, len(bench.pages(nurse))) == (worn.id, pages)
    bench.acknowledge(only(bench, shirt))
    both("A...")
    assert (states(bench, shirt), len(bench.pages(nurse))) == ([("asystole", True, True)], 3)


@pytest.mark.parametrize("before", ["FF.", "FF" + "." * 100])
def test_a_separate_vf_in_a_backlog_calls_and_is_marked_late(bench, shirt, nurse, before):
    bench.live(shirt, "FF")
    seen, dropped_s = only(bench, shirt), bench.now_s
    bench.acknowledge(seen)
    bench.wait(3600)
    bench.live(shirt, "..")
    bench.deliver(shirt, dropped_s, before)
    assert (states(bench, shirt), seen.last_match.timestamp()) == ([], dropped_s + 10)
    bench.deliver(shirt, dropped_s + 10 * len(before), "F" * 9 + "..")
    assert states(bench, shirt) == [("vf", False, False)]
    assert (only(bench, shirt).late, len(bench.pages(nurse))) == (True, 2)


@pytest.mark.parametrize("seen_before", [False, True])
def test_a_vf_that_goes_on_arriving_from_a_reassigned_shirt_is_one_episode(
    bench, shirt, nurse, seen_before
):
    start_s = bench.now_s - 3600
    if seen_before:
        bench.deliver(shirt, start_s - 10, "F")
    change_device.hand_on(bench.db, shirt.device_id, bench.patient(), NURSE)
    bench.deliver(shirt, start_s, "F")
    alarm = only(bench, shirt)
    assert seen_before or "the device went to another patient" in bench.pages(nurse)[0].body
    bench.acknowledge(alarm)
    for n, letter in enumerate("F" * 9 + ".", 1):
        bench.deliver(shirt, start_s + 10 * n, letter)
    assert (states(bench, shirt), len(bench.pages(nurse)), alarm.episodes) == ([], 1, 1)
    assert alarm.ended_at.timestamp() == start_s + 100
    bench.deliver(shirt, start_s + 110, "F")
    assert (states(bench, shirt), len(bench.pages(nurse))) == ([("vf", False, False)], 2)


def test_an_answer_to_a_vf_dated_ahead_does_not_cover_one_that_takes_its_times(bench, shirt):
    bench.deliver(shirt, bench.now_s + 10, "FFF.")
    bench.acknowledge(only(bench, shirt))
    with writing_alarms(bench.db, [shirt.patient_id]) as writer:
        equipment.note_disagreement(writer, shirt, bench.now_s)
    bench.live(shirt, ".FF")
    assert states(bench, shirt)[0] == ("vf", True, False)


def test_another_shirt_whose_clock_is_fast_ends_no_present_alarm(bench, shirt):
    bench.live(shirt, "F")
    bench.deliver(bench.shirt(shirt.patient_id), bench.now_s + 200, "...")
    bench.live(shirt, "F")
    assert (only(bench, shirt).active, only(bench, shirt).episodes) == (True, 1)


@pytest.mark.parametrize("letters", ["~" * 12, "oo~~" * 3, "~~~~~.~~~~~~~"])
def test_two_minutes_without_a_heart_rate_page_once(bench, shirt, nurse, letters):
    bench.live(shirt, letters[:-1])
    assert bench.pages(nurse) == []
    bench.live(shirt, letters[-1] + "~" * 6)
    assert states(bench, shirt)[0] == ("No heart rate", True, False)
    assert len(bench.pages(nurse)) == 1


@pytest.mark.parametrize("live", [True, False])
@pytest.mark.parametrize(
    ("letters", "mode", "pages"),
    [
        ("~  " * 9, "full", 1),
        ("~       " * 3, "full", 1),
        ("~  " * 9, "power_saving", 0),
        ("~  ~  .  " * 3, "full", 0),
        ("~" + " " * 11 + "~", "full", 0),
    ],
)
def test_a_stream_in_fragments_with_no_heart_rate_pages(bench, letters, mode, pages, live):
    shirt = bench.shirt(mode=mode)
    nurse = bench.contact(shirt.patient_id)
    if live:
        bench.live(shirt, letters)
    else:
        bench.deliver(shirt, bench.now_s - 10 * len(letters), letters)
    assert states(bench, shirt) == [("No heart rate", True, False)] * pages
    assert len(bench.pages(nurse)) == pages


@pytest.mark.parametrize("letter", ["F", "A", "o"])
def test_a_lack_of_heart_rate_that_has_its_own_alarm_raises_no_second(bench, shirt, letter):
    bench.deliver(shirt, bench.now_s - 300, letter * 20 + "~...")
    assert len(bench.alarms(shirt.patient_id)) == 1


@pytest.mark.parametrize("answered", [False, True])
def test_a_loose_lead_pages_once(bench, shirt, nurse, answered):
    for n in range(9):
        bench.live(shirt, "oooo")
        assert states(bench, shirt) == [("Lead off", True, answered and n > 0)]
        if answered and n == 0:
            bench.acknowledge(only(bench, shirt))
        bench.live(shirt, "...")
        bench.wait(0)
    assert len(bench.pages(nurse)) == 1


@pytest.mark.parametrize(("pause_s", "windows"), [(0, 12), (660, 3)])
def test_an_answered_lead_pages_again_if_it_stays_off_or_had_long_held(
    bench, shirt, nurse, pause_s, windows
):
    bench.live(shirt, "ooo.")
    bench.acknowledge(only(bench, shirt))
    bench.wait(pause_s)
    bench.live(shirt, "o" * windows)
    assert (states(bench, shirt), len(bench.pages(nurse))) == ([("Lead off", True, False)], 2)


def test_one_event_is_one_page_and_one_answer_led_by_the_worst(bench, shirt, nurse):
    bench.deliver(shirt, bench.now_s - 50, "ffTTF")
    bench.wait(1)
    alarms = bench.alarms(shirt.patient_id)
    assert (alarms[0].pattern, alarms[0].leads) == ("vf", True)
    assert {a.pattern for a in alarms[1:] if not a.leads} >= {"vt", "extreme-tachycardia"}
    assert [page.alarm_id for page in bench.pages(nurse)] == [alarms[0].id]
    bench.acknowledge(alarms[-1], event=True)
    assert all(alarm.acknowledged for alarm in alarms)


@pytest.mark.parametrize(("waited_s", "sent"), [(1, True), (60, False)])
def test_a_message_that_was_held_up_until_after_the_answer_is_dropped(
    bench, shirt, nurse, waited_s, sent
):
    bench.live(shirt, "F")
    bench.acknowledge(only(bench, shirt))
    bench.wait(waited_s)
    (page,) = bench.pages(nurse)
    assert (outbox.claim(bench.db, page.id, None) is not None) == sent


def test_a_worse_rhythm_calls_again_and_an_answer_to_the_lesser_does_not_cover_it(
    bench, shirt, nurse
):
    bench.live(shirt, "TT")
    vt = only(bench, shirt, pattern="vt")
    seen = max(alarm.raised_at for alarm in bench.alarms(shirt.patient_id))
    assert len(bench.pages(nurse)) == 1
    bench.live(shirt, "F")
    assert [page.alarm_id for page in bench.pages(nurse)][1:] == [only(bench, shirt, leads=True).id]
    with pytest.raises(Conflict, match="called again"):
        bench.acknowledge(vt, event=True, raised_at=seen)
    bench.acknowledge(vt)
    assert states(bench, shirt)[0] == ("vf", True, False)


def test_the_page_for_a_vf_that_turns_into_asystole_is_led_by_the_asystole(bench, shirt, nurse):
    bench.live(shirt, "FX")
    asystole = only(bench, shirt, pattern="asystole")
    assert (asystole.leads, bench.pages(nurse)[1].alarm_id) == (True, asystole.id)


def test_a_lesser_alarm_pages_only_once_the_answered_arrest_is_over(bench, shirt, nurse):
    bench.live(shirt, "T")
    bench.acknowledge(only(bench, shirt), event=True)
    bench.live(shirt, "TT")
    bench.wait(1)
    assert len(bench.pages(nurse)) == 1
    bench.live(shirt, "f")
    assert bench.pages(nurse)[1].alarm_id == only(bench, shirt, pattern="extreme-tachycardia").id


def test_an_active_arrest_stays_on_top_when_it_is_acknowledged(bench):
    alarms = []
    for letters in ("F", "bb", "F.", "ff"):
        shirt = bench.shirt()
        bench.live(shirt, letters)
        alarms.append(only(bench, shirt, leads=True))
    for _ in range(2):
        urgencies = [alarm.urgency for alarm in alarms]
        assert urgencies == sorted(set(urgencies), reverse=True)
        bench.acknowledge(alarms[0])


def test_standby_holds_back_only_absent_signal_and_only_for_its_time(bench, shirt, nurse):
    bench.live(shirt, "ooo")
    stand_by.begin(bench.db, shirt.patient_id, StandbyIn(minutes=5), NURSE)
    bench.live(shirt, "AAoooo" + "~" * 12 + "A")
    assert (states(bench, shirt), len(bench.pages(nurse))) == ([], 1)
    bench.live(shirt, "F")
    assert states(bench, shirt) == [("vf", True, False)]
    bench.wait(110)
    bench.live(shirt, "A")
    assert ("asystole", True, False) in states(bench, shirt)


def test_standby_ends_no_open_asystole(bench, shirt):
    doctor = [bench.contact(shirt.patient_id, step) for step in (1, 2)][1]
    bench.live(shirt, "A")
    stand_by.begin(bench.db, shirt.patient_id, StandbyIn(minutes=30), NURSE)
    bench.live(shirt, "AA")
    bench.wait(300)
    assert (states(bench, shirt), len(bench.pages(doctor))) == ([("asystole", True, False)], 1)
