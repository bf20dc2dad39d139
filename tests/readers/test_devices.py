"""Each device's and each standard's form gives the right values, or says why not."""

import struct
import zlib
from datetime import timedelta

import numpy as np
import pydicom
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from pydicom.data import get_testdata_file

from app.readers.reading import ReadError, read_recording
from tests.readers import forms
from tests.readers.files import opensignals, zipped
from tests.readers.forms import ECGS, FS, INTERVALS, START, leads, rr, text, uv
from tests.readers.test_formats import foreign_edf


@pytest.fixture
def read(tmp_path):
    def read(name, content, **options):
        (tmp_path / name).write_bytes(content)
        return read_recording(tmp_path / name, timezone="UTC", **options)

    return read


@pytest.mark.parametrize("name", ECGS)
def test_ecg_form_gives_its_millivolts_rate_and_start(read, name):
    write, is_dated = ECGS[name]
    recording = read(name, write())
    assert (recording.traces["ecg"].fs, recording.calibrated) == (FS, True)
    assert_allclose(recording.traces["ecg"].x, [uv() / 1000], atol=3e-4)
    assert recording.start == (START if is_dated else None)


@pytest.mark.parametrize("name", INTERVALS)
def test_interval_form_gives_its_intervals_with_no_gap(read, name):
    write, is_dated = INTERVALS[name]
    recording = read(name, write())
    assert_allclose(recording.rr_ms, [np.nan, *rr()])
    assert abs(recording.start - START) < timedelta(seconds=1) if is_dated else not recording.start


@pytest.mark.parametrize(
    "name", ["holter.ecg", "kardia.atc", "resting", "annotated.xml", "biopac.mat"]
)
def test_all_leads_are_kept_with_the_chosen_one_first(read, name):
    recording = read(name, ECGS[name][0](), all_leads=True)
    assert list(recording.leads) == ["II", "I", "V1"]
    assert_allclose(
        [lead.x[0] for lead in recording.leads.values()], leads()[[1, 0, 2]] / 1000, atol=1e-9
    )
    assert_array_equal(recording.traces["ecg"].x, recording.leads["II"].x)
    assert list(read(name, ECGS[name][0](), channel="V1").leads) == ["V1"]


def test_status_and_breathing_channels_are_no_leads(read):
    found = read("a.csv", forms.shimmer(), all_leads=True).leads
    assert list(found) == ["S_ECG_LL-RA_24BIT_CAL", "S_ECG_LA-RA_24BIT_CAL"]


def test_real_dicom_gives_twelve_leads_as_its_library_scales_them():
    path = get_testdata_file("waveform_ecg.dcm", download=False)
    recording = read_recording(path, all_leads=True)
    assert (len(recording.leads), recording.duration_s) == (12, 10)
    assert_allclose(
        recording.leads["V6"].x[0], pydicom.dcmread(path).waveform_array(0)[:, 11] / 1000
    )


@pytest.mark.parametrize("transposed", [False, True])
def test_array_with_no_names_is_read_either_way_round(read, transposed):
    table = np.array([np.sin(np.arange(uv().size) / 200), uv() / 1000])
    content = forms.saved(lambda file: np.save(file, table.T if transposed else table))
    assert_allclose(read("a.npy", content, fs=FS).traces["ecg"].x[0], uv() / 1000)


@pytest.mark.parametrize(
    ("row", "off"),
    [
        ("{}", "!"),
        ("{}", "Leads off!"),
        ("ECG:{},Threshold:550", "!"),
        (r"b'{}\r\n'", r"b'!\r\n'"),
        ("{} ", "! "),
        ("{},", "!,"),
    ],
)
def test_board_log_keeps_a_lead_that_was_off_as_a_gap(read, row, off):
    counts = uv() // 5 + 340.0
    rows = [row.format(int(count)) for count in counts]
    rows[900:950], counts[900:950] = [off] * 50, np.nan
    content = "".join(rows).encode() if row[-1] in " ," else text(["Starting", *rows])
    assert_allclose(read("a.txt", content, fs=FS, gain=1).traces["ecg"].x[0], counts)


def test_lead_off_mark_in_place_of_a_whole_row_is_a_gap(read):
    rows = ["!" if 900 <= n < 950 else f"{n / FS},{value}" for n, value in enumerate(uv())]
    x = read("a.csv", text(["time,ecg_uv", *rows])).traces["ecg"].x[0]
    assert_array_equal(np.flatnonzero(np.isnan(x)), np.arange(900, 950))


def test_serial_monitors_times_give_the_rate(read):
    rows = (f"{forms.stamp(n // 8 / 32)[11:]} -> {value}" for n, value in enumerate(uv()))
    trace = read("a.txt", text(rows), unit="uV").traces["ecg"]
    assert trace.fs == FS
    assert_allclose(trace.x[0], uv() / 1000)


