"""The builder of the recordings, on generated files in the layouts of the public downloads."""

import gzip

import numpy as np
import pandas as pd
import pytest
import wfdb
from numpy.testing import assert_allclose
from scipy.io import savemat

from benchmarks import recordings
from benchmarks.inputs import physionet, references, wearables
from benchmarks.inputs.__main__ import RECIPES, main
from tests.bridge.captures import polar
from tests.stack import plain_ecg

LEADS = ["I", "II", "III", "aVR", "aVL", "aVF", "V1", "V2", "V3", "V4", "V5", "V6"]


@pytest.fixture
def downloads(tmp_path, monkeypatch):
    monkeypatch.setenv("HEARTLOOM_DATA", str(tmp_path / "data"))
    (tmp_path / "downloads").mkdir()
    return tmp_path / "downloads"


def built(downloads, name):
    assert main([str(downloads), name]) == 0
    return recordings.folder(name)


def put(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def levels(channels, samples=20):
    """Counts that tell the channels apart: the first is 100, the second 200, and so on."""
    return np.tile(100 * np.arange(1, channels + 1), (samples, 1))


def record(path, counts, fs, names, gain="200/mV", comments=(), as_mat=False):
    file, form = (f"{path.name}.mat", "16+24") if as_mat else (f"{path.name}.dat", "16")
    lines = [f"{path.name} {len(names)} {fs} {len(counts)}"]
    lines += [f"{file} {form} {gain} 16 0 0 0 0 {name}" for name in names]
    put(path.with_suffix(".hea"), "\n".join([*lines, *(f"#{line}" for line in comments)]) + "\n")
    if as_mat:
        savemat(path.with_name(file), {"val": counts.T.astype("<i2")}, format="4")
    else:
        put(path.with_name(file), counts.astype("<i2").tobytes())


def annotate(path, ending, samples=(5,), symbols="N"):
    wfdb.wrann(path.name, ending, np.array(samples), list(symbols), write_dir=str(path.parent))


def test_a_set_holds_the_chosen_records_as_published_and_is_never_overwritten(downloads, capsys):
    published = downloads / "mitdb" / "mit-bih-arrhythmia-database-1.0.0"
    for number in (100, *physionet.MITDB):
        for ending in ("hea", "dat", "atr"):
            put(published / f"{number}.{ending}", f"{number} {ending}")
    put(published / "old" / "101.hea", "outdated")

    folder = built(downloads, "mitdb")
    assert [int(path.name) for path in recordings.records("mitdb")] == list(physionet.MITDB)
    assert [(folder / f"101.{e}").read_text() for e in ("hea", "atr")] == ["101 hea", "101 atr"]

    put(published / "101.hea", "changed")
    assert main([str(downloads)]) == 0
    assert (folder / "101.hea").read_text() == "101 hea"
    said = capsys.readouterr().out
    assert "mitdb: built\nmitdb: already there" in said
    assert "svdb: skipped" in said


def test_an_incomplete_download_names_the_missing_file_and_leaves_nothing(downloads, capsys):
    for ending in ("hea", "dat", "atr"):
        put(downloads / "cudb" / f"cu01.{ending}", "")
    assert main([str(downloads), "cudb"]) == 1
    assert "cudb: failed: no cu03.hea" in capsys.readouterr().out
    assert not list((downloads.parent / "data").iterdir())


def test_nsrdb_is_cut_to_a_million_samples_with_its_marks(downloads, monkeypatch):
    monkeypatch.setattr(physionet, "NSRDB", (16265,))
    path = downloads / "nsrdb" / "16265"
    record(path, levels(2, 1_000_100), 128, ["ECG1", "ECG2"], gain="0")
    annotate(path, "atr", (10, 500, 999_999, 1_000_000), "N|VN")
    cut = built(downloads, "nsrdb") / "16265m"
    mv = wfdb.rdrecord(cut).p_signal
    assert (mv.shape, mv[-1].tolist()) == ((1_000_000, 2), [0.5, 1])
    marks = wfdb.rdann(str(cut), "atr")
    assert (marks.sample.tolist(), marks.symbol) == ([10, 500, 999_999], ["N", "|", "V"])


def test_the_stress_test_gives_its_first_lead_and_the_noise(downloads):
    for name in (f"{n}e{db}" for n in (118, 119) for db in ("00", "06", "12", "18", "_6")):
        record(downloads / "nstdb" / name, levels(2), 360, ["MLII", "V1"], gain="200(1024)/mV")
        annotate(downloads / "nstdb" / name, "atr")
    for name in ("bw", "em", "ma"):
        record(downloads / "nstdb" / name, levels(2), 360, ["noise1", "noise2"], gain="0")
    assert_allclose(wfdb.rdrecord(built(downloads, "nstdb") / "119e06").p_signal[0], [-4.62])
    assert len(list(recordings.folder("nstdb").glob("*.atr"))) == 6
    assert_allclose(wfdb.rdrecord(built(downloads, "noise") / "em").p_signal[0], [0.5])


def test_an_alarm_is_cut_from_180_s_and_keeps_its_verdict_and_gaps(downloads, capsys):
    counts = levels(3, 75_000)
    counts[45_000, 0], counts[45_001, 1] = 4000, -32768
    for name in ("a103l", "v131l"):
        path = downloads / "cinc2015" / "training" / name
        record(
            path, counts, 250, ["II", "V", "PLETH"], "2000/mV", ["Asystole", "False alarm"], True
        )
    found = wfdb.rdrecord(built(downloads, "cinc2015") / "a103l")
    assert (found.sig_len, found.comments) == (30_000, ["Asystole", "False alarm"])
    assert_allclose(found.p_signal[:2], [[2, 0.1], [0.05, np.nan]])
    assert "with 1 records where the figures had 375" in capsys.readouterr().out


def test_hand_held_strips_are_chosen_by_label_and_carry_it(downloads):
    labels = {"A00001": "A", "A00002": "N", "A00004": "A", "A00006": "O", "A00008": "N"}
    labels |= {"A00010": "O", "A00014": "~"}
    folder = downloads / "cinc2017" / "training2017"
    put(folder / "REFERENCE.csv", "".join(f"{name},{label}\n" for name, label in labels.items()))
    for name in labels:
        record(folder / name, levels(1), 300, ["ECG"], "1000/mV", as_mat=True)
    built(downloads, "cinc2017")
    found = [wfdb.rdrecord(path) for path in recordings.records("cinc2017")]
    assert [(r.record_name[-2:], *r.comments) for r in found] == [
        ("04", "A"), ("08", "N"), ("10", "O"), ("14", "~"),
    ]  # fmt: skip
    assert_allclose(found[0].p_signal, 0.1)


def test_twelve_lead_strips_keep_two_leads_and_their_diagnoses_in_words(downloads):
    names = "\ufeffAcronym Name,Full Name,Snomed_CT\nAFIB,Atrial Fibrillation,164889003\n"
    names += "LBBB,left bundle branch block,164909002\nLFBBB,left front block,164909002\n"
    put(downloads / "chapman" / "ConditionNames_SNOMED-CT.csv", names)
    for number in (1, 2, 4, 5, 6, 7):
        path = downloads / "chapman" / "WFDBRecords" / "01" / "010" / f"JS{number:05}"
        comments = ["Age: 85", "Dx: 164889003,164909002,55827005"]
        record(path, levels(12), 500, LEADS, "1000/mV", comments, as_mat=True)
    strip = wfdb.rdrecord(built(downloads, "chapman") / "JS00002")
    assert [path.name[-1] for path in recordings.records("chapman")] == list("2457")
    assert strip.comments == ["Atrial Fibrillation", "left bundle branch block", "SNOMED 55827005"]
    assert_allclose(strip.p_signal[0], [0.2, 1.1])

    path = downloads / "ludb" / "data" / "1"
    record(path, levels(12), 500, [n.lower() for n in LEADS], "1000/mV", ["Rhythm: Sinus rhythm."])
    for lead in ("i", "ii", "v5"):
        put(path.with_suffix(f".{lead}"), lead)
    folder = built(downloads, "ludb")
    assert sorted(path.suffix for path in folder.iterdir()) == [".dat", ".hea", ".ii", ".v5"]
    strip = wfdb.rdrecord(folder / "1")
    assert (strip.p_signal[0].tolist(), strip.comments) == ([0.2, 1.1], ["Rhythm: Sinus rhythm."])


def test_exercise_keeps_the_chest_ecg(downloads):
    for name in ("s1_walk", "s2_walk"):
        record(downloads / "exercise" / name, levels(2), 256, ["chest_ecg", "wrist_ppg"])
    found = wfdb.rdrecord(built(downloads, "exercise") / "s2_walk")
    assert (len(recordings.records("exercise")), found.p_signal[0].tolist()) == (1, [0.5])


def test_bedside_records_get_plain_names_and_their_reference_rates(downloads, monkeypatch):
    monkeypatch.setattr(physionet, "BIDMC", (3,))
    counts = levels(5, 60 * 125)
    counts[:, 4] = 200 * plain_ecg(60, bpm=72, fs=125)
    record(downloads / "bidmc" / "bidmc03", counts, 125, ["RESP,", "PLETH,", "V,", "AVR,", "II,"])
    tables = downloads / "bidmc" / "bidmc_csv"
    put(tables / "bidmc_03_Breaths.csv", "breaths")
    rows = "".join(f"{second},{70 if second < 30 else 74}\n" for second in range(61))
    put(tables / "bidmc_03_Numerics.csv", "Time [s], HR\n" + rows)

    folder = built(downloads, "bidmc")
    found = wfdb.rdrecord(folder / "bidmc03")
    assert found.sig_name == ["RESP", "PLETH", "II"]
    assert_allclose(found.p_signal, counts[:, [0, 1, 4]] / 200, atol=1e-4)
    assert (folder / "bidmc03_breaths.csv").read_text() == "breaths"
    rates = pd.read_csv(folder / "heart_rate_30s.csv")
    assert list(rates) == ["record", "start_s", "ecg_bpm", "monitor_bpm"]
    assert_allclose(rates, [[3, 0, 72, 70], [3, 30, 72, 74]], atol=0.1)


def test_heart_sounds_get_a_rate_for_each_whole_window_with_an_ecg(downloads, monkeypatch):
    monkeypatch.setattr(physionet, "CINC2016A", (1, 9))
    for name, gain in (("a0001", 0), ("a0009", 1000)):
        counts = (gain * plain_ecg(25, bpm=66, fs=2000)).astype("<i2")
        path = downloads / "cinc2016a" / "training" / "training-a" / name
        channels = f"{name}.wav 16+44 1 16 0 0 0 0 PCG\n{name}.dat 16 1000 16 0 0 0 0 ECG\n"
        put(path.with_suffix(".hea"), f"{name} 2 2000 {counts.size}\n{channels}")
        put(path.with_suffix(".dat"), counts.tobytes())
        put(path.with_suffix(".wav"), bytes(44 + counts.nbytes))
        put(downloads / "cinc2016a" / "validation" / f"{name}.hea", "no ECG here")
    rates = pd.read_csv(built(downloads, "cinc2016a") / "heart_rate_10s.csv")
    assert rates.record.tolist() == ["a0001", "a0001", "a0009", "a0009"]
    assert_allclose(rates.ecg_bpm, [np.nan, np.nan, 66, 66], atol=0.2)


@pytest.mark.parametrize(
    ("rates_bpm", "expected"),
    [((60, 120, 61), 60.5), ((60, 61.9, 62), 61.95), ((60, 63, 66), np.nan), ((60,), np.nan)],
)
def test_a_reference_needs_two_detectors_to_agree(rates_bpm, expected):
    assert_allclose(references.agreed_bpm(rates_bpm), expected)


def test_a_shirt_session_is_known_by_its_length_and_scaled(downloads):
    head = '# ASI test file format\n# {"sampling rate": 250\n}\n# EndOfHeader\n'
    for day, samples in (("0206", wearables.SHIRT_SAMPLES["shirt07"]), ("0326", 1000)):
        counts = np.where(np.arange(samples) % 250 == 0, 290, -10)
        path = downloads / "shirt" / "FieldWiz_Dataset" / "Activities" / f"2020{day}-TR-FWv1.txt"
        put(path, head + "\n".join(map(str, counts)) + "\n")
    found = wfdb.rdrecord(built(downloads, "shirt") / "shirt07")
    assert (len(recordings.records("shirt")), found.p_signal[:2, 0].tolist()) == (1, [1, 0])


def test_electrodes_are_named_by_person_kind_and_activity(downloads):
    for person in range(1, 11):
        for kind in (1, 2, 3):
            for k, activity in enumerate(("klud", "ruky", "chodza", "beh", "drepy")):
                row = f"2024-03-26 16:02:35.706807 ; {2048 + 100 * kind + k}\n"
                name = f"{person:02}_{kind:02}_{activity}.csv"
                put(downloads / "electrodes" / "data" / f"{person:02}" / name, 3 * row)
    assert_allclose(wfdb.rdrecord(built(downloads, "electrodes") / "p04_steel_run").p_signal, 0.203)
    assert len(recordings.records("electrodes")) == 75


def test_the_ride_is_cut_from_the_loggers_file(downloads):
    packets = [polar(wearables.RIDE_STARTS_NS + n, [n]) for n in range(-5, 3205)]
    logged = b"".join(len(packet).to_bytes(4, "little") + packet for packet in packets)
    path = downloads / "h10" / "testdata" / "hr_data_2023-01-13_11-40-07.bin"
    put(path, b"H10 ECG v1.0 binary data" + logged)
    assert (built(downloads, "h10") / "ride.bin").read_bytes() == b"".join(packets[5:-5])


def test_belts_and_beds_are_gathered_from_their_sources(downloads):
    for name in ("Listener_HpSp.csv", "Violinist_respiration_repeated_performances.csv"):
        put(downloads / "belt" / "respydemo" / "demo_data" / name, name)
    put(downloads / "belt" / "data" / "11" / "Reference" / "resp" / "11_20231119_resp.csv", "night")
    assert gzip.decompress((built(downloads, "belt") / "night_11.csv.gz").read_bytes()) == b"night"

    for night in ("39_1526417507", "39_1526591202", "42_1527280030", "54_1539288817"):
        put(downloads / "bed" / "ground_truth" / f"Subject{night}" / "heartrates.csv", night)
    put(downloads / "bed" / "capsule" / "data" / "sample_data.csv", "mat")
    folder = built(downloads, "bed")
    assert len(list(folder.glob("Subject*/heartrates.csv"))) == 3
    assert (folder / "fibre_mat.csv").read_text() == "mat"


@pytest.mark.parametrize(
    ("name", "chosen"),
    [
        ("mitdb", map(str, physionet.MITDB)),
        ("svdb", map(str, physionet.SVDB)),
        ("vfdb", map(str, physionet.VFDB)),
        ("afdb", (f"{number:05}" for number in physionet.AFDB)),
        ("cinc2016a", (f"a{number:04}" for number in physionet.CINC2016A)),
        ("shirt", wearables.SHIRT_SAMPLES),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_chosen_records_are_those_that_the_figures_were_measured_on(name, chosen):
    names = [path.name for path in recordings.records(name)]
    assert (names, len(names)) == (sorted(chosen), RECIPES[name].records)
