import re
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import wfdb
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from app.readers._text.intervals import is_waveform
from app.readers.reading import ReadError, read_recording
from benchmarks.recordings import records
from tests.readers.files import (
    EVENING,
    ecg_mv,
    opensignals,
    rr_ms,
    save,
    strap,
    timed,
    watch,
)


@pytest.fixture(params=["cell by cell", "in pieces"])
def _either_way(request, monkeypatch):
    """A long file is read in pieces, by another parser than a short one."""
    if request.param == "in pieces":
        monkeypatch.setattr("app.readers._text.rows._PIECE_CHARACTERS", 3000)


@pytest.fixture
def read(tmp_path):
    return lambda lines, **options: read_recording(save(tmp_path / "a.csv", lines), **options)


def _shirt_rr(rr):
    ticks = np.r_[0, np.rint(rr * 0.256)]
    rows = zip(1.5 + np.cumsum(ticks) / 256, ticks, strict=True)
    return ["time [s],RR_interval [s/256]", *(f"{at},{tick:.0f}" for at, tick in rows)]


def _european(lines):
    if any(";" in line or "\t" in line for line in lines):
        return [re.sub(r"(\d)\.(\d)", r"\1,\2", line) for line in lines]
    return [re.sub(r"(\d)\.(\d)", r"\1,\2", line.replace(",", ";")) for line in lines]


RR_FORMS = {
    "ms": lambda rr: [f"{ms:.0f}" for ms in rr],
    "seconds": lambda rr: [f"{ms / 1000:.3f}" for ms in rr],
    "comments": lambda rr: ["# Exported by a logger", "# 2 of 3", *(f"{ms:.0f}" for ms in rr)],
    "strap": strap,
    "shirt": _shirt_rr,
    "no header": lambda rr: [f"{t / 1000},{ms:.0f}" for t, ms in zip(rr.cumsum(), rr, strict=True)],
}
ECG_FORMS = {
    "timed": (lambda x: timed(x, 256), 256),
    "watch": (watch, 512.844),
    "opensignals": (opensignals, 256),
}
SPREADSHEETS = {
    "clean": lambda lines: (lines,),
    "bom and crlf": lambda lines: (lines, "utf-8-sig", "\r\n"),
    "utf-16": lambda lines: (lines, "utf-16"),
    "utf-16 with no mark": lambda lines: (lines, "utf-16-le"),
    "cp1252 and cr": lambda lines: (lines, "cp1252", "\r"),
    "semicolons": lambda lines: (_european(lines),),
    "title": lambda lines: (["Simulated recording, März 2024", "", *lines],),
    "empty rows": lambda lines: (["", *lines[:40], "", ",,", *lines[40:], ";;", ""],),
    "upper case": lambda lines: ([line.upper().replace("Μ", "µ") for line in lines],),
}


@pytest.mark.parametrize("saved", SPREADSHEETS)
@pytest.mark.parametrize("form", RR_FORMS)
def test_every_rr_form_gives_the_same_intervals(tmp_path, form, saved):
    rr = rr_ms(120)
    recording = read_recording(save(tmp_path / "rr.txt", *SPREADSHEETS[saved](RR_FORMS[form](rr))))
    assert_allclose(recording.rr_ms, [np.nan, *rr], atol=2 if form == "shirt" else 1e-9)
    assert_allclose(np.diff(recording.beat_times_s), recording.rr_ms[1:] / 1000)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("saved", SPREADSHEETS)
@pytest.mark.parametrize("form", ECG_FORMS)
def test_every_ecg_form_gives_the_same_millivolts(tmp_path, form, saved):
    x, (lines, fs) = ecg_mv(seconds=4).clip(-1.4, 1.4), ECG_FORMS[form]
    recording = read_recording(save(tmp_path / "ecg.csv", *SPREADSHEETS[saved](lines(x))))
    assert (recording.traces["ecg"].fs, recording.calibrated) == (fs, True)
    assert_allclose(recording.traces["ecg"].x, [x], atol=1e-4)