@pytest.mark.parametrize("heading", ["tempo_ms", "czas [ms]", "millis", "aika (ms)"])
def test_milliseconds_that_rise_by_one_are_time_and_not_intervals(read, heading):
    rows = (f"{n},{value // 5 + 800}" for n, value in enumerate(np.repeat(uv(), 4), 1))
    assert read("a.csv", text([f"{heading},valor", *rows])).traces["ecg"].fs == 1000


def test_times_that_rise_by_one_with_no_unit_ask_for_the_rate(read):
    with pytest.raises(ReadError, match="--fs"):
        read("a.csv", text(["tempo,valor", *(f"{n},{800 + n * 7919 % 13}" for n in range(3000))]))


def test_packet_lost_among_overlapping_ones_is_a_gap(read):
    lines = forms.overlapping().splitlines()
    x = read("a.csv", b"\n".join(lines[:641] + lines[769:])).traces["ecg"].x[0]
    assert np.isnan(x).sum() == pytest.approx(128, abs=15)


def test_strap_that_lost_contact_in_a_fit_file_leaves_a_gap(read):
    recording = read("a.fit", forms.fit(lost=range(40, 70)))
    assert np.isnan(recording.rr_ms).sum() == 2
    assert recording.duration_s == pytest.approx(rr().sum() / 1000, abs=1.5)


def test_one_of_several_recordings_is_chosen_aloud(read):
    assert "first of 2" in read("a.csv", forms.withings()).notes[0]
    assert read("a.csv", forms.withings(), record="2024-03-14").start.day == 14
    with pytest.raises(ReadError, match="no '3'"):
        read("a.csv", forms.withings(), record="3")


def test_zipped_export_gives_its_intervals_and_not_its_other_signals(tmp_path):
    members = {"IBI.csv": INTERVALS["IBI.csv"][0](), "HR.csv": "1", "EDA.csv": "1", "info.txt": "x"}
    assert_allclose(read_recording(zipped(tmp_path / "e4.zip", members)).rr_ms[1:], rr())


def test_opensignals_time_needs_no_leading_zeros(read):
    assert f"{read('a.txt', text(opensignals(uv() / 1000))).start:%F %T}" == "2024-03-01 07:03:47"


@pytest.mark.parametrize("said", ["15. März 2024, 8 Uhr", "2567-03-15 08:05:07", "yesterday"])
def test_start_that_is_not_understood_gets_a_note(read, said):
    recording = read("a.txt", text([f"# Start time: {said}", "RR", *rr()]))
    assert recording.start is None
    assert "was not understood" in recording.notes[-1]


