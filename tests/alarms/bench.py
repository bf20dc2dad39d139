"""The platform's own flows on real Postgres, under a clock that the test moves.

Windows are given in place of signal, so that hours pass in a moment. All of it happens in one
transaction, which the stack's workers never see and which is rolled back.
"""

import time

import sqlalchemy as sa

from app.alarms import service
from app.alarms.models import Alarm
from app.alarms.schemas import Acknowledgement, Shelving
from app.devices import assignments
from app.devices import service as devices
from app.devices.schemas import DeviceIn
from app.flows import process_batch
from app.flows.meet_deadlines import meet_deadlines
from app.flows.write_alarms import writing_alarms
from app.notifications.models import Contact, Notification
from app.notifications.service import escalate_due
from app.observations import measuring
from app.observations.due import Due
from app.observations.windows import Changes, Observed
from app.patients import service as patients
from app.patients.schemas import PatientIn
from app.patients.staff import Person
from app.rulesets import compiled
from app.runtime import clock

NURSE = Person("nurse", "admin")
_CLEAN = {"lead_off_s": 0, "unreadable_s": 0, "vf_s": 0, "vt_s": 0, "pauses": 0}
WINDOWS = {
    ".": _CLEAN | {"heart_rate": 70, "longest_pause_s": 0.9},
    "f": _CLEAN | {"heart_rate": 180, "longest_pause_s": 0.4},
    "b": _CLEAN | {"heart_rate": 32, "longest_pause_s": 1.9},
    "T": _CLEAN | {"heart_rate": 190, "longest_pause_s": 0.4, "vt_s": 8},
    "F": _CLEAN | {"vf_s": 8},
    "A": _CLEAN | {"longest_pause_s": 8},
    "X": _CLEAN | {"vf_s": 14, "longest_pause_s": 5},
    "o": {"lead_off_s": 10, "unreadable_s": 0},
    "~": {"lead_off_s": 0, "unreadable_s": 10},
}
"""A letter for each 10 s: sinus rhythm, fast, bradycardia, VT, VF, asystole, VF that turns into
asystole, lead off and noise."""


class Bench:
    def __init__(self, db, monkeypatch):
        self.db, self._patch = db, monkeypatch
        self.now_s = int(time.time()) // 10 * 10 + 10
        self._readings = 0
        monkeypatch.setattr(clock, "now", self._now)

    def _now(self):
        self._readings += 1  # As on a real clock, what happens later has a later time.
        return clock.at(self.now_s + self._readings * 1e-5)

    def patient(self):
        return patients.create(self.db, PatientIn(name="Simulated", simulated=True), NURSE).id

    def shirt(self, patient_id=None, mode=None):
        """The assignment of a new shirt."""
        given = DeviceIn(patient_id=patient_id or self.patient(), mode=mode)
        return self.worn(devices.enrol(self.db, given, NURSE).id)

    def worn(self, device_id):
        self.db.flush()
        return next(a for a in assignments.of_devices(self.db, [device_id]) if a.is_current)

    def contact(self, patient_id, step=1):
        """Its messages are never committed, and so never sent."""
        fields = {"name": f"Step {step}", "role": "", "url": f"json://127.0.0.1/{self._now()}"}
        contact = Contact(patient_id=patient_id, step=step, min_priority="medium", **fields)
        self.db.add(contact)
        self.db.flush()
        return contact

    def live(self, worn, letters):
        """Each window arrives as it ends."""
        for letter in letters:
            self.now_s += 10
            self.deliver(worn, self.now_s - 10, letter)

    def deliver(self, worn, start_s, letters):
        """These windows arrive now, in one batch. A space is a window that is missing."""
        changes = Changes()
        for n, letter in enumerate(letters):
            if letter != " ":
                window = Observed(worn, 10, start_s + 10 * n, "raw", WINDOWS[letter])
                changes.put(window, None, self.now_s)
        self._patch.setattr(measuring, "measure", lambda *_: changes)
        self.db.flush()
        locked = process_batch.prepare(self.db, [worn])
        version = compiled.active_id(self.db)
        due = Due(worn, int(start_s) // 60 * 60, self.now_s, version, final=False, live_from_s=0)
        process_batch.analyse(self.db, locked, [due])

    def wait(self, seconds):
        self.now_s += seconds
        meet_deadlines(self.db)
        escalate_due(self.db)
        self.db.flush()

    def alarms(self, patient_id, **wanted):
        """The worst first."""
        query = sa.select(Alarm).filter_by(patient_id=patient_id, **wanted)
        return self.db.scalars(query.order_by(Alarm.urgency.desc(), Alarm.leads.desc())).all()

    def pages(self, contact):
        query = sa.select(Notification).filter_by(contact_id=contact.id)
        return self.db.scalars(query.order_by(Notification.created_at)).all()

    def acknowledge(self, alarm, *, event=False, raised_at=None):
        answer = service.acknowledge_event if event else service.acknowledge
        with writing_alarms(self.db) as writer:
            return answer(writer, alarm.id, Acknowledgement(raised_at=raised_at), NURSE)

    def shelve(self, alarm, minutes):
        with writing_alarms(self.db) as writer:
            service.shelve(writer, alarm.id, Shelving(minutes=minutes), NURSE)

    def unshelve(self, alarm):
        with writing_alarms(self.db) as writer:
            service.unshelve(writer, alarm.id, NURSE)
