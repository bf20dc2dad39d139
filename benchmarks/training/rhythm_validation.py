"""The rhythm benchmark's accuracy on records that the networks have not seen.

`python -m benchmarks.training.rhythm_validation` trains both networks three times, each time
without a third of the records, and scores each record with the pair that never saw it. It changes
no file. To finish in five minutes, it gives the waveform network half its usual training.
"""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from unittest.mock import patch

from app.signals.rhythm import _network
from benchmarks.recordings import records
from benchmarks.rhythm import show_accuracy
from benchmarks.training import rhythm_intervals, rhythm_waveform
from benchmarks.training.rhythm_sources import FOLDS

_STEPS = 4000


def validate(folds: Sequence[Mapping[str, _network.Network]]) -> None:
    def unseen(name: str) -> Iterator[Path]:
        for index, path in enumerate(records(name)):
            if name == "nstdb_mixed":  # Each is a record of mitdb with noise added.
                index = [clean.name for clean in records("mitdb")].index(path.name[:3])
            with patch.object(_network, "load", folds[index % FOLDS].__getitem__):
                yield path

    show_accuracy(unseen)


if __name__ == "__main__":
    validate(
        [
            {
                "waveform": rhythm_waveform.train(fold, _STEPS),
                "intervals": rhythm_intervals.train(fold),
            }
            for fold in range(FOLDS)
        ]
    )
