"""A public record under review. Its cardiologists' labels stand in for the reviewer's eye."""

import numpy as np
import wfdb

from benchmarks.scoring import BEAT_SYMBOLS, WINDOW_S, match
from tests.review.recorded import T
from tests.stack import stamp

VENTRICULAR, UNSCORED = list("VEr"), list("F/fQ?")


class Reference:
    def __init__(self, review, record):
        """Uploads the record, to be analysed on its first lead."""
        header, marks = wfdb.rdheader(str(record)), wfdb.rdann(str(record), "atr")
        files = {record.with_name(name) for name in (f"{record.name}.hea", *header.file_name)}
        self.recording = review.upload(files, start=stamp(T), channel="1")
        self.review, self.span = review, (T, T + header.sig_len / header.fs)
        beats = np.isin(marks.symbol, list(BEAT_SYMBOLS))
        self.times_s, self.symbols = (
            T + marks.sample[beats] / header.fs,
            np.array(marks.symbol)[beats],
        )
        self.count = int(np.isin(self.symbols, VENTRICULAR).sum())

    def _beats(self, **params):
        """The labels of the review's beats, and the reference's symbols for them; x for none."""
        beats = self.review.get("review/beats", **params)
        times_s = beats["start_s"] + np.array(beats["times_ms"]) / 1000
        theirs, ours = match(self.times_s, times_s, WINDOW_S)
        symbols = np.full(len(times_s), "x")
        symbols[ours] = self.symbols[theirs]
        return np.array(list(beats["labels"])), symbols

    def wrong(self):
        """Ventricular beats that are missed or labelled otherwise, and others labelled V."""
        labels, symbols = self._beats()
        called = symbols[labels == "V"]
        right = np.isin(called, VENTRICULAR).sum()
        return int(self.count - right + (~np.isin(called, VENTRICULAR + UNSCORED)).sum())

    def mends(self):
        """The groups that are mostly wrong about V, each with a better label; worst first."""
        found = []
        for group in self.review.items("review/groups"):
            _, symbols = self._beats(group=group["id"])
            lead = (
                np.isin(symbols, VENTRICULAR).sum()
                - (~np.isin(symbols, VENTRICULAR + UNSCORED)).sum()
            )
            gain, label = (-lead, "N") if group["label"] == "V" else (lead, "V")
            if gain > 0:
                found.append((gain, group["id"], label))
        return [(group, label) for _, group, label in sorted(found, reverse=True)]