def test_watch_with_decimal_commas_is_one_column(read):
    recording = read(watch(ecg_mv() + 0.000_123, mark=","))
    assert recording.traces["ecg"].fs == 512.844
    assert_allclose(recording.traces["ecg"].x[0], ecg_mv() + 0.000_123)
    assert recording.start == datetime(2024, 3, 1, 13, 14, 40, tzinfo=UTC)


def test_counts_with_no_header_are_scaled_and_said_to_be(read):
    lines = [f'"{n / 256:.6f}","{mv * 200 + 1360:.0f}"' for n, mv in enumerate(ecg_mv())]
    guessed, told = read(lines), read(lines, gain=200)
    assert (guessed.traces["ecg"].fs, guessed.calibrated, told.calibrated) == (256, False, True)
    assert np.corrcoef(guessed.traces["ecg"].x[0], ecg_mv())[0, 1] == pytest.approx(1)
    assert 0.9 < np.ptp(guessed.traces["ecg"].x) < 1.5
    assert "--gain" in guessed.notes[-1]
    assert_allclose(told.traces["ecg"].x[0], ecg_mv() + 6.8)


@pytest.mark.parametrize(("fs", "digits"), [(256, 6), (360, 3), (512, 3), (130, 4), (250, 3)])
def test_rows_missing_from_a_time_column_become_gaps(read, fs, digits):
    x, lost = ecg_mv(), [700, *range(1500, 2100)]
    header, *rows = timed(x, fs, digits)
    trace = read([header, *np.delete(rows, lost)]).traces["ecg"]
    x[lost] = np.nan
    assert trace.fs == fs
    assert_allclose(trace.x[0], x)


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize(
    "stamp",
    [
        lambda n: f"{n / 256:.2f}",
        lambda n: f"{n // 64 / 4}",
        lambda n: f"{n / 256 + (n * 7919 % 11) / 2000:.4f}",
        lambda n: f"{EVENING + timedelta(seconds=n / 256):%FT%T.%f}+01:00",
        lambda n: f"{1_700_000_000_000 + n * 1000 // 256}",
        lambda n: f"{EVENING + timedelta(seconds=13_631 + n / 256):%T.%f}",
    ],
    ids=["rounded", "by packet", "jittered", "iso", "unix ms", "over midnight"],
)
def test_imperfect_stamps_give_the_true_rate_and_no_gaps(read, stamp):
    trace = read(["time,ecg_mv", *(f"{stamp(n)},{mv}" for n, mv in enumerate(ecg_mv()))]).traces
    assert trace["ecg"].fs == 256
    assert_array_equal(trace["ecg"].x[0], ecg_mv())


@pytest.mark.usefixtures("_either_way")
@pytest.mark.parametrize("cell", ["NaN", '""', "#N/A", "#DIV/0!", "null", "inf"])
def test_missing_sample_keeps_its_place(read, cell):
    lines = ["ECG (mV)", *ecg_mv()]
    lines[501] = cell
    x = read(lines, fs=256).traces["ecg"].x[0]
    assert (x.size, np.flatnonzero(np.isnan(x)).tolist()) == (ecg_mv().size, [500])


def test_long_file_reads_the_same_across_its_pieces(read):
    x = np.tile(ecg_mv(), 14)
    lines = timed(x, 256)
    lines.insert(30_000, "# paused for a note")
    assert_allclose(read(lines).traces["ecg"].x[0], x)
    lines[40_000] = "156.2,oops"
    with pytest.raises(ReadError, match="line 40001: 'oops'"):
        read(lines)


def test_thousands_marks_are_not_decimal_marks(read):
    rr = rr_ms(120) + 90
    assert rr.min() < 1000 < rr.max()
    for lines in ([f'"{ms:,.0f}"' for ms in rr], [f"{ms:,.0f}".replace(",", ".") for ms in rr]):
        assert_array_equal(read(lines).rr_ms[1:], rr)


