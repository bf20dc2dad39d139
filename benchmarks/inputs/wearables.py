"""The recordings that their authors published outside PhysioNet."""

import gzip
import shutil
from pathlib import Path

import numpy as np
import pandas as pd

from app.signals._arrays import FloatArray
from benchmarks.inputs.download import BadDownload, Download
from benchmarks.inputs.writing import write_ecg

SHIRT_SAMPLES = {
    "shirt01": 824_388, "shirt03": 517_418, "shirt04": 690_405, "shirt05": 549_012,
    "shirt07": 149_883, "shirt11": 894_595, "shirt12": 990_001, "belt13": 541_206,
    "shirt15": 420_283, "shirt17": 1_227_037, "belt21": 595_896, "shirt23": 616_324,
}  # fmt: skip
"""The sessions that are used, each known by its length."""
RIDE_STARTS_NS = 599_616_554_640_998_550
"""The strap's clock in the first packet that is used."""

_SHIRT_HZ = 250
_RIDE_PACKETS = 3200
_H10_MAGIC = b"H10 ECG v1.0 binary data"
_ELECTRODES = {"01": "gel", "02": "steel", "03": "textile"}
_ACTIVITIES = {"klud": "rest", "ruky": "arms", "chodza": "walk", "beh": "run", "drepy": "squats"}
_NIGHTS_IN_BED = ("Subject39_1526417507", "Subject39_1526591202", "Subject54_1539288817")


def shirt(download: Download, to: Path) -> None:
    names = {samples: name for name, samples in SHIRT_SAMPLES.items()}
    for path in download.files("Activities/*.txt"):
        lines = path.read_bytes().rpartition(b"EndOfHeader")[2].strip().splitlines()
        if name := names.get(len(lines)):
            counts = np.array([line.split()[0] for line in lines], float)
            write_ecg(to / name, _usual_second_as_1_mv(counts), _SHIRT_HZ, 400)


def _usual_second_as_1_mv(counts: FloatArray) -> FloatArray:
    """The recorder's gain is not published."""
    seconds = counts[: len(counts) // _SHIRT_HZ * _SHIRT_HZ].reshape(-1, _SHIRT_HZ)
    return (counts - np.median(counts)) / np.median(np.ptp(seconds, axis=1))


def electrodes(download: Download, to: Path) -> None:
    """The even-numbered people. The gain is not published: 1,000 counts a mV is assumed."""
    for person in ("02", "04", "06", "08", "10"):
        for code, electrode in _ELECTRODES.items():
            for slovak, activity in _ACTIVITIES.items():
                path = download.file(f"{person}_{code}_{slovak}.csv")
                counts = pd.read_csv(path, sep=";", header=None)[1].to_numpy(float)
                name = f"p{person}_{electrode}_{activity}"
                write_ecg(to / name, (counts - 2048) / 1000, 500, 1000)


def h10(download: Download, to: Path) -> None:
    """Half an hour of a ride's packets, without the length that the logger put before each."""
    data = download.file("hr_data_2023-01-13_11-40-07.bin").read_bytes()
    if not data.startswith(_H10_MAGIC):
        raise BadDownload("the capture does not start as that logger's files do")
    packets, at = [], len(_H10_MAGIC)
    while at < len(data):
        size = int.from_bytes(data[at : at + 4], "little")
        packet, at = data[at + 4 : at + 4 + size], at + 4 + size
        if packet[:1] == b"\0" and int.from_bytes(packet[1:9], "little") >= RIDE_STARTS_NS:
            packets.append(packet)
    if len(packets) < _RIDE_PACKETS:
        raise BadDownload(f"the capture holds {len(packets)} of the ride's {_RIDE_PACKETS} packets")
    (to / "ride.bin").write_bytes(b"".join(packets[:_RIDE_PACKETS]))


def belt(download: Download, to: Path) -> None:
    for name in ("Listener_HpSp.csv", "Violinist_respiration_repeated_performances.csv"):
        shutil.copyfile(download.file(name), to / name)
    night = download.file("11_20231119_resp.csv").read_bytes()
    (to / "night_11.csv.gz").write_bytes(gzip.compress(night))


def bed(download: Download, to: Path) -> None:
    for night in _NIGHTS_IN_BED:
        shutil.copytree(download.file(f"{night}/heartrates.csv").parent, to / night)
    shutil.copyfile(download.file("sample_data.csv"), to / "fibre_mat.csv")
