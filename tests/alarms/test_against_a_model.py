"""Random shifts on a small ward, checked after every step against a model of who has seen what.

The invariant: every high-priority episode is shelved or on standby, or was seen by the person who
acknowledged it, or is calling and escalating. Set ALARM_MODEL_SEEDS to try more than the usual few.
"""

import os
import random
from collections import Counter, defaultdict

import pytest
import sqlalchemy as sa

from app.alarms.models import Alarm
from app.api.errors import Conflict
from app.flows import change_device, change_patterns, stand_by
from app.flows.discharge import discharge
from app.patients import service as patients
from app.patients.models import Patient, Standby
from app.patients.schemas import StandbyIn
from app.rulesets import compiled, defaults
from app.rulesets import service as rulesets
from app.rulesets.schemas import OverrideIn, RulesetIn
from tests.alarms.bench import NURSE

STEPS = 70
ESCALATE_AFTER_S = 300
JOINED_S = 70
"""From one window's start to the next one's, within an episode."""
ARRESTS = {"F": "vf", "T": "vt", "A": "asystole"}


class Model:
    """Knows windows and answers, and nothing of alarms. A cause is a patient and a pattern."""

    def __init__(self):
        self.beating = defaultdict(dict)
        """By assignment and start: the letters of delivered windows that have a heart rate."""
        self.known = defaultdict(set)
        """By cause and assignment: the starts of windows that clinicians have been offered."""
        self.unanswered_since = {}
        self.shelved_until = {}

    def take(self, worn, start_s, letters, priorities, is_on_standby, now_s):
        windows = {start_s + 10 * n: letter for n, letter in enumerate(letters)}
        self.beating[worn.id] |= {at: each for at, each in windows.items() if each in ".fT"}
        for at_s, letter in windows.items():
            cause = (worn.patient_id, ARRESTS.get(letter))
            if cause[1] not in priorities:
                continue
            if not self._continues(cause, worn, at_s, letter):
                if letter == "A" and is_on_standby(at_s + 5):
                    continue
                if priorities[cause[1]] == "high":
                    self.unanswered_since.setdefault(cause, now_s)
            self.known[cause, worn.id].add(at_s)

    def _continues(self, cause, worn, at_s, letter):
        known = self.known[cause, worn.id]
        before = max((each for each in known if each < at_s), default=-1e18)
        after = min((each for each in known if each > at_s), default=1e18)
        others = [at for at, each in self.beating[worn.id].items() if each != letter]
        return after - before <= JOINED_S or any(
            high - low <= JOINED_S and not any(low < at < high for at in others)
            for low, high in ((before, at_s), (at_s, after))
        )

    def lift_shelf(self, cause, now_s):
        if self.shelved_until.pop(cause, None) and cause in self.unanswered_since:
            self.unanswered_since[cause] = now_s