def test_row_of_units_under_the_header_is_used(read):
    rows = (f"{4 * n},{mv * 1000:.0f}" for n, mv in enumerate(ecg_mv()))
    trace = read(["'Elapsed time','MLII'", "'ms','uV'", *rows]).traces["ecg"]
    assert trace.fs == 250
    assert_allclose(trace.x[0], ecg_mv())


@pytest.mark.parametrize("swing_ms", [0, 50])
def test_paced_and_perfectly_smooth_intervals_are_still_intervals(read, swing_ms):
    rr = np.rint(900 + swing_ms * np.sin(np.arange(1500) / 5))
    assert_array_equal(read(["# RR, derived from ECG", *rr]).rr_ms[1:], rr)


def test_logger_with_two_clocks_is_timed_by_the_sensor_and_dated_by_the_phone(read):
    rows = (
        f"{EVENING + timedelta(seconds=n // 73 * 0.56):%FT%T.%f};{8 * 10**17 + n * 7_692_307};{mv}"
        for n, mv in enumerate(ecg_mv())
    )
    recording = read(["Phone timestamp;sensor timestamp [ns];ecg [mV]", *rows], timezone="UTC")
    assert (recording.traces["ecg"].fs, recording.start) == (130, EVENING.replace(tzinfo=UTC))


def test_times_with_no_zone_ask_for_one(read):
    lines = strap(rr_ms(60))
    assert read(lines).start is None
    assert "--timezone" in read(lines).start_doubt
    assert read(lines, timezone="europe/berlin").start.isoformat() == "2024-03-01T20:12:44+01:00"


def test_night_the_clocks_go_back_is_unbroken_once_the_zone_is_given(read):
    rr, before = np.full(4000, 1000.0), datetime.fromisoformat("2024-10-27T01:59:00")
    lines = strap(rr, before)
    lines = [line.replace("T03:", "T02:") for line in lines]
    with pytest.raises(ReadError, match=r"runs back.*--timezone"):
        read(lines)
    assert_array_equal(read(lines, timezone="Europe/Berlin").beat_times_s, np.arange(4001))


def test_date_that_reads_two_ways_is_not_guessed(read):
    lines = [line.replace("2024-03-01T", "01/03/2024 ") for line in strap(rr_ms(60))]
    recording = read(lines, timezone="UTC")
    assert recording.start is None
    assert "--start" in recording.start_doubt
    sure = [line.replace("01/03", "03/21") for line in lines]
    assert read(sure, timezone="UTC").start.date().isoformat() == "2024-03-21"


def test_beats_lost_from_a_strap_leave_a_gap_with_no_interval_across_it(read):
    rr = rr_ms(120)
    lines = strap(rr)
    recording = read(lines[:41] + lines[61:])
    assert recording.duration_s == pytest.approx(rr.sum() / 1000)
    assert_allclose(recording.rr_ms, [np.nan, *rr[:40], np.nan, *rr[60:]])