@pytest.mark.parametrize(
    "content",
    [
        lambda: forms.hrm(interval=5),
        lambda: forms.fit(lost=range(999)),
        lambda: text([f"{forms.UNIX}.000000", "1.000000", *(60_000 / rr())]),
        lambda: text(
            [
                "Phone timestamp;HR [bpm];HRV [ms];Breathing interval [rpm];",
                *(f"{forms.stamp(n)};70" + ";12,1" * (n % 3) for n in range(99)),
            ]
        ),
        lambda: text(["time,speed,heart_rate", *(f"{n * 2},0.8,{70 + n % 3}" for n in range(99))]),
        lambda: text(["Name,Sport", "X,RUNNING", "Sample rate,Time,HR (bpm)", "1,00:00:00,70"]),
        lambda: b'[{"dateTime": "03/15/24", "value": {"bpm": 70}}]',
        lambda: text(["bpm", *(60_000 // rr())]),
        lambda: text(60_000 // rr()),
        lambda: b"<TrainingCenterDatabase></TrainingCenterDatabase>",
    ],
)
def test_heart_rates_alone_are_told_that_they_hold_no_intervals(read, content):
    with pytest.raises(ReadError, match=r"heart rates.*no RR intervals or ECG"):
        read("a.txt", content())


@pytest.mark.parametrize(
    ("first", "is_dated"),
    [
        ("r 1 256 3072 2024-03-15 08:05:07", True),
        ("r.mat 1 256 3072 15-Mar-2024 08:05:07", True),
        ("r 1 256 3072 8:5:7 15/3/2024", True),
        ("r 1 256 3072 08:05:07 03/15/2024", True),
        ("r 1 256,0 0 08:05:07.000 15.03.2024", True),
        ("r 1 256 0", False),
        ("r 1 256 3072 0:0:0 0/0/0", False),
        ("r 1 256 3072 08:05:07 the ides", False),
    ],
)
def test_wfdb_record_line_is_read_however_it_is_spelled(tmp_path, read, first, is_dated):
    (tmp_path / "R.1.MAT").write_bytes(bytes(24) + uv().astype("<i2").tobytes())
    recording = read("r.hea", text([first, "r.1.mat 16+24 1000/mv 16 0 0 0 0 II"]))
    assert_allclose(recording.traces["ecg"].x[0], uv() / 1000)
    assert recording.start == (START if is_dated else None)


@pytest.mark.parametrize("given", ["r.ecg", "r.wqrs", "r.hea", "r.zip"])
def test_wfdb_beats_are_read_under_any_ending(tmp_path, given):
    ending = "wqrs" if given == "r.wqrs" else "ecg"
    samples = np.r_[0, rr().cumsum()] + 10
    wfdb.wrann("r", ending, samples, ["N"] * samples.size, write_dir=str(tmp_path))
    (tmp_path / "r.hea").write_text("r 0 1000 0\n")
    zipped(tmp_path / "r.zip", {file.name: file.read_bytes() for file in tmp_path.iterdir()})
    assert_allclose(read_recording(tmp_path / given).rr_ms[1:], rr())


def test_wfdb_beats_with_no_header_need_a_rate_from_somewhere(tmp_path):
    samples = np.r_[0, rr().cumsum()] + 10
    for name, fs in (("told", 1000), ("untold", None)):
        wfdb.wrann(name, "qrs", samples, ["N"] * samples.size, fs=fs, write_dir=str(tmp_path))
    assert_allclose(read_recording(tmp_path / "told.qrs").rr_ms[1:], rr())
    assert_allclose(read_recording(tmp_path / "untold.qrs", fs=1000).rr_ms[1:], rr())
    with pytest.raises(ReadError, match=r"untold\.hea.*--fs"):
        read_recording(tmp_path / "untold.qrs")


@pytest.mark.parametrize("fault", ["commas", "blank annotations", "no annotation samples"])
@pytest.mark.parametrize("kind", [b"EDF+C", b"EDF+D"])
def test_edf_as_it_is_really_written_is_not_damaged(tmp_path, read, fault, kind):
    path = foreign_edf(tmp_path / "right.edf")
    content = path.read_bytes().replace(b"EDF+C", kind)
    header, records = content[:1024], np.frombuffer(content[1024:], "<i2").reshape(12, -1).copy()
    if fault == "commas":
        header = header[:244] + b"1,0     " + header[252:].replace(b".", b",")
    elif fault == "blank annotations":
        records[:, 512:] = 0
    else:
        header, records = header[:920] + b"0       " + header[928:], records[:, :512]
    found, right = read("a.edf", header + records.tobytes()), read_recording(path, timezone="UTC")
    assert_array_equal(found.traces["ecg"].x, right.traces["ecg"].x)
    assert found.start == right.start


def _nested(depth):
    return {"inner": _nested(depth - 1)} if depth else {"ecg": uv()}


def _mat_that_inflates():
    packed = zlib.compress(bytes(65 << 20), 1)
    return forms.mat({})[:128] + struct.pack("<II", 15, len(packed)) + packed


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.ecg", lambda: bytes(16) + b"SCPECG" + bytes(99), "SCP-ECG.*export"),
        ("a.xdf", lambda: b"XDF:\1", "XDF.*save"),
        ("a.pdf", lambda: b"%PDF-1.4", "PDF.*export"),
        ("a.mat", lambda: b"MATLAB 7.3 MAT-file", "-v7"),
        ("a.xml", lambda: b"<RestingECG/>", "GE MUSE"),
        ("a.npy", lambda: forms.saved(lambda f: np.save(f, np.array([{}, {}]))), "pickled"),
        ("a.npy", lambda: forms.saved(lambda f: np.save(f, np.ones((99, 99)))), r"\(99, 99\)"),
        ("a.xml", lambda: b'<!DOCTYPE a [<!ENTITY b "c">]><AnnotatedECG/>', "entities"),
        ("a.xml", lambda: b"<AnnotatedECG>" + b"<a>" * 999, "nests"),
        ("a.json", lambda: b'{"a":' * 99 + b"1" + b"}" * 99, "nests"),
        ("a.json", lambda: b"[" * 99_999, "nests"),
        ("a.mat", lambda: forms.mat(_nested(40)), "nests"),
        ("a.mat", _mat_that_inflates, "unpacks to over"),
        (
            "a.npz",
            lambda: forms.saved(lambda f: np.savez_compressed(f, np.zeros(9 << 20))),
            "unpacks to over",
        ),
        (
            "a.dcm",
            lambda: forms.dicom(
                pydicom.uid.DeflatedExplicitVRLittleEndian, EncapsulatedDocument=bytes(65 << 20)
            ),
            "unpacks to over",
        ),
        ("a.xlsx", lambda: forms.workbook([[1]], {"XFD1000000": 1}), "cells"),
        (
            "a.zip",
            lambda: forms.saved(
                lambda f: zipped(f, {"b.zip": forms.saved(lambda g: zipped(g, {"c": "1"}))})
            ),
            "within an archive",
        ),
    ],
)
def test_what_is_not_read_is_named_with_what_to_do(read, name, content, message):
    with pytest.raises(ReadError, match=message):
        read(name, content())


def _with_a_gap(header, row):
    """Intervals with thirty lost. `row` is given the end and the length of each, in seconds."""
    rows = [row(at / 1000, ms / 1000) for at, ms in zip(rr().cumsum(), rr(), strict=True)]
    return text([header, *rows[:40], *rows[70:]])


def _comma(seconds):
    return f"{seconds:.6f}".replace(".", ",")


def _grouped(seconds):
    return f"{round(seconds * 1e6):,}".replace(",", ".") if seconds >= 1 else f"{seconds:.6f}"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        (f"{forms.UNIX}.000000; IBI", lambda at, s: f"{_comma(at)};{s}"),
        (f"{forms.UNIX}.000000, IBI", lambda at, s: f"{_comma(at)},{s:.6f}"),
        (f"{forms.UNIX}.000000; IBI", lambda at, s: f"{_grouped(at)};{_grouped(s)}"),
        ("time;RR", lambda at, s: f"{_comma(at)};{s}"),
        ("time;RR", lambda at, s: f"{at:.6f};{_comma(s)}"),
        ("time,RR", lambda at, s: f"{25_569 + (forms.UNIX + at) / 86_400:.9f},{s}"),
    ],
)
def test_times_that_went_through_a_spreadsheet_keep_their_gap(read, header, row):
    recording = read("a.csv", _with_a_gap(header, row))
    assert_allclose(recording.rr_ms, [np.nan, *rr()[:40], np.nan, *rr()[70:]])
    assert recording.duration_s == pytest.approx(rr().sum() / 1000, abs=0.01)
    if header != "time;RR":
        assert abs(recording.start - START) < timedelta(seconds=0.01)


