"""The ECG engine on real recordings, with the networks that ship.

Those were fitted to every set here but `shirt` and `electrodes`, so only the first table is of
people that they never saw. `python -m benchmarks.training rhythm --validate FOLDER` prints the
others from networks that did not see the person scored: quote those.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path

import numpy as np

from app.sensors.ecg import SENSOR
from app.sensors.spec import Block, Trace
from app.signals._arrays import FloatArray
from app.signals.ecg import detect_beats
from app.signals.rhythm import find_episodes
from app.signals.rhythm._watch import Watcher
from benchmarks import people
from benchmarks import rhythm_scores as scores
from benchmarks.recordings import records
from benchmarks.rhythm_references import first_channel
from benchmarks.tables import show

Records = Callable[[str], Iterable[Path]]
_FALSE = ("Hours", "Asystole", "VT", "VF", "Unreadable, % of time")


def main() -> None:
    show(
        "False arrests in motion, on people and hardware that no weights were fitted to",
        ("`shirt` and `electrodes`", *_FALSE),
        (
            ("The half that set thresholds", *_false(people.in_motion(sets_thresholds=True))),
            ("The other half", *_false(people.in_motion(sets_thresholds=False))),
        ),
    )
    show_accuracy(records)
    show("Cost", ("Work", "CPU time, ms", "Times `detect_beats` alone", "Peak memory, MB"), _cost())


def show_accuracy(each: Records) -> None:
    names = ("exercise", "nsrdb", "nstdb", "noise", "mitdb", "svdb")
    show("False arrests", ("Set", *_FALSE), ((name, *_false(each(name))) for name in names))
    show(
        "Arrests, from signal that ends",
        ("Episodes", "Count", "Found in 8 s", "In 10 s", "Median delay, s"),
        (
            (name, len(found), *(sum(d <= s for d in found) for s in (8, 10)), np.median(found))
            for name, found in _delays(each)
        ),
    )
    alarms = list(scores.challenge_alarms(each("cinc2015")))
    show(
        "The alarms of `cinc2015`",
        ("Kind", "Alarms", "Score", "Sensitivity, %", "Specificity, %"),
        (
            (kind, len(own), *scores.challenge_score(own))
            for kind in ("All", *sorted({alarm[1] for alarm in alarms}))
            if (own := [alarm for alarm in alarms if kind in ("All", alarm[1])])
        ),
    )
    cover = [row[2:] for row in scores.lethal_cover(each("vfdb"))]
    long, short = ([share for s, share in cover if (s >= 30) == k] for k in (True, False))
    show(
        "Lethal rhythms in `vfdb`",
        ("Length", "Count", "Found", "Covered for 70 % of their time"),
        (
            (name, len(own), sum(share > 0 for share in own), sum(share >= 0.7 for share in own))
            for name, own in (("30 s or more", long), ("4 to 30 s", short))
        ),
    )
    show(
        "Beat classes",
        ("Set", "V sensitivity, %", "V predictivity, %", "S sensitivity, %", "S predictivity, %"),
        (
            (name, *scores.class_scores(pairs, "V"), *scores.class_scores(pairs, "S"))
            for name in ("svdb", "mitdb")
            if (pairs := scores.beat_classes(each(name)))
        ),
    )
    show(
        "Time in atrial fibrillation",
        ("Set", "From", "Sensitivity, %", "Specificity, %", "Positive predictivity, %"),
        (
            (name, "the signal" if signal else "beat times", *scores.af_time(each(name), signal))
            for name, signal in (("afdb", False), ("mitdb", False), ("mitdb", True), ("svdb", True))
        ),
    )
    show(
        "AF on the strips of 30 s or more in `cinc2017`",
        ("F1", "Sensitivity, %", "Positive predictivity, %"),
        [scores.af_strips(each("cinc2017"))],
    )
    show(
        "Heart rate in 10 s windows",
        ("Set", "Given a rate, %", "Of those, over 5 bpm wrong, %", "With no quality check, %"),
        ((name, *scores.rate_scores(each(name))) for name in ("mitdb", "nstdb")),
    )


def node_delay_s(before: FloatArray, after: FloatArray, fs: float, reason: str) -> float:
    watcher = Watcher(fs)
    watcher.feed(before)
    seconds = after[: 10 * round(fs)].reshape(10, -1)
    return next((n for n, x in enumerate(seconds, 1) if watcher.feed(x) == reason), np.inf)


def _false(paths: Iterable[Path]) -> tuple[float, ...]:
    found = scores.false_arrests(paths)
    return found.hours, *map(found.count, scores.LETHAL), found.unreadable_percent


def _delays(each: Records) -> Iterator[tuple[str, list[float]]]:
    yield "VF in `cudb`", [scores.delay_s(*s, "vf", "vt") for s in scores.vf_onsets(each("cudb"))]
    yield (
        "The same, with nothing before it",
        [scores.delay_s(x[:0], x, fs, "vf", "vt") for _, x, fs in scores.vf_onsets(each("cudb"))],
    )
    yield (
        "The same, after a minute of running",
        [scores.delay_s(*s, "vf", "vt") for s in scores.vf_after_running(each("cudb"))],
    )
    yield (
        "The same, by the node",
        [node_delay_s(*s, "suspected VF or VT") for s in scores.vf_onsets(each("cudb"))],
    )
    yield (
        "Asystole spliced into `mitdb`",
        [scores.delay_s(*s, "asystole") for s in scores.asystole_onsets(each("mitdb"))],
    )
    yield (
        "The same, by the node",
        [node_delay_s(*s, "pause") for s in scores.asystole_onsets(each("mitdb"))],
    )


def _cost() -> Iterator[tuple[str, float, float, float]]:
    x, fs = first_channel(records("nsrdb")[0])
    day, block, hour = (np.resize(x, round(s * fs)) for s in (86_400, 135, 3600))
    minute = Block({"ecg": Trace(block[None], fs, -SENSOR.before_s)})
    for name, signal, work in (
        ("One minute with its margins", block, lambda: SENSOR.analyse(minute)),
        ("`find_episodes` on 24 h", day, lambda: find_episodes(day, fs)),
        ("The node's watcher for 1 h", hour, lambda: Watcher(fs).feed(hour)),
    ):
        cpu_s = _least_cpu_s(work)
        alone_s = _least_cpu_s(lambda signal=signal: detect_beats(signal, fs))
        tracemalloc.start()
        work()
        peak_mb = tracemalloc.get_traced_memory()[1] / 1e6
        tracemalloc.stop()
        yield name, 1000 * cpu_s, cpu_s / alone_s, peak_mb


def _least_cpu_s(work: Callable[[], object]) -> float:
    spent: list[float] = []
    while len(spent) < 3 or sum(spent) < 0.5:
        start = time.process_time()
        work()
        spent.append(time.process_time() - start)
    return min(spent)
