import csv
import gzip
import io
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pyedflib
import pytest
import wfdb
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import wavfile

from app.protocol.codec import MISSING
from app.readers.excerpt import Excerpt, Track
from app.readers.formats import edf, physionet, sheets
from app.readers.reading import ReadError, read_recording
from app.sensors.registry import by_name
from app.sensors.spec import Beats, Span
from tests.readers.files import ecg_mv, save, timed, zipped

START = datetime(2024, 10, 27, 0, 30, 5, tzinfo=UTC)
BEATS = Beats(np.array([0.5, 1.25, 7.0]), np.full(3, np.nan), "NVN")
CASES = [("ecg", 250), ("ecg", 512.844), ("garment", 200), ("mattress", 100), ("piezo", 500)]


def excerpt_of(name, fs=None):
    first, *rest = by_name(name).inputs
    tracks = []
    for spec in (replace(first, rate_hz=fs or first.rate_hz), *rest):
        shape = len(spec.channels), round(10 * spec.rate_hz)
        counts = np.random.default_rng(1).integers(-400, 400, shape, dtype=np.int16)
        counts[:, 300:500] = counts[0, 700] = MISSING
        tracks.append(Track(spec, counts))
    return Excerpt(START, tracks, BEATS, np.array([2.0]), [Span("af", 0, 8), Span("vt", 3, 4)])


def physical(track):
    return np.where(track.counts == MISSING, np.nan, track.counts / track.spec.counts_per_unit)


def assert_same(found, expected):
    """A format may pad its last block, but only with missing samples."""
    found = np.atleast_2d(found)
    assert_allclose(found[:, : expected.shape[1]], expected, atol=1e-9)
    assert np.isnan(found[:, expected.shape[1] :]).all()


@pytest.mark.parametrize(("name", "fs"), CASES)
@pytest.mark.parametrize("ending", [".hea", ".edf", ".csv"])
def test_own_reader_reads_back_every_export(tmp_path, name, fs, ending):
    excerpt, path = excerpt_of(name, fs), tmp_path / f"out{ending}"
    physionet.write(excerpt, tmp_path / "out")
    edf.write(excerpt, tmp_path / "out.edf")
    sheets.write(excerpt, excerpt.tracks[0], tmp_path / "out.csv")
    recording = read_recording(path, name)
    assert recording.start == START
    for track in excerpt.tracks[: 1 if ending == ".csv" else None]:
        assert recording.traces[track.spec.name].fs == pytest.approx(track.spec.rate_hz, 1e-9)
        assert_same(recording.traces[track.spec.name].x, physical(track))


@pytest.mark.parametrize(("name", "fs"), CASES)
def test_wfdb_reads_back_signal_units_and_annotations(tmp_path, name, fs):
    excerpt = excerpt_of(name, fs)
    physionet.write(excerpt, tmp_path / "out")
    record = wfdb.rdrecord(str(tmp_path / "out"), smooth_frames=False)
    rows = [row for track in excerpt.tracks for row in physical(track)]
    for found, expected in zip(record.e_p_signal, rows, strict=True):
        assert_same(found, expected[np.newaxis])
    assert (record.units[0], record.base_datetime) == ("mV", START.replace(tzinfo=None))
    marks = wfdb.rdann(str(tmp_path / "out"), "atr")
    listed = list(
        zip(np.round(marks.sample / marks.fs, 2), marks.symbol, marks.aux_note, strict=True)
    )
    assert [(at, s) for at, s, _ in listed if s in "NV"] == [(0.5, "N"), (1.25, "V"), (7, "N")]
    rhythms = [(at, note) for at, symbol, note in listed if symbol == "+"]
    assert rhythms == [(0, "(AFIB"), (3, "(VT"), (4, "(AFIB"), (8, "(N")]
    assert {"af begins", "vt ends", "breath"} < set(marks.aux_note)