@pytest.mark.parametrize(
    "said", ["1.71E+09", "1,71E+09", "1.710.489.907.000.000", "########", "45366.33689", "05:07.0"]
)
def test_start_that_a_spreadsheet_mangled_gets_a_note(read, said):
    empatica = _with_a_gap(f"{said}; IBI", "{};{}".format)
    withings = forms.withings().replace(b"2024-03-15 08:05:07", said.encode())
    for content in (empatica, withings):
        recording = read("a.csv", content)
        assert recording.start is None
        assert f"{said!r}, was not understood" in recording.notes[-1]


@pytest.mark.parametrize("row", ["1.71049E+12,{1}", "{0} sec,{1}"])
def test_time_column_that_is_not_understood_gets_a_note(read, row):
    assert "gaps would go unseen" in read("a.csv", _with_a_gap("time,RR", row.format)).notes[0]


@pytest.mark.parametrize("name", ["steps", "pressure_hPa", "QT interval [ms]", "reaction (ms)"])
def test_other_measures_of_the_same_size_are_no_intervals(read, name):
    with pytest.raises(ReadError, match=r"by its name.*--channel 1"):
        read("a.csv", text([name, *rr()]))
    assert_allclose(read("a.csv", text([name, *rr()]), channel="1").rr_ms[1:], rr())


def test_column_that_is_taken_as_intervals_by_its_unit_gets_a_note(read):
    assert "Dauer was taken" in read("a.csv", text(["Dauer [ms]", *rr()])).notes[0]


def test_respiratory_rate_beside_a_heart_rate_is_no_interval(read):
    with pytest.raises(ReadError, match="heart rates only"):
        read("a.csv", text(["HR,RR", *(f"{70 + n % 4},{14 + n % 3}" for n in range(99))]))


def test_beats_by_sample_number_need_their_rate(read):
    content = text(["sample", *np.r_[0, rr().cumsum()] // 2])
    with pytest.raises(ReadError, match="--fs"):
        read("a.csv", content)
    assert_allclose(read("a.csv", content, fs=500).rr_ms[1:], rr(), atol=2)


def test_last_row_that_is_cut_within_its_time_is_left_out(read):
    whole = forms.shimmer()
    recording = read("a.csv", whole[: whole.rindex(b"08:05:1") + 7])
    assert_allclose(recording.traces["ecg"].x[0], uv()[:-1] / 1000)
    assert "no whole row" in recording.notes[0]


def test_empatica_movement_is_told_which_file_to_give(read):
    head = [", ".join([cell] * 3) for cell in (f"{forms.UNIX}.000000", "32.000000")]
    with pytest.raises(ReadError, match=r"IBI\.csv"):
        read("ACC.csv", text([*head, *["1,60,5"] * 99]))
