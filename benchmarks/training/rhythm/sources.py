"""The public recordings as labelled strips. Where a set has no beat marks, the beats on which two
detections agree stand in for them: those are model-labelled."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import wfdb
from scipy import signal

from app.signals._intervals import running_median
from app.signals._stretches import runs
from app.signals.ecg import detect_beats
from benchmarks import people, recordings, scoring
from benchmarks import rhythm_references as references
from benchmarks.training.beats_excerpts import NOISE_MINUTES
from benchmarks.training.rhythm.strips import (
    ANY_BEAT,
    ANY_STATE,
    CELL,
    FS,
    OTHER,
    PACED,
    SOMEWHERE_VT,
    STILL,
    VF,
    VT,
    N,
    S,
    Strip,
    V,
    blank,
    cells_of,
)

SETS = (
    "mitdb", "svdb", "nsrdb", "cudb", "vfdb", "cinc2015", "cinc2017", "chapman", "ludb", "bidmc",
    "exercise",
)  # fmt: skip
"""With `noise`, and `afdb` for the intervals, these are all that shape the weights."""
BEFORE, AFTER = 90, 150
"""Samples of a single beat's shape on either side of its mark."""

_TAPER = signal.windows.tukey(120)
_KINDS = {"F": N | V, "f": N | PACED, "/": PACED, "Q": ANY_BEAT, "?": ANY_BEAT}
_KINDS |= dict.fromkeys("NLRBej", N) | dict.fromkeys("AaJSn", S) | dict.fromkeys("VEr", V)


@dataclass(eq=False)
class Record:
    name: str
    fold: int
    leads: list[Strip]
    """All with the same cells and beats."""
    note: str = ""
    events_s: np.ndarray = field(default_factory=lambda: np.empty(0))
    """Times worth seeing more often than chance would show them."""
    shapes: dict[int, list[np.ndarray]] = field(default_factory=dict)
    """Single beats by kind, each as leads by samples."""


@dataclass
class Sources:
    records: dict[str, list[Record]]
    artefact: dict[str, list[tuple[int, np.ndarray]]]
    """Real noise with an RMS of 1, each piece with the fold of its wearer."""
    left_out: int | None = None

    def without(self, fold: int | None) -> "Sources":
        return Sources(
            {name: [r for r in own if r.fold != fold] for name, own in self.records.items()},
            {name: [a for a in own if a[0] != fold] for name, own in self.artefact.items()},
            fold,
        )


def gather() -> Sources:
    rng = np.random.default_rng(0)
    records = {name: [_read(path) for path in recordings.records(name)] for name in SETS}
    artefact = defaultdict(list)
    for name, own in records.items():
        for record in own:
            record.shapes = _shapes(record, rng)
            if name == "exercise" or record.note in ("~", "False alarm"):
                artefact[name] += [(record.fold, piece) for piece in _artefact(record, name)]
    for path in recordings.records("noise"):
        for x in _leads(wfdb.rdrecord(path), ()):
            pieces = (x[a * 60 * FS : b * 60 * FS] for a, b in NOISE_MINUTES)
            artefact[path.name] += [(-1, _unit(piece)) for piece in pieces]
    return Sources(records, dict(artefact))


