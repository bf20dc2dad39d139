"""Replays corrections on the machine's beats."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from app.corrections import spans
from app.corrections.correction import SAME_BEAT_S, Correction
from app.corrections.record import Labels, Record, between, nearest
from app.signals._arrays import BoolArray, FloatArray, IntArray

ABSENT = " "
"""The label of a beat that was deleted, and the machine's label of one that was added."""
_LABEL_IN = {"vt": "V", "ventricular_run": "V", "svt": "S", "paced": "/"}
_REFRACTORY_S = 0.2


@dataclass
class Edited:
    """Every beat that the machine or a person has named, deleted ones too."""

    times_s: FloatArray
    labels: Labels
    machine_labels: Labels
    changed_by: IntArray
    """The number of the last correction that changed it, or 0."""

    def changed(self, label: str | None = None) -> BoolArray:
        """Those that differ from the machine's; with a label, those that gained or lost it."""
        if label is None:
            return np.asarray(self.labels != self.machine_labels)
        return np.asarray((self.labels == label) != (self.machine_labels == label))

    def name(self, at: IntArray, label: str, by: Correction) -> None:
        at = at[self.labels[at] != label]
        self.labels[at], self.changed_by[at] = label, by.number

    def insert(self, times_s: FloatArray, label: str, by: Correction) -> None:
        if len(times_s):
            at = self.times_s.searchsorted(times_s)
            self.times_s = np.insert(self.times_s, at, times_s)
            self.labels = np.insert(self.labels, at, label)
            self.machine_labels = np.insert(self.machine_labels, at, ABSENT)
            self.changed_by = np.insert(self.changed_by, at, by.number)


def replay(machine: Record, corrections: Sequence[Correction]) -> Edited:
    """Only beats within the record's signal are added."""
    unchanged = np.zeros(len(machine.times_s), np.int64)
    beats = Edited(machine.times_s.copy(), machine.labels.copy(), machine.labels, unchanged)
    for each in corrections:
        if len(each.times_s):
            _on_beats(beats, each, spans.inside(each.times_s, machine.held))
        elif each.action != "mark_artefact":
            _on_episode(beats, each)
    for each in corrections:
        if each.action == "mark_artefact":
            first, last = beats.times_s.searchsorted((each.start_s, each.end_s))
            beats.name(np.arange(first, last), ABSENT, each)
    return beats


def _on_beats(beats: Edited, correction: Correction, held: BoolArray) -> None:
    wanted_s, label = correction.times_s, correction.label or ABSENT
    first, last = beats.times_s.searchsorted((wanted_s[0] - 1, wanted_s[-1] + 1))
    near_s = beats.times_s[first:last]
    at = nearest(near_s, wanted_s, SAME_BEAT_S)
    found, at = at >= 0, first + at[at >= 0]
    deleted = beats.labels[at] == ABSENT
    if correction.action == "add_beat":
        beats.times_s[at[deleted]] = wanted_s[found][deleted]
        beats.name(at, label, correction)
        beats.insert(wanted_s[~found & held], label, correction)
        return
    beats.name(at[~deleted], label, correction)
    # An ectopic beat that a person vouched for stays, though a later analysis misses it. A beat
    # that was only called normal or unknown may have been noise.
    if label in "SV/":
        lost = nearest(near_s, wanted_s, _REFRACTORY_S) < 0
        beats.insert(wanted_s[lost & held], label, correction)


def _on_episode(beats: Edited, correction: Correction) -> None:
    """A run is made of its beats, so they follow what is said of it."""
    own = between(beats.times_s, correction)
    at = np.arange(own.start, own.stop)
    at = at[beats.labels[at] != ABSENT]
    if label := _LABEL_IN.get(correction.denies or ""):
        usual = "Q" if label == "V" and not correction.new_kind else "N"
        beats.name(at[beats.labels[at] == label], correction.label or usual, correction)
    if correction.asserts == "af":
        beats.name(at[beats.labels[at] == "S"], "N", correction)
    elif label := _LABEL_IN.get(correction.asserts or ""):
        if correction.action != "confirm_episode":
            beats.name(at, label, correction)
        elif label != "/":
            beats.name(at[beats.labels[at] == "N"], label, correction)