@pytest.mark.parametrize(("name", "fs"), CASES)
def test_independent_edf_reader_reads_back_signal_gaps_and_annotations(tmp_path, name, fs):
    excerpt = excerpt_of(name, fs)
    edf.write(excerpt, tmp_path / "out.edf")
    with pyedflib.EdfReader(str(tmp_path / "out.edf")) as reader:
        marks = list(zip(*reader.readAnnotations(), strict=True))
        assert reader.getStartdatetime() == START.replace(tzinfo=None)
        rows = [(track.spec, row) for track in excerpt.tracks for row in physical(track)]
        for n, (spec, expected) in enumerate(rows):
            x, rate = reader.readSignal(n), reader.getSampleFrequency(n)
            assert (rate, reader.getPhysicalDimension(n)) == (spec.rate_hz, spec.unit)
            for at_s, span_s, text in marks:
                if text.removeprefix("Signal missing: ") in (reader.getLabel(n), spec.label):
                    x[round(at_s * rate) : round((at_s + span_s) * rate)] = np.nan
            assert_same(x, expected[np.newaxis])
    assert {(0, 8, "af"), (1.25, -1, "V"), (2, -1, "breath")} < set(marks)


def test_csv_keeps_gaps_and_annotations(tmp_path):
    excerpt = excerpt_of("ecg", 200)
    sheets.write(excerpt, excerpt.tracks[0], tmp_path / "out.csv")
    header, *rows = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert header == ["time", "ECG [mV]", "annotation"]
    assert rows[400] == ["2024-10-27T00:30:07.000000Z", "", "breath"]
    assert rows[250][2] == "V"


def test_names_stay_text_in_spreadsheets():
    text = b"".join(sheets.table(["name", "value"], [["=1+1", -3.5], [" @x", 1], ["Zoë", 2]]))
    rows = list(csv.reader(io.StringIO(text.decode("utf-8-sig"))))
    assert rows[1:] == [["'=1+1", "-3.5"], ["' @x", "1"], ["Zoë", "2"]]


@pytest.fixture
def record(tmp_path):
    signals = np.column_stack([np.arange(3072) % 9 / 10, ecg_mv()])
    wfdb.wrsamp(
        *("r", 256, ["NU", "mV"], ["RESP", "II"], signals),
        fmt=["212"] * 2,
        adc_gain=[200] * 2,
        baseline=[0] * 2,
        write_dir=str(tmp_path),
    )
    return {name: (tmp_path / name).read_bytes() for name in ("r.hea", "r.dat")}


@pytest.mark.parametrize("name", ["r", "r.hea", "r.dat", "r.zip"])
def test_wfdb_record_is_found_by_any_of_its_names(tmp_path, record, name):
    members = {f"../my files/{name}": content for name, content in record.items()}
    zipped(tmp_path / "r.zip", members | {"__MACOSX/._r.hea": b"\0", "README.txt": "hello"})
    assert_allclose(read_recording(tmp_path / name).traces["ecg"].x[0], ecg_mv())
    assert not (tmp_path.parent / "my files").exists()


def test_wfdb_header_saved_on_windows_keeps_its_micro_sign(tmp_path, record):
    header = record["r.hea"].decode().replace("200(0)/mV", "0.2(0)/µV")
    path = save(tmp_path / "copy [1] of r.hea", header.splitlines(), "utf-16", "\r\n")
    assert_allclose(read_recording(path).traces["ecg"].x[0], ecg_mv())


def test_wfdb_segments_are_joined_with_their_gap(tmp_path, record):
    layout = "l 2 256 0\n~ 0 200/NU 12 0 0 0 0 RESP\n~ 0 200/mV 12 0 0 0 0 II\n"
    whole = "w/4 2 256 6244\nl 0\nr 3072\n~ 100\nr 3072\n"
    path = zipped(tmp_path / "w.zip", record | {"l.hea": layout, "w.hea": whole})
    expected = [*ecg_mv(), *[np.nan] * 100, *ecg_mv()]
    assert_allclose(read_recording(path).traces["ecg"].x[0], expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("r.dat", "../r.dat", "not a file in its own folder"),
        ("r.dat", "other.dat", "needs other.dat"),
        ("3072", "9000", "shorter than its header"),
        ("3072", "9000000000", "split it"),
        ("r 2 256 3072", "nonsense", "damaged"),
    ],
)
def test_wfdb_header_that_misleads_is_refused(tmp_path, record, old, new, message):
    (tmp_path / "r.hea").write_text(record["r.hea"].decode().replace(old, new))
    with pytest.raises(ReadError, match=message):
        read_recording(tmp_path / "r.hea")


