"""How much of real rhythms, and of simulated poor contact, is taken for a strap's poor contact."""

from pathlib import Path

import numpy as np
import wfdb

from app.sensors.strap.contact import garbled
from app.signals._arrays import FloatArray
from benchmarks.recordings import records
from benchmarks.tables import show

_BEATS = list("NLRBAaJSVrFejnE/fQ?")


def _beats_s(record: Path) -> FloatArray:
    marks = wfdb.rdann(str(record), "qrs" if record.parent.name == "afdb" else "atr")
    return np.asarray(np.unique(marks.sample[np.isin(marks.symbol, _BEATS)]) / marks.fs)


def _row(name: str, series: list[FloatArray]) -> list[object]:
    intervals = [np.diff(times_s) for times_s in series]
    marked_s = np.array([rr_s @ garbled(rr_s) for rr_s in intervals])
    whole_s = np.array([rr_s.sum() for rr_s in intervals])
    share, worst = marked_s.sum() / whole_s.sum(), (marked_s / whole_s).max()
    return [name, len(series), 100 * float(share), 100 * float(worst)]


def main() -> None:
    names = ("mitdb", "svdb", "afdb", "nsrdb")
    real = {name: [_beats_s(record) for record in records(name)[1::2]] for name in names}
    rows, chance = [_row(name, series) for name, series in real.items()], np.random.default_rng(0)
    for missed in (15, 30, 45):
        spoiled = [
            np.union1d(
                times_s[chance.random(times_s.size) > missed / 100],
                chance.uniform(0, times_s[-1], times_s.size // 10),
            )
            for times_s in real["nsrdb"]
        ]
        rows.append(_row(f"nsrdb, {missed} % of beats missed and 10 % invented", spoiled))
    show(
        "Time taken for poor contact, in records that set no threshold",
        ["Beats", "Records", "All, %", "The most in one record, %"],
        rows,
    )