def _read(path: Path) -> Record:
    name, stored = path.parent.name, wfdb.rdrecord(path)
    leads = _leads(stored, ("II",) if name == "bidmc" else ())
    strip = blank(len(leads[0]) / FS)
    record = Record(path.name, people.fold(path), [], (stored.comments or [""])[-1])
    cells, comments = strip.cells, " ".join(stored.comments).lower()
    if name in ("mitdb", "svdb", "nsrdb"):
        beats_s, kinds = _marked(path, cells, record)
    else:
        beats_s, kinds = _agreed(leads, cells)
    if name in ("cudb", "vfdb"):
        _lethal(path, cells, record, beats_s, kinds)
    elif name == "cinc2015":
        _alarmed(*stored.comments, cells)
    elif name == "cinc2017":
        cells["af"] = record.note == "A"
        cells["beats_known"] &= record.note != "~"
        kinds &= {"N": N, "A": N | V}.get(record.note, N | S | V)
    elif name in ("chapman", "ludb"):
        cells["af"] = -1 if "flutter" in comments else "atrial fibrillation" in comments
        paced = "ventricular pacing" in comments
        ectopic = any(word in comments for word in ("premature", "extrasystole", "escape"))
        kinds[:] = (
            np.where(kinds == ANY_BEAT, ANY_BEAT, PACED) if paced else kinds & ~np.uint8(PACED)
        )
        if not (paced or ectopic or "flutter" in comments):
            kinds[:] = N
    elif name == "exercise":
        cells["af"], kinds[:] = 0, N
    gaps = np.flatnonzero(np.isnan(stored.p_signal[:, 0])) / stored.fs
    cells["beats_known"][np.minimum(gaps * FS // CELL, len(cells) - 1).astype(int)] = False
    record.leads = [Strip(x, beats_s, kinds, cells) for x in leads]
    return record


def _leads(stored: wfdb.Record, wanted: tuple[str, ...]) -> list[np.ndarray]:
    leads = []
    for name, x in zip(stored.sig_name, stored.p_signal.T, strict=True):
        held = np.flatnonzero(np.isfinite(x))
        if held.size and (not wanted or name.strip(", ") in wanted):
            x = np.interp(np.arange(len(x)), held, x[held])
            x = signal.resample_poly(x - x.mean(), FS, round(stored.fs), padtype="line")
            leads.append(x[: len(x) // CELL * CELL].astype(np.float32))
    return leads


def _marked(path: Path, cells: np.ndarray, record: Record) -> tuple[np.ndarray, np.ndarray]:
    """Labels from cardiologists' beats and rhythms."""
    marks = references.read(path)
    beats_s, kinds = marks.beats_s, np.array([_KINDS[s] for s in marks.symbols], np.uint8)
    cells["af"] = 0
    for rhythm, af in (("AFIB", 1), ("AFL", -1)):
        for span in marks.rhythms[rhythm]:
            cells["af"][cells_of(*span)] = af
    if path.parent.name == "svdb":
        # `svdb` marks no rhythms, and holds AF: uneven intervals between beats marked normal.
        normal = np.flatnonzero((kinds[2:] == N) & (kinds[1:-1] == N) & (kinds[:-2] == N))
        steps = np.abs(np.diff(np.log(np.diff(beats_s))))[normal]
        for k in normal[running_median(steps, 21) > 0.06]:
            cells["af"][cells_of(beats_s[k] - 5, beats_s[k] + 5)] = -1
    for first, last in runs(kinds == V):
        if last - first >= 3 and np.diff(beats_s[first:last]).mean() < 0.65:
            sure = last - first >= 5 and np.diff(beats_s[first:last]).mean() < 0.58
            run = cells_of(beats_s[first] - 0.1, beats_s[last - 1] + 0.2)
            cells["state"][run] = VT if sure else VT | OTHER
    for span in marks.rhythms["VF"]:
        cells[cells_of(*span)] = (VF | VT, -1, False)
    for k in np.flatnonzero(np.diff(beats_s) > 2.5):
        unmarked = cells[cells_of(beats_s[k] + 0.2, beats_s[k + 1] - 0.2)]
        unmarked["state"] |= np.where(unmarked["state"] == OTHER, STILL, 0).astype(np.uint8)
        unmarked["beats_known"] = False
    in_vt = np.flatnonzero(cells["state"] & VT) * CELL / FS
    record.events_s = np.r_[beats_s[kinds == V], beats_s[kinds == S], in_vt[::4]]
    return beats_s, kinds


def _agreed(leads: list[np.ndarray], cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Beats found in both leads, or by two methods. One of the usual shape is not ventricular."""
    ours = detect_beats(leads[0], FS)
    other = detect_beats(leads[1], FS) if len(leads) > 1 else detect_beats(leads[0], FS, "mwqrs")
    paired = scoring.match(ours, other, 0.1 * FS)
    for at_s in np.r_[np.delete(ours, paired[0]), np.delete(other, paired[1])] / FS:
        cells["beats_known"][cells_of(at_s - 0.5, at_s + 0.5)] = False
    edges_s = np.r_[0, ours, len(leads[0])] / FS
    for k in np.flatnonzero(np.diff(edges_s) > 2):
        cells["beats_known"][cells_of(edges_s[k] + 0.2, edges_s[k + 1] - 0.2)] = False
    cells["beats_known"][:4] = cells["beats_known"][-4:] = False
    kinds = np.full(len(ours), ANY_BEAT, np.uint8)
    if len(ours) > 3:
        shapes = np.diff(leads[0].take(ours[:, None] + np.arange(-24, 32, 2), mode="clip"))
        usual = np.median(shapes, axis=0)
        alike = ((shapes - usual) ** 2).sum(axis=1) < 0.25 * (usual**2).sum()
        rr = np.diff(ours, prepend=2 * ours[0] - ours[1])
        punctual = np.abs(rr / np.median(rr) - 1) < 0.06
        kinds[alike] = np.where(punctual, N | PACED, N | S | PACED)[alike]
    return ours / FS, kinds


def _lethal(
    path: Path, cells: np.ndarray, record: Record, beats_s: np.ndarray, kinds: np.ndarray
) -> None:
    rhythms = references.read(path).rhythms
    # Both sets leave some real runs unmarked, so a fast stretch may be anything.
    for k in np.flatnonzero(beats_s[3:] - beats_s[:-3] < 1.5):
        if (kinds[k : k + 4] == ANY_BEAT).any() or path.parent.name == "cudb":
            cells["state"][cells_of(beats_s[k], beats_s[k + 3])] = OTHER | VT | VF
            kinds[k : k + 4] = ANY_BEAT
    cells["state"][~cells["beats_known"]] = ANY_STATE
    for span in rhythms["NOISE"]:
        cells[cells_of(*span)] = (ANY_STATE, -1, False)
    for span in rhythms["PM"]:
        kinds[references.inside(beats_s, [span])] |= PACED
    onsets_s = []
    states = {"VF": VF, "VFL": VF, "VFIB": VF, "VT": VT | VF, "ASYS": STILL | VF | VT}
    for rhythm, state in states.items():
        for start_s, end_s in rhythms[rhythm]:
            cells[cells_of(start_s - 1, end_s + 1)] = (ANY_STATE, -1, False)
            short = end_s - start_s < 3
            cells["state"][cells_of(start_s + 0.2, end_s - 0.3)] = state | (VT if short else 0)
            if end_s - start_s < 1.8:
                cells["state"][cells_of(start_s, end_s)] = ANY_STATE
            end_s = min(end_s, len(cells) * CELL / FS)
            # The start of an episode matters most, and a long one must not drown the rest.
            count = round(2 * np.sqrt(end_s - start_s))
            onsets_s += list(start_s + (end_s - start_s) * np.linspace(0, 0.97, count) ** 2)
    record.events_s = np.array(onsets_s)


def _alarmed(kind: str, verdict: str, cells: np.ndarray) -> None:
    """The monitor alarmed at 120 s, and experts judged that alarm only."""
    if verdict == "False alarm" or kind == "Tachycardia":
        return
    if kind in ("Asystole", "Bradycardia"):
        cells["state"][~cells["beats_known"]] |= STILL
        return
    cells["state"] = ANY_STATE
    cells["state"][cells_of(104, 121)] = SOMEWHERE_VT
    cells["beats_known"][cells_of(100, 150)] = False


def _shapes(record: Record, rng: np.random.Generator) -> dict[int, list[np.ndarray]]:
    strip = record.leads[0]
    at = np.round(strip.beats_s * FS).astype(int)
    inside = (at > BEFORE) & (at < len(strip.x) - AFTER)
    known = inside & strip.cells["beats_known"].take(at // CELL, mode="clip")
    room_s = np.diff(strip.beats_s, append=0)

    def cut(chosen: np.ndarray) -> np.ndarray:
        around = at[chosen, None] + np.arange(-BEFORE, AFTER)
        return np.stack([lead.x[around] for lead in record.leads], axis=1)

    shapes = {}
    usual = known & (room_s > 0.7) & (np.roll(room_s, 1) > 0.62) & (strip.kinds & V == 0)
    for kind, chosen in (
        (N, usual & (strip.kinds & N > 0)),
        (PACED, usual & (strip.kinds == PACED)),
    ):
        if chosen.sum() >= 4:
            shapes[kind] = [np.median(cut(np.flatnonzero(chosen)[:15]), axis=0)]
    if (chosen := np.flatnonzero(known & (strip.kinds == V) & (room_s > 0.6))).size:
        shapes[V] = list(cut(rng.permutation(chosen)[:30]))
    return shapes


def _artefact(record: Record, name: str) -> Iterator[np.ndarray]:
    """The recording less its average beat, where what is left is mostly noise."""
    high_pass = signal.butter(2, 0.7, "highpass", fs=FS, output="sos")
    for lead in record.leads:
        x = signal.sosfiltfilt(high_pass, lead.x)
        rest, at = x.copy(), detect_beats(x, FS)
        around = at[(at > 40) & (at < len(x) - 80), None] + np.arange(-40, 80)
        for group in np.array_split(around, len(around) // 40 + 1):
            if len(group) > 5:
                usual = np.median(x[group], axis=0)
                for beat in group:
                    rest[beat] -= usual * _TAPER
        starts = range(0, len(x) - 8 * FS, 8 * FS) if name != "cinc2015" else (102 * FS, 112 * FS)
        for start in starts:
            piece = slice(start, start + 12 * FS)
            if rest[piece].std() > max(0.8 * x[piece].std(), 0.02):
                yield _unit(rest[piece])


def _unit(x: np.ndarray) -> np.ndarray:
    seen = signal.sosfiltfilt(signal.butter(2, 0.7, "highpass", fs=FS, output="sos"), x)
    return ((x - x.mean()) / seen.std()).astype(np.float32)
