"""One simulated recording, written as each device and standard format writes it."""

import io
import json
import struct
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pydicom
from fitdecode.utils import compute_crc
from pydicom.dataset import Dataset, FileMetaDataset
from scipy.io import savemat

from tests.readers.files import ecg_mv, rr_ms, watch

FS = 256
START = datetime(2024, 3, 15, 8, 5, 7, tzinfo=UTC)
UNIX = int(START.timestamp())


def uv():
    return np.rint(ecg_mv(FS) * 1000).astype(int)


def leads():
    """I, II and V1, in microvolts."""
    return np.array([uv() // 10 * 5, uv(), -uv()])


def rr():
    return rr_ms(120).astype(int)


def text(lines):
    return ("\n".join(map(str, lines)) + "\n").encode()


def stamp(after_s):
    return f"{START + timedelta(seconds=float(after_s)):%FT%T.%f}"[:-3]


def packets():
    """What a strap sends each second: the time, and the intervals that ended in it."""
    ends_s = rr().cumsum() / 1000
    seconds = np.ceil(ends_s)
    return [(at, rr()[seconds == at].tolist()) for at in range(1, int(seconds[-1]) + 1)]


def in_packets(header, row):
    return text([header, *(row(stamp(at), list(map(str, held))) for at, held in packets())])


def hrm(interval=238):
    head = ["[Params]", "Version=106", "Date=20240315", "StartTime=8:05:07.0"]
    return text([*head, f"Interval={interval}", "", "[HRZones]", 190, 171, "", "[HRData]", *rr()])


def openhrv():
    lines = ["event,value,timestamp", f"Sensors,Simulated strap,{stamp(0)}"]
    for ms, at_s in zip(rr(), rr().cumsum() / 1000, strict=True):
        lines += [
            f"InterBeatInterval,{ms},{stamp(at_s)}",
            f"HeartRateVariability,600,{stamp(at_s)}",
        ]
    return text(lines)


def ecg_logger():
    rows = (
        f"{UNIX * 10**9 + n * 10**9 // FS},{value / 1000}"
        + ",72,830,821,mark"[: n % 200 // 199 * n]
        for n, value in enumerate(uv())
    )
    return text(["time,ecg,hr,rr,marker", *rows])


def overlapping():
    late_s = np.repeat(np.resize([0, 0.04, -0.03, 0.02, -0.04, 0.01], 48), 64)
    late_s[-64:] = 0
    rows = (f"{1 + n / FS + late_s[n]:.6f},{value}" for n, value in enumerate(uv()))
    return text(["time_s,ecg_uv", *rows])


def shimmer():
    names = ("ECG_EMG_Status1", "ECG_LA-RA_24BIT", "ECG_LL-RA_24BIT", "ECG_RESP_24BIT")
    head = [
        '"sep=\t"',
        "".join(f"S_{name}_CAL\t" for name in ("Timestamp_FormattedUnix", *names)),
        "yyyy/mm/dd hh:mm:ss.000\tno_units\tmV\tmV\tmV\t",
    ]
    rows = (
        stamp(n / FS).replace("-", "/").replace("T", "_") + f"\t128\t{i}\t{ii}\t3.5\t"
        for n, (i, ii, _) in enumerate(leads().T / 1000)
    )
    return text([*head, *rows])


def movesense_packets():
    counts = np.rint(uv() / 0.381469726563).astype(int).reshape(-1, 16).tolist()
    return [{"Timestamp": 5000 + n * 125 // 2, "Samples": each} for n, each in enumerate(counts)]


def withings():
    listed = f'"[{",".join(map(str, uv()))}]"'
    rows = (f'"2024-03-{day} 08:05:07",1,0,{FS},3072,12,3072,1,{listed}' for day in (15, 14))
    return text(["date,type,format,frequency,size,duration,totalsize,wearposition,signal", *rows])


def foreign_watch(keys, hertz, unit, mark=".", digits="0123456789"):
    values = ["X", '"1952/02/05"', "2024-03-15 09:05:07 +0100", "", '"Watch6,1"', f"256{hertz}"]
    head = [f"{key},{value}" for key, value in zip(keys.split(), [*values, unit], strict=True)]
    lines = [*head, "", *watch(uv() / 1000, mark)[12:]]
    return "\n".join(lines).translate(str.maketrans("0123456789", digits)).encode()


def ishne():
    header = bytearray(522)
    header[:8] = b"ISHNE1.0"
    struct.pack_into("<4i", header, 10, 6, leads().size, 522, 528)
    struct.pack_into("<3h", header, 138, 15, 3, 2024)
    struct.pack_into("<7h", header, 150, 8, 5, 7, 3, 5, 6, 11)
    struct.pack_into("<3h", header, 206, 5000, 5000, 5000)
    struct.pack_into("<h", header, 272, FS)
    return bytes(header) + b"a note" + (leads().T // 5).astype("<i2").tobytes()


def kardia():
    blocks = {
        b"info": b"2024-03-15T09:05:07.000+01:00".ljust(264, b"\0"),
        b"fmt ": struct.pack("<BHHBH", 1, FS, 500, 0, 0),
    }
    for key, lead in zip((b"ecg ", b"ecg2", b"ecg7"), leads(), strict=True):
        blocks[key] = (2 * lead).astype("<i2").tobytes()
    framed = [key + struct.pack("<I", len(data)) + data for key, data in blocks.items()]
    return b"ALIVE\0\0\0\4\0\0\0" + b"".join(f + struct.pack("<I", sum(f)) for f in framed)


def _dataset(**values):
    dataset = Dataset()
    dataset.update(values)
    return dataset


def dicom(syntax=pydicom.uid.ExplicitVRLittleEndian, **more):
    def group(counts, originality):
        definitions = [
            _dataset(
                ChannelSourceSequence=[_dataset(CodeMeaning=name)],
                ChannelSensitivity=5,
                ChannelSensitivityUnitsSequence=[_dataset(CodeValue="uV")],
            )
            for name in ("Lead I (Einthoven)", "Lead II", "Lead V1")
        ]
        return _dataset(
            WaveformOriginality=originality,
            NumberOfWaveformChannels=3,
            NumberOfWaveformSamples=len(counts),
            SamplingFrequency=FS,
            ChannelDefinitionSequence=definitions,
            WaveformBitsAllocated=16,
            WaveformSampleInterpretation="SS",
            WaveformData=counts.astype("<i2").tobytes(),
        )

    dataset = _dataset(
        SOPClassUID=pydicom.uid.GeneralECGWaveformStorage,
        SOPInstanceUID="1.2.3",
        Modality="ECG",
        AcquisitionDateTime="20240315090507.000+0100",
        WaveformSequence=[group(leads().T[:200], "DERIVED"), group(leads().T // 5, "ORIGINAL")],
        **more,
    )
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = syntax
    return saved(lambda file: dataset.save_as(file, enforce_file_format=True))


def aecg():
    def sequence(code, value):
        inner = f'<code code="{code}"/><value>{value}</value>'
        return f"<component><sequence>{inner}</sequence></component>"

    def sequence_set(rows):
        parts = [
            sequence(
                "TIME_ABSOLUTE",
                '<head value="20240315080507.000"/><increment value="3.90625" unit="ms"/>',
            )
        ]
        for name, row in zip(("I", "II", "V1"), rows, strict=True):
            scale = '<origin value="10" unit="uV"/><scale value="0.005" unit="mV"/>'
            digits = " ".join(map(str, row // 5 - 2))
            parts.append(sequence(f"MDC_ECG_LEAD_{name}", f"{scale}<digits>{digits}</digits>"))
        return f"<component><sequenceSet>{''.join(parts)}</sequenceSet></component>"

    median = (
        f"<derivation><derivedSeries>{sequence_set(leads()[:, :99])}</derivedSeries></derivation>"
    )
    series = f"<component><series>{median}{sequence_set(leads())}</series></component>"
    root = f'<AnnotatedECG xmlns="urn:hl7-org:v3">{series}</AnnotatedECG>'
    return text(['<?xml version="1.0"?>', root])


def fit(lost=()):
    # A `record` of a timestamp, and an `hrv` of five intervals.
    body = struct.pack("<BBBHB3B", 0x40, 0, 0, 20, 1, 253, 4, 0x86)
    body += struct.pack("<BBBHB3B", 0x41, 0, 0, 78, 1, 0, 10, 0x84)
    for at, held in packets():
        body += struct.pack("<BI", 0, UNIX - 631_065_600 + at - 1)
        if at not in lost:
            body += struct.pack("<B5H", 1, *[*held, *[0xFFFF] * 5][:5])
    content = struct.pack("<BBHI4s", 12, 16, 2100, len(body), b".FIT") + body
    return content + struct.pack("<H", compute_crc(content))


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()


def workbook(rows, cells=None):
    book = openpyxl.Workbook()
    book.active.append(["About this simulated recording", 2024])
    sheet = book.create_sheet("Data")
    for row in rows:
        sheet.append(row)
    for place, value in (cells or {}).items():
        sheet[place] = value
    return saved(book.save)


def mat(variables, **options):
    return saved(lambda file: savemat(file, variables, **options))


def _json(document):
    return json.dumps(document).encode()


def _seconds():
    return np.arange(uv().size) / FS


# Files that give millivolts at 256 Hz with no option, and whether they are dated.
ECGS = {
    "logger.csv": (ecg_logger, True),
    "overlapping.csv": (overlapping, False),
    "shimmer.csv": (shimmer, True),
    "withings.csv": (withings, True),
    "movesense.json": (lambda: _json({"data": [{"ecg": p} for p in movesense_packets()]}), False),
    "movesense lines.json": (
        lambda: text(json.dumps({"Body": p}) for p in movesense_packets()),
        False,
    ),
    "movesense log.json": (
        lambda: _json(
            {
                "Samples": [
                    {"TimeDetailed": {"utcTime": (UNIX - 1) * 10**6, "relativeTime": 4000}},
                    *({"MeasECG": p} for p in movesense_packets()),
                ]
            }
        ),
        True,
    ),
    "movesense app.csv": (
        lambda: text(
            [
                *("# created 2024-03-15T08:05:07Z", "# device simulated", '"Elapsed time","ECG"'),
                *(f"{n / FS:.4f},{value / 1000}" for n, value in enumerate(uv())),
            ]
        ),
        True,
    ),
    "packet rows.csv": (
        lambda: text(
            [
                *("# bandwidth 0.5 - 40 Hz", "Timestamp,ECG [uV]"),
                *(f'{n * 62.5},"{row}"' for n, row in enumerate(uv().reshape(-1, 16).tolist())),
            ]
        ),
        False,
    ),
    "rows.json": (
        lambda: _json([{"t": n / FS, "ecg_uv": int(v)} for n, v in enumerate(uv())]),
        False,
    ),
    "japanese.csv": (
        lambda: foreign_watch(
            "名前 生年月日 記録日 症状 デバイス サンプルレート 単位", "ヘルツ", "µV"
        ),
        True,
    ),
    "russian.csv": (
        lambda: foreign_watch(
            "Имя Рождение Запись Симптомы Часы Частота Единица", " герц", "мкВ", ","
        ),
        True,
    ),
    "finnish.csv": (
        lambda: foreign_watch(
            "Nimi Syntymä Päivä Oireet Laite Taajuus Yksikkö", ",000 hertsiä", "µV", ","
        ),
        True,
    ),
    "arabic.csv": (
        lambda: foreign_watch(
            "اسم ميلاد تاريخ أعراض جهاز معدل وحدة",
            " هرتز",
            "µV",
            "\u066b",
            "".join(map(chr, range(0x660, 0x66A))),
        ),
        True,
    ),
    "holter.ecg": (ishne, True),
    "kardia.atc": (kardia, True),
    "resting": (dicom, True),
    "deflated.dcm": (lambda: dicom(pydicom.uid.DeflatedExplicitVRLittleEndian), True),
    "annotated.xml": (aecg, True),
    "book.xlsx": (
        lambda: workbook([["Time (s)", "ECG (mV)"], *zip(_seconds(), uv() / 1000, strict=True)]),
        False,
    ),
    "struct.mat": (
        lambda: mat({"trial": {"Fs": FS, "ecg_uV": uv(), "who": "nobody"}}, do_compression=True),
        False,
    ),
    "biopac.mat": (
        lambda: mat(
            {"data": leads().T, "labels": ["I", "II", "V1"], "units": ["uV"] * 3}
            | {"isi": 1000 / FS, "isi_units": "ms"}
        ),
        False,
    ),
    "arrays.npz": (
        lambda: saved(lambda f: np.savez_compressed(f, ecg_uv=uv(), time=_seconds())),
        False,
    ),
}

# Files that give the intervals of `rr`, and whether they are dated.
INTERVALS = {
    "polar.hrm": (hrm, True),
    "IBI.csv": (
        lambda: text(
            [
                f"{UNIX}.000000, IBI",
                *(f"{t / 1000},{ms / 1000}" for t, ms in zip(rr().cumsum(), rr(), strict=True)),
            ]
        ),
        True,
    ),
    "hexoskin.csv": (
        lambda: text(
            [
                "time [s],RR_interval [s](/api/datatype/18/)",
                *(f"{t / 1000},{ms / 1000}" for t, ms in zip(rr().cumsum(), rr(), strict=True)),
            ]
        ),
        False,
    ),
    "openhrv.csv": (openhrv, True),
    "kinds.csv": (
        lambda: text(line for ms in rr() for line in (f"rr_ms,{ms}", "battery,900")),
        False,
    ),
    "rates between.txt": (lambda: text(value for ms in rr() for value in (ms, 66)), False),
    "showcase.csv": (lambda: text(["average,rrData", *(f"66.0,{ms}" for ms in rr())]), False),
    "peaks.csv": (
        lambda: text(["peak_timestamp", *(UNIX * 10**9 + np.r_[0, rr()].cumsum() * 10**6)]),
        True,
    ),
    "suunto.sdf": (lambda: text(["STARTTIME=15.03.2024 08:05.07", "[CUSTOM1]", *rr()]), True),
    "spaces.csv": (
        lambda: in_packets("time,HR,RR [ms]", lambda at, held: f"{at},66,{' '.join(held)}"),
        True,
    ),
    "brackets.csv": (
        lambda: in_packets("time,rr,hr", lambda at, held: f'{at},"[{", ".join(held)}]",66'),
        True,
    ),
    "commas.csv": (
        lambda: in_packets("time;HR;RR", lambda at, held: f"{at};66;{','.join(held)}"),
        True,
    ),
    "cells.csv": (
        lambda: in_packets("time,HR,RR", lambda at, held: ",".join([at, "66", *held])),
        True,
    ),
    "columns.csv": (
        lambda: in_packets("time,RR1,RR2", lambda at, held: ",".join([at, *held, "0", "0"][:3])),
        True,
    ),
    "one line.txt": (lambda: ",".join(map(str, rr())).encode(), False),
    "wrapped.txt": (
        lambda: text(" ".join(map(str, rr()[n : n + 8])) for n in range(0, rr().size, 8)),
        False,
    ),
    "board.txt": (lambda: text(line for ms in rr() for line in ("BPM: 66", f"IBI: {ms}")), False),
    "movesense.json": (
        lambda: _json(
            {"data": [{"heartRate": {"average": 66, "rrData": held}} for _, held in packets()]}
        ),
        False,
    ),
    "run.fit": (fit, True),
    "rr.xlsx": (lambda: workbook([ms] for ms in rr().tolist()), False),
    "rr.npy": (lambda: saved(lambda file: np.save(file, rr() / 1000)), False),
}