def test_zip_of_several_recordings_asks_which(tmp_path):
    path = zipped(tmp_path / "a.zip", {"day.txt": "800\n810\n", "night.txt": "990\n1010\n"})
    with pytest.raises(ReadError, match=r"--record from day\.txt, night\.txt"):
        read_recording(path)
    assert read_recording(path, record="night").duration_s == 2


def test_archives_cannot_expand_without_limit(tmp_path):
    zeros = bytes(65 << 20)
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(zeros, 1))
    for path in (zipped(tmp_path / "a.zip", {"a.csv": zeros}), tmp_path / "a.csv.gz"):
        with pytest.raises(ReadError, match="unpacks to over"):
            read_recording(path)


def test_gzipped_text_is_read(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress("\n".join(timed(ecg_mv(), 256)).encode()))
    assert_allclose(read_recording(tmp_path / "a.csv.gz").traces["ecg"].x[0], ecg_mv())


def test_wav_holds_counts(tmp_path):
    wavfile.write(tmp_path / "a.wav", 256, np.rint(ecg_mv() * 200).astype(np.int16))
    assert not read_recording(tmp_path / "a.wav").calibrated
    trace = read_recording(tmp_path / "a.wav", gain=200).traces["ecg"]
    assert trace.fs == 256
    assert_allclose(trace.x[0], ecg_mv())


def foreign_edf(path, kind=pyedflib.FILETYPE_EDFPLUS):
    headers = pyedflib.highlevel.make_signal_headers(
        ["EEG Fpz", "EKG"], "uV", 256, physical_min=-3276.8, physical_max=3276.7
    )
    header = pyedflib.highlevel.make_header(startdate=START.replace(tzinfo=None))
    signals = [np.zeros(3072), ecg_mv() * 1000]
    pyedflib.highlevel.write_edf(str(path), signals, headers, header, file_type=kind)
    return path


@pytest.mark.parametrize("kind", ["EDF", "EDFPLUS", "BDFPLUS"])
def test_edf_from_another_program_is_read(tmp_path, kind):
    path = foreign_edf(tmp_path / "a.rec", getattr(pyedflib, f"FILETYPE_{kind}"))
    recording = read_recording(path, timezone="UTC")
    assert_allclose(recording.traces["ecg"].x[0], ecg_mv(), atol=2e-4)
    assert recording.start == START


def test_discontinuous_edf_keeps_its_gap(tmp_path):
    path = foreign_edf(tmp_path / "a.edf")
    content = path.read_bytes().replace(b"EDF+C", b"EDF+D")
    for old, new in ((b"+11", b"+16"), (b"+10", b"+15")):
        content = content.replace(old + b"\x14\x14", new + b"\x14\x14")
    path.write_bytes(content)
    x = read_recording(path).traces["ecg"].x[0]
    assert_array_equal(np.flatnonzero(np.isnan(x)), np.arange(10 * 256, 15 * 256))
    assert_allclose(x[15 * 256 :], ecg_mv()[10 * 256 :], atol=2e-4)


@pytest.mark.parametrize("keep", [3, 30, 300, 1030])
@pytest.mark.parametrize("name", ["a.edf", "a.zip", "a.wav"])
def test_file_cut_short_is_refused_or_said_to_be(tmp_path, name, keep):
    foreign_edf(tmp_path / "a.edf")
    wavfile.write(tmp_path / "a.wav", 256, np.rint(ecg_mv() * 200).astype(np.int16))
    zipped(tmp_path / "a.zip", {"a.edf": (tmp_path / "a.edf").read_bytes()})
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:keep])
    try:
        notes = read_recording(tmp_path / name).notes
    except ReadError as error:
        assert name in str(error) or "no samples" in str(error)
    else:
        assert "shorter than its header" in notes[0]