class Shift:
    def __init__(self, bench, seed):
        self.bench, self.db, self.chance, self.model = bench, bench.db, random.Random(seed), Model()
        self.patients = [bench.patient(), bench.patient()]
        self.shirts = [bench.shirt(self.patients[n]) for n in (0, 0, 1)]
        self.contacts = [bench.contact(p, step) for p in self.patients for step in (1, 2)]
        self.backlog = []
        self.checked = 0

    def measure(self):
        """Every shirt goes on. Its windows come now, later or never."""
        count, start_s = self.chance.choice((1, 1, 2, 4, 9)), self.bench.now_s
        self.bench.now_s += 10 * count
        for worn in self.shirts:
            mix = self.chance.choice((".", ".", "A", "F", "FFA", "F.", "A. ", "Tf.", "TF", "F~o "))
            chunk = (worn, start_s, "".join(self.chance.choices(mix, k=count)))
            fate = self.chance.random()
            if fate < 0.6:
                self._deliver(*chunk)
            elif fate < 0.9:
                self.backlog.append(chunk)

    def catch_up(self):
        if self.backlog:
            self._deliver(*self.backlog.pop(self.chance.randrange(len(self.backlog))))

    def _deliver(self, worn, start_s, letters):
        self.bench.deliver(worn, start_s, letters)
        rules = compiled.for_patient(self.db, worn.patient_id).by_name
        priorities = {name: rule.pattern.priority for name, rule in rules.items()}
        standbys = self.db.scalars(sa.select(Standby).filter_by(patient_id=worn.patient_id)).all()

        def is_on_standby(at_s):
            if worn.patient_id not in self.patients:
                return True  # A shirt that nobody is known to wear.
            return any(s.since.timestamp() <= at_s < s.until.timestamp() for s in standbys)

        self.model.take(worn, start_s, letters, priorities, is_on_standby, self.bench.now_s)

    def wait(self):
        self.bench.now_s += self.chance.choice((30, 100, 310))

    def acknowledge(self):
        if alarm := self._alarm(open=True):
            waiting = [a for a in self.bench.alarms(alarm.patient_id) if not a.acknowledged]
            whole = self.chance.random() < 0.6
            shown = [a for a in waiting if a is alarm or (whole and a.event_id == alarm.event_id)]
            self.bench.acknowledge(alarm, event=whole)
            for each in shown:
                if each is alarm or not each.shelved:
                    self.model.unanswered_since.pop((each.patient_id, each.pattern), None)

    def shelve(self):
        if alarm := self._alarm(open=True):
            minutes = self.chance.choice((1, 4, 20))
            self.bench.shelve(alarm, minutes)
            until_s = self.bench.now_s + 60 * minutes
            self.model.shelved_until[alarm.patient_id, alarm.pattern] = until_s

    def unshelve(self):
        if self.model.shelved_until:
            cause = self.chance.choice(list(self.model.shelved_until))
            self.bench.unshelve(self._alarm(patient_id=cause[0], pattern=cause[1]))
            self.model.lift_shelf(cause, self.bench.now_s)

    def reassign(self):
        device_id = self.chance.choice(self.shirts).device_id
        change_device.hand_on(self.db, device_id, self.chance.choice(self.patients), NURSE)

    def discharge(self):
        patient = self.db.get_one(Patient, self.chance.choice(self.patients))
        if any(cause[0] == patient.id for cause in self.model.unanswered_since):
            with pytest.raises(Conflict):
                discharge(self.db, patient, NURSE)
        elif not self.bench.alarms(patient.id, priority="high", acknowledged_at=None):
            discharge(self.db, patient, NURSE)
            assert self.bench.alarms(patient.id, open=True) == []
            patients.readmit(self.db, patient.id, NURSE)

    def stand_by(self):
        given = StandbyIn(minutes=self.chance.choice((1, 5)))
        stand_by.begin(self.db, self.chance.choice(self.patients), given, NURSE)

    def change_contacts(self):
        self.db.delete(self.contacts.pop(self.chance.randrange(len(self.contacts))))
        added = self.bench.contact(self.chance.choice(self.patients), self.chance.randint(1, 3))
        self.contacts.append(added)

    def change_patterns(self):
        name = self.chance.choice(list(ARRESTS.values()))
        if self.chance.random() < 0.5:
            kept = [p for p in defaults.patterns() if p.name != name or self.chance.random() < 0.5]
            version = rulesets.create(self.db, RulesetIn(patterns=kept), NURSE)
            change_patterns.activate(self.db, version.id, None, NURSE)
        elif name in compiled.general(self.db, compiled.active_id(self.db)).by_name:
            priority = self.chance.choice(("medium", "high"))
            given = OverrideIn(pattern=name, priority=priority, reason="Trial")
            change_patterns.override(self.db, self.chance.choice(self.patients), given, NURSE)

    def _alarm(self, **wanted):
        theirs = {*self.patients, *(worn.patient_id for worn in self.shirts)}
        query = sa.select(Alarm).filter_by(**wanted)
        query = query if "patient_id" in wanted else query.where(Alarm.patient_id.in_(theirs))
        found = self.db.scalars(query.order_by(Alarm.raised_at)).all()
        return self.chance.choice(found) if found else None

    def check(self):
        self.shirts = [self.bench.worn(worn.device_id) for worn in self.shirts]
        self.bench.wait(0)
        now_s = self.bench.now_s
        for cause in [c for c, until_s in self.model.shelved_until.items() if until_s <= now_s]:
            self.model.lift_shelf(cause, now_s)
        theirs = {*self.patients, *(cause[0] for cause in self.model.unanswered_since)}
        alarms = [alarm for each in theirs for alarm in self.bench.alarms(each, open=True)]
        leads = Counter(alarm.event_id for alarm in alarms if alarm.leads)
        assert leads == dict.fromkeys({alarm.event_id for alarm in alarms}, 1)

        pages = {contact: self.bench.pages(contact) for contact in self.contacts}
        by_cause = {(alarm.patient_id, alarm.pattern): alarm for alarm in alarms}
        for cause, since_s in self.model.unanswered_since.items():
            alarm = by_cause[cause]
            assert (alarm.priority, alarm.acknowledged) == ("high", False)
            if cause not in self.model.shelved_until:
                assert not alarm.shelved
                assert alarm.unanswered_since.timestamp() < since_s + 1
                self._check_told(alarm, alarms, pages, now_s - since_s)
                self.checked += 1

    def _check_told(self, alarm, alarms, pages, waited_s):
        contacts = [contact for contact in pages if contact.patient_id == alarm.patient_id]
        steps = sorted({contact.step for contact in contacts})
        reached = steps[: 1 + int(waited_s // ESCALATE_AFTER_S)]
        event = [each for each in alarms if each.event_id == alarm.event_id]
        since = min(each.unanswered_since for each in event if each.unanswered_since)
        for contact in (each for each in contacts if each.step in reached):
            recent = [page for page in pages[contact] if page.created_at >= since]
            assert alarm.event_id in {self.db.get(Alarm, p.alarm_id).event_id for p in recent}


WEIGHTS = {
    Shift.measure: 12,
    Shift.catch_up: 8,
    Shift.acknowledge: 16,
    Shift.wait: 2,
    Shift.shelve: 2,
    Shift.unshelve: 1.5,
    Shift.reassign: 1,
    Shift.discharge: 1,
    Shift.stand_by: 1,
    Shift.change_contacts: 1,
    Shift.change_patterns: 1,
}


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(int(os.environ.get("ALARM_MODEL_SEEDS", "4"))))
def test_every_high_episode_is_held_or_seen_or_calling_and_escalating(bench, seed):
    shift = Shift(bench, seed)
    for step in shift.chance.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS):
        step(shift)
        shift.check()
    assert shift.checked > 0
