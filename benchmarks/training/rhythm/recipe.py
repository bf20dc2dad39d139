"""The whole recipe, for the networks that ship and for those of cross-validation."""

from collections.abc import Iterator, Sequence
from functools import cache
from pathlib import Path

import torch

from app.signals.rhythm import _network
from benchmarks import people, rhythm
from benchmarks.recordings import records
from benchmarks.training.rhythm import intervals, labels, sources, waveform
from benchmarks.training.rhythm.mixtures import Mixtures

_NETWORKS = {"waveform": waveform, "labels": labels, "intervals": intervals}
_gathered = cache(sources.gather)


def rebuild(names: Sequence[str] | None, seed: int, left_out: int | None = None) -> None:
    torch.set_num_threads(1)
    for name in names or _NETWORKS:
        print(f"{name}, with {'everyone' if left_out is None else f'no one of fold {left_out}'}")
        torch.manual_seed(seed)
        _network.save(name, _NETWORKS[name].train(Mixtures(_gathered().without(left_out), seed)))


def validate(folder: Path, seed: int) -> None:
    """Networks that are in `folder` already are used as they are."""
    for fold in range(people.FOLDS):
        if missing := [n for n in _NETWORKS if not (folder / f"{fold}/{n}.npz").exists()]:
            with _network.weights_in(folder / str(fold)):
                rebuild(missing, seed, fold)

    def held_out(name: str) -> Iterator[Path]:
        """Each record, with the networks that never saw its person in use until the next."""
        for path in records(name):
            with _network.weights_in(folder / str(people.fold(path))):
                yield path

    rhythm.show_accuracy(held_out)
