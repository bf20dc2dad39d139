"""Which people are set aside. Every split here was fixed before anything was fitted."""

from pathlib import Path

from benchmarks.recordings import records

FOLDS = 3
_FOR_THRESHOLDS = ("belt13", "shirt01", "shirt04", "shirt05", "shirt11", "shirt17", "p02", "p04")


def fold(path: Path) -> int:
    """The fold of cross-validation that holds this record's person."""
    name = path.parent.name
    if name == "cinc2015":
        # Neighbouring numbers are often one patient.
        return int(path.name[1:4]) // 50 % FOLDS
    if name == "exercise":
        wearers = sorted({other.name.partition("_")[0] for other in records(name)})
        return wearers.index(path.name.partition("_")[0]) % FOLDS
    if name.startswith("nstdb"):
        return fold(path.parent.with_name("mitdb") / path.name[:3])
    return records(name).index(path) % FOLDS


def in_motion(*, sets_thresholds: bool) -> list[Path]:
    """The half of `shirt` and `electrodes` that thresholds were set on, or the other half.

    No weights are fitted to either half. `shirt` has two wearers, one with ten of its twelve
    records, so its halves take every other record of each.
    """
    paths = records("shirt") + records("electrodes")
    return [p for p in paths if (p.name.partition("_")[0] in _FOR_THRESHOLDS) == sets_thresholds]
