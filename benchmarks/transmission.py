"""Bytes sent against abnormal episodes delivered, for the protocol of Wang and others and ours."""

import math
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

import numpy as np
import wfdb

from app.alarm_rules.rules import personalise
from app.protocol import frames
from app.protocol.frames import SUMMARY_S, Summary
from app.rfsm import Pattern, Table, compile_patterns
from app.rulesets.presets import PRESETS
from app.sensors.ecg import SENSOR
from app.signals import hrv
from app.signals._arrays import BoolArray
from app.signals.ecg import detect_beats
from benchmarks import people, rhythm_references
from benchmarks.recordings import records
from benchmarks.tables import show
from simulators.nodes import gateway
from simulators.nodes.node import FULL, POWER_SAVING, SHIRT, Extras, Node, Registration
from simulators.scenarios.replay import Replay, Track
from simulators.scenarios.spec import Counts
from tests.stack import Api, Stack

_FS, _GAIN = 128, 200
_DAY_S = 86_400
_ENOUGH_S = 10
_PLOT = Path(__file__).parent.parent / "docs" / "images" / "transmission.svg"
_TABLE_5 = {0: 15.84, 20: 12.67, 40: 9.54, 60: 6.33, 80: 3.176, 100: 0.008}
_SUMMARY_BYTES = len(frames.encode(Summary(0, None, None, None, None)))
_WINDOW_BYTES = len(frames.encode_raw(0, np.zeros(SUMMARY_S * _FS, np.int16)))
_PATTERNS = [Pattern.model_validate(pattern) for pattern in SENSOR.patterns]
_DEFAULTS = compile_patterns(_PATTERNS)


@dataclass
class Sent:
    seconds: BoolArray
    """Whether each second of signal reached the platform."""
    payload: int = 0
    requests: int = 0

    def count(self, size: int, requests: int = 1) -> None:
        self.payload += size
        self.requests += requests


@dataclass
class Score:
    payload: int = 0
    requests: int = 0
    healthy_s: int = 0
    episodes: Counter[str] = field(default_factory=Counter)
    delivered: Counter[str] = field(default_factory=Counter)
    ill_payload: int = 0

    @property
    def share(self) -> float:
        return 100 * self.delivered.total() / self.episodes.total()

    def per_day(self, overhead: float = 0) -> float:
        return (self.payload + overhead * self.requests) * _DAY_S / self.healthy_s


def paper_full(x: Counts) -> Sent:
    """The paper's count of bytes, sent every second as it says."""
    seconds = x.size // _FS
    size = (_WINDOW_BYTES + _SUMMARY_BYTES) * seconds // SUMMARY_S
    return Sent(np.ones(seconds, bool), size, seconds)