@pytest.mark.parametrize(
    ("lines", "options", "message"),
    [
        (lambda: ecg_mv(), {}, "--fs"),
        (lambda: (ecg_mv() * 200 + 900).astype(int), {}, "looks like a signal.*--fs"),
        (lambda: [f"{n / 2},{70 + n % 3}" for n in range(99)], {}, "sample rate of 2 Hz"),
        (lambda: [70 + n % 3 for n in range(99)], {"fs": 2}, "sample rate of 2 Hz"),
        (lambda: [f"{n},{mv}" for n, mv in enumerate(ecg_mv())], {}, "--fs"),
        (lambda: [f"{n % 9 + 3},{n % 7 + 1}" for n in range(99)], {"fs": 256}, "--decimal"),
        (lambda: ["a;b", *(f"{n % 7};1" for n in range(3000))], {"fs": 256}, r"--channel.*2 \(b"),
        (lambda: timed(ecg_mv(), 256), {"channel": "V5"}, "no 'V5'"),
        (lambda: timed(ecg_mv() * 1000, 256), {}, "mV high.*--unit"),
        (lambda: ["# fs: 500", *timed(ecg_mv(), 256)], {}, "500 Hz.*256 Hz.*--fs"),
        (lambda: timed(ecg_mv(), 256) * 2, {}, "runs back"),
        (lambda: [*timed(ecg_mv(), 256), "9e7,0"], {}, "split it"),
        (lambda: ["time,ecg", "x0,0.5", *timed(ecg_mv(), 256)[2:]], {}, "line 2"),
        (lambda: ["RR [s]", *rr_ms()], {}, "--unit"),
        (lambda: ["RR", *rr_ms()], {"sensor": "pvdf"}, "--sensor ecg"),
        (lambda: ["# Strap, 1000 Hz", *rr_ms()], {}, "--unit ms.*--fs"),
        (lambda: [",".join(map(str, rr_ms()))] * 40, {}, "one sample a line"),
        (lambda: [*rr_ms(), 1e100, 800], {}, "31 days"),
        (lambda: ["time,ecg"], {}, "no rows"),
        (lambda: rr_ms(), {"timezone": "Mars"}, "--timezone"),
        (lambda: rr_ms(), {"start": "2024-03-01T20:00"}, "no time zone"),
        (lambda: ecg_mv(), {"fs": float("nan")}, "--fs must be"),
    ],
)
def test_what_cannot_be_known_is_refused_with_the_cause(read, lines, options, message):
    with pytest.raises(ReadError, match=message):
        read(lines(), **options)


def test_channels_are_found_by_name_for_each_input(read):
    rows = (f"{n / 256},{n % 5},{n % 3},{mv}" for n, mv in enumerate(ecg_mv()))
    lines = ["t,Thorax,ACC x,Lead II (mV)", *rows]
    traces = read(lines, sensor="garment").traces
    assert_array_equal(traces["ecg"].x[0], ecg_mv())
    assert traces["belt"].x.max() == 4
    assert read(lines, sensor="garment", channel="3,acc x").traces["belt"].x.max() == 2


def test_mattress_channels_follow_their_names_not_their_order(read):
    names = [f"{row}{n} [mV]" for row in "BA" for n in range(1, 10)]
    rows = (",".join(str(c + n % 2) for c in range(18)) for n in range(200))
    x = read([",".join(names), *rows], sensor="mattress", fs=100).traces["pressure"].x
    assert x[:, 0].tolist() == [*range(9, 18), *range(9)]


def test_real_counts_and_real_intervals_are_told_apart():
    for record in (*records("mitdb"), *records("nsrdb")):
        counts = wfdb.rdrecord(str(record), sampto=2000, channels=[0], physical=False).d_signal
        assert is_waveform(counts[:, 0].astype(float)), record.name
    for record in records("mitdb"):
        marks = wfdb.rdann(str(record), "atr")
        beats = marks.sample[np.isin(marks.symbol, list("NLRBAaJSVrFejnE/fQ?"))]
        assert not is_waveform(np.diff(beats)[:2000].astype(float)), record.name


@settings(max_examples=300)
@given(
    st.lists(
        st.lists(
            st.sampled_from(
                [*'0179,,;.-"\t #e', "800", "0.004", "nan", "1e999", "time", "RR", "12:00:01",
                 "2024-03-01T", "01/02/2024 ", "fs=", "Z", "ecg", '"column": ["a"]']
            ),
            max_size=6,
        ).map("".join),
        max_size=8,
    ),
    st.sampled_from([None, 250]),
)  # fmt: skip
def test_any_text_is_read_or_refused_and_never_crashes(tmp_path_factory, lines, fs):
    try:
        recording = read_recording(save(tmp_path_factory.getbasetemp() / "any.csv", lines), fs=fs)
    except ReadError as error:
        assert "\n" not in str(error)
    else:
        assert 0 < recording.duration_s < np.inf


def test_a_date_with_no_break_spaces_is_read(read):
    recording = read([line.replace(" ", "\xa0") for line in watch(ecg_mv())])
    assert recording.start == datetime(2024, 3, 1, 13, 14, 40, tzinfo=UTC)
