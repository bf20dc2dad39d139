"""The records, leads and cuts that are used of each PhysioNet set."""

import csv
import re
import shutil
from pathlib import Path

import wfdb
from scipy.io import loadmat

from benchmarks.inputs import references
from benchmarks.inputs.download import BadDownload, Download, copy
from benchmarks.inputs.writing import write_ecg

MITDB = (
    101, 102, 106, 107, 108, 109, 112, 114, 115, 116, 118, 119, 122, 124, 201, 203, 205, 207, 208,
    209, 215, 220, 223, 230,
)  # fmt: skip
SVDB = (*range(800, 813, 2), *range(821, 830, 2), *range(841, 894, 2))
VFDB = (419, 421, 423, 425, 427, 429, 602, 607, 610, 612, 615)
AFDB = (735, 4015, 4048, 4746, 4936, 5121, 6426, 6995, 7859, 7910, 8219, 8405, 8455)
NSRDB = (16265, 16272, 16420, 17052, 19088, 19830)
BIDMC = tuple(range(1, 54, 2))
CINC2016A = (
    *range(1, 34, 8), *range(45, 110, 8), *range(121, 226, 8), *range(237, 406, 8),
)  # fmt: skip

_NSRDB_SAMPLES = 1_000_000
_BIDMC_CHANNELS = ("RESP", "PLETH", "II", "ABP", "ART")
_CINC2017_EIGHTHS = {"N": (0,), "O": (0, 2), "A": (0, 2, 4, 6), "~": (0, 2, 4, 6)}
"""For each label, the remainders by 8 of the records' numbers that are kept."""


def mitdb(download: Download, to: Path) -> None:
    for number in MITDB:
        copy(download.record(str(number)), "hea dat atr", to)


def svdb(download: Download, to: Path) -> None:
    for number in SVDB:
        copy(download.record(str(number)), "hea dat atr", to)


def vfdb(download: Download, to: Path) -> None:
    for number in VFDB:
        copy(download.record(str(number)), "hea dat atr", to)


def cudb(download: Download, to: Path) -> None:
    for number in range(1, 36, 2):
        copy(download.record(f"cu{number:02}"), "hea dat atr", to)


def afdb(download: Download, to: Path) -> None:
    for number in AFDB:
        copy(download.record(f"{number:05}"), "hea qrs atr", to)


def nsrdb(download: Download, to: Path) -> None:
    """The first million samples, under the names that Wang and others give them."""
    for number in NSRDB:
        path = download.record(str(number))
        record = wfdb.rdrecord(path, sampto=_NSRDB_SAMPLES)
        write_ecg(to / f"{number}m", record.p_signal, record.fs, 200, ("ECG1", "ECG2"))
        marks = wfdb.rdann(str(path), "atr", sampto=_NSRDB_SAMPLES - 1)
        wfdb.wrann(
            f"{number}m", "atr", marks.sample, marks.symbol, marks.subtype, write_dir=str(to)
        )


def nstdb(download: Download, to: Path) -> None:
    for name in (f"{number}e{db:02}" for number in (118, 119) for db in (0, 6, 12)):
        record = wfdb.rdrecord(path := download.record(name), channels=[0])
        write_ecg(to / name, record.p_signal, record.fs, 200, record.sig_name, record.comments)
        copy(path, "atr", to)


def noise(download: Download, to: Path) -> None:
    for name in ("bw", "em", "ma"):
        record = wfdb.rdrecord(download.record(name), channels=[0])
        write_ecg(to / name, record.p_signal, record.fs, 200, ("noise",))


def bidmc(download: Download, to: Path) -> None:
    for number in BIDMC:
        name = f"bidmc{number:02}"
        record = wfdb.rdrecord(download.record(name))
        # The published names end in a comma.
        names = [channel.strip(", ") for channel in record.sig_name]
        kept = [names.index(channel) for channel in _BIDMC_CHANNELS if channel in names]
        wfdb.wrsamp(
            name,
            record.fs,
            units=[record.units[k] for k in kept],
            sig_name=[names[k] for k in kept],
            p_signal=record.p_signal[:, kept],
            fmt=["16"] * len(kept),
            write_dir=str(to),
        )
        for table in ("Breaths", "Numerics"):
            published = download.file(f"bidmc_{number:02}_{table}.csv")
            shutil.copyfile(published, to / f"{name}_{table.lower()}.csv")
    references.bidmc(to).to_csv(to / "heart_rate_30s.csv", index=False)


def cinc2016a(download: Download, to: Path) -> None:
    for number in CINC2016A:
        # The validation set repeats these names, without the ECG.
        copy(download.record(f"training-a/a{number:04}"), "hea dat wav", to)
    references.cinc2016a(to).to_csv(to / "heart_rate_10s.csv", index=False)


def cinc2015(download: Download, to: Path) -> None:
    """Both ECG leads from 180 s on, so the monitor alarms at 120 s."""
    for header in download.files("[abftv][0-9][0-9][0-9][ls].hea"):
        # Neighbouring numbers are often one patient, so whole runs are kept or left out.
        if int(header.name[1:4]) % 50 < 25:
            record = wfdb.rdrecord(header.with_suffix(""), sampfrom=180 * 250, channels=[0, 1])
            write_ecg(
                to / header.stem, record.p_signal, 250, 1000, record.sig_name, record.comments
            )


def cinc2017(download: Download, to: Path) -> None:
    with download.file("training2017/REFERENCE.csv").open(encoding="utf-8") as file:
        labels = dict(filter(None, csv.reader(file)))
    for name, label in labels.items():
        if int(name[1:]) % 8 in _CINC2017_EIGHTHS[label]:
            microvolts = loadmat(download.file(f"training2017/{name}.mat"))["val"][0]
            write_ecg(to / name, microvolts / 1000, 300, 1000, comments=[label])


def ludb(download: Download, to: Path) -> None:
    for header in download.files("[0-9]*.hea"):
        record = wfdb.rdrecord(path := header.with_suffix(""), channel_names=["ii", "v5"])
        write_ecg(to / path.name, record.p_signal, 500, 1000, record.sig_name, record.comments)
        copy(path, "ii v5", to)


def chapman(download: Download, to: Path) -> None:
    """Leads II and V5 of three in four of the first 1,000 records, with diagnoses in words."""
    with download.file("ConditionNames_SNOMED-CT.csv").open(encoding="utf-8-sig") as file:
        # Several names share a code, and the first is the most general.
        names = {row[2]: row[1] for row in reversed(list(filter(None, csv.reader(file))))}
    for k, header in enumerate(download.files("JS*.hea")[:1000]):
        if k % 4:
            if not (codes := re.search(r"Dx: *([\d,]+)", header.read_text(encoding="utf-8"))):
                raise BadDownload(f"{header} names no diagnosis")
            diagnoses = [names.get(code, f"SNOMED {code}") for code in codes[1].split(",")]
            microvolts = loadmat(header.with_suffix(".mat"))["val"][[1, 10]].T
            write_ecg(to / header.stem, microvolts / 1000, 500, 200, ("II", "V5"), diagnoses)


def exercise(download: Download, to: Path) -> None:
    """The chest ECG of all but the first person."""
    for header in download.files("s[2-9]_*.hea"):
        record = wfdb.rdrecord(header.with_suffix(""), channel_names=["chest_ecg"])
        write_ecg(to / header.stem, record.p_signal, record.fs, 1000)