def paper_saving(x: Counts, rmssd_ms: float = math.inf) -> Sent:
    """A summary of all intervals, and the whole window if a pattern asks or RMSSD is this high."""
    sent = Sent(np.zeros(x.size // _FS, bool))
    beats_s = (
        detect_beats(np.where(x[0] == frames.MISSING, np.nan, x[0] / _GAIN), _FS, "mwqrs") / _FS
    )
    for start in range(0, len(sent.seconds), SUMMARY_S):
        times = beats_s[(beats_s >= start) & (beats_s < start + SUMMARY_S)]
        found = hrv.time_domain(times, np.diff(times, prepend=np.nan) * 1000)
        sent.count(_SUMMARY_BYTES)
        values = vars(found) | {"heart_rate": found.avnn and 60_000 / found.avnn}
        if not found.rmssd or found.rmssd >= rmssd_ms or "request_raw" in _DEFAULTS.actions(values):
            sent.seconds[start : start + SUMMARY_S] = True
            # Two requests: the command is fetched, and then served.
            sent.count(len(frames.encode_raw(0, x[0, start * _FS :][: SUMMARY_S * _FS])), 2)
    return sent


def ours(
    x: Counts, extras: Extras | None = None, mode: str = POWER_SAVING, table: Table = _DEFAULTS
) -> Sent:
    """The real node, a second at a time."""
    sent = Sent(np.zeros(x.size // _FS, bool))
    node = Node(Registration(SHIRT, mode, _FS, _GAIN), 0, extras)
    node.table = table

    def deliver() -> None:
        while node.outbox:
            batch = node.outbox.batch(0, 128 * 1024)
            sent.count(sum(map(len, batch.frames)))
            for start, end in batch.spans:
                sent.seconds[start:end] = True
            node.outbox.settle(batch)

    for second in range(len(sent.seconds)):
        node.sense((x[:, second * _FS : (second + 1) * _FS],))
        node.report(100 - second // 1500)
        deliver()
    node.finish()
    deliver()
    return sent


def shirt_counts(path: Path, channel: int = 0) -> Counts:
    record = wfdb.rdrecord(path, channels=[channel])
    source = Replay([Track(np.clip(record.p_signal.T, -10, 10), record.fs, _FS, _GAIN)])
    return source.read(0, int(record.sig_len / record.fs))[0]


def score(protocol: Callable[[Counts], Sent], signals: dict[Path, Counts]) -> Score:
    total = Score()
    for path, x in signals.items():
        sent = protocol(x)
        if path.parent.name == "nsrdb":
            total.payload += sent.payload
            total.requests += sent.requests
            total.healthy_s += len(sent.seconds)
            continue
        total.ill_payload += sent.payload
        for kind, spans in rhythm_references.read(path).rhythms.items():
            # VFL is marked a second time as VF.
            for start_s, end_s in [] if kind in ("N", "VFL") else spans:
                held = sent.seconds[int(start_s) : int(min(end_s, len(sent.seconds))) + 1]
                total.episodes[kind] += 1
                total.delivered[kind] += int(held.sum() >= min(_ENOUGH_S, len(held)))
    return total


def _http_overhead() -> int:
    """Bytes of one real exchange with the gateway, beyond its frames."""
    with tempfile.TemporaryDirectory() as folder, Stack(folder) as stack, Api(stack) as api:
        with gateway.connect(stack.url, api.device().token) as http:
            body = frames.encode(Summary(1_700_000_100, 800, 50, 30, 5))
            kind = {"Content-Type": "application/octet-stream"}
            answer = http.post("/ingest", content=body, headers=kind).raise_for_status()
        headers = answer.request.headers.raw + answer.headers.raw
    lines = "POST /api/v1/ingest HTTP/1.1\r\n\r\nHTTP/1.1 202 Accepted\r\n\r\n"
    return len(lines) + sum(len(name + value) + 4 for name, value in headers) + len(answer.content)


def _table_5() -> None:
    full = 288 * (_WINDOW_BYTES + _SUMMARY_BYTES)
    rows = []
    for normal, paper_mib in _TABLE_5.items():
        size = 288 * (_SUMMARY_BYTES + _WINDOW_BYTES * (1 - normal / 100))
        rows.append([normal, str(paper_mib), f"{size / 2**20:.4f}", 15.84 / paper_mib, full / size])
    show(
        "The paper's Table 5, from the sizes of real frames",
        ["Normal windows, %", "Paper, MiB a day", "Here", "Paper, times fewer", "Here"],
        rows,
    )


def _plot(scores: dict[str, Score], overhead: int) -> None:
    import matplotlib

    matplotlib.use("svg")
    matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": "", "font.size": 9})
    from matplotlib import pyplot

    figure, panels = pyplot.subplots(1, 2, figsize=(10, 4), sharey=True, layout="constrained")
    for panel, title, extra in zip(panels, ("Payload", "With HTTP"), (0, overhead), strict=True):
        for who, colour, marker in (("Paper", "#b45309", "s"), ("Ours", "#0369a1", "o")):
            points = [
                (each.per_day(extra) / 1024, each.share, number)
                for number, (name, each) in enumerate(scores.items(), 1)
                if name.startswith(who)
            ]
            panel.plot(*np.array(points)[:, :2].T, marker, color=colour, label=who)
            for x, y, number in points:
                shift = (-10 + 14 * (number % 2), 4) if who == "Ours" else (4, -10)
                panel.annotate(number, (x, y), shift, textcoords="offset points", color=colour)
        panel.set(
            title=title, xscale="log", xlabel="KiB a day from a healthy wearer", ylim=(0, 107)
        )
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("Abnormal episodes delivered, %")
    panels[0].legend(loc="lower right", title="Numbers are the table's rows")
    _PLOT.parent.mkdir(exist_ok=True)
    figure.savefig(_PLOT, metadata={"Date": None, "Creator": None})


PROTOCOLS: dict[str, Callable[[Counts], Sent]] = {
    "Paper: full transmission": paper_full,
    "Paper: default patterns": paper_saving,
    **{f"Paper: also RMSSD ≥ {ms} ms": partial(paper_saving, rmssd_ms=ms) for ms in (100, 50, 30)},
    "Ours: full transmission": partial(ours, extras=Extras(False, False), mode=FULL),
    "Ours: table alone": partial(ours, extras=Extras(False, False)),
    "Ours: table and strips": partial(ours, extras=Extras(urgent_path=False)),
    "Ours: table, strips and urgent path (default)": ours,
}


def _second_channel() -> None:
    paths = records("nsrdb") + records("mitdb")
    signals = {path: shirt_counts(path, 1) for path in paths}
    full, found = score(paper_full, signals), score(PROTOCOLS["Ours: table and strips"], signals)
    show(
        "Table and strips on the second channel, which is often small and noisy",
        [f"Of {full.episodes.total()} `mitdb` episodes, %", "Times fewer payload, `nsrdb`"],
        [[found.share, full.per_day() / found.per_day()]],
    )


def _in_exercise() -> None:
    changes = {c.pattern: c.model_dump(exclude_none=True) for c in PRESETS["exercise"].overrides}
    limits = {"Default": _DEFAULTS, "Exercise": personalise(_PATTERNS, changes).table}
    ill = {path: shirt_counts(path) for name in ("mitdb", "cudb") for path in records(name)}
    halves = [
        [
            shirt_counts(path)
            for path in people.in_motion(sets_thresholds=own)
            if path.parent.name == "shirt"
        ]
        for own in (True, False)
    ]
    show(
        "Times fewer payload than the paper's full transmission, on `shirt`",
        ["Limits", "The half that set thresholds", "The other half", "Episodes delivered, %"],
        (
            [
                name,
                *(
                    sum(paper_full(x).payload for x in half)
                    / sum(ours(x, table=table).payload for x in half)
                    for half in halves
                ),
                score(partial(ours, table=table), ill).share,
            ]
            for name, table in limits.items()
        ),
    )


def main() -> None:
    _table_5()
    paths = [path for name in ("nsrdb", "mitdb", "cudb") for path in records(name)]
    signals = {path: shirt_counts(path) for path in paths}
    overhead = _http_overhead()
    scores = {name: score(protocol, signals) for name, protocol in PROTOCOLS.items()}
    full, *_, default = scores.values()
    show(
        f"Bytes against episodes delivered (HTTP adds {overhead} bytes a request)",
        [
            "",
            "Protocol",
            f"Of {full.episodes.total()} episodes, %",
            "`nsrdb` payload, KiB a day",
            "Times fewer",
            "With HTTP, KiB a day",
            "Times fewer",
            "Times fewer payload, `mitdb` and `cudb`",
        ],
        (
            [
                number,
                name,
                each.share,
                f"{each.per_day() / 1024:,.0f}",
                full.per_day() / each.per_day(),
                f"{each.per_day(overhead) / 1024:,.0f}",
                full.per_day(overhead) / each.per_day(overhead),
                full.ill_payload / each.ill_payload,
            ]
            for number, (name, each) in enumerate(scores.items(), 1)
        ),
    )
    kinds = [kind for kind, _ in full.episodes.most_common()]
    rows = {
        "Annotated": full,
        "Paper: default patterns": scores["Paper: default patterns"],
        "Ours": default,
    }
    show(
        "Episodes delivered, by the annotators' rhythm",
        ["", *kinds],
        ([name, *(each.delivered[kind] for kind in kinds)] for name, each in rows.items()),
    )
    _plot(scores, overhead)
    _second_channel()
    _in_exercise()
