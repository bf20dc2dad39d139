import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from app.signals.ecg._mwqrs import ADJUST_SHIRT, PAPER, Mwqrs, State, detect
from benchmarks.scoring import score

FS = 128
SINUS_S = np.arange(0.5, 59.6, 0.8)


def rubbing(seconds):
    return 3 * np.sin(2 * np.pi * 9 * np.arange(seconds * FS) / FS)


def states(detector, x):
    """Each state in turn, feeding a quarter of a second at a time."""
    seen = [detector.state]
    for start in range(0, x.size, FS // 4):
        detector.feed(x[start : start + FS // 4])
        if detector.state != seen[-1]:
            seen.append(detector.state)
    return seen


@pytest.fixture(scope="module")
def eventful(drawn):
    x = drawn(SINUS_S, 60, FS, noise_mv=0.04)
    x[:100] = x[1500:1900] = x[2222] = np.nan
    x[20 * FS : 26 * FS] += rubbing(6)
    x[29 * FS : 50 * FS] *= 0.01
    return x


@settings(max_examples=25)
@given(cuts=st.lists(st.integers(0, 60 * FS), max_size=40))
def test_any_chunks_give_the_same_beats(eventful, cuts):
    whole, chunked = Mwqrs(FS), Mwqrs(FS)
    beats = np.concatenate([chunked.feed(chunk) for chunk in np.split(eventful, sorted(cuts))])
    np.testing.assert_array_equal(beats, whole.feed(eventful))
    assert (chunked.state, chunked.notice) == (whole.state, whole.notice)


def test_one_sample_at_a_time_gives_the_same_beats(eventful):
    detector = Mwqrs(FS)
    beats = np.concatenate([detector.feed([sample]) for sample in eventful])
    assert beats.size > 25
    np.testing.assert_array_equal(beats, Mwqrs(FS).feed(eventful))


def test_it_idles_until_a_heart_appears_then_learns_and_detects(drawn):
    x = drawn(SINUS_S + 5, 20, FS)
    assert states(Mwqrs(FS), x) == [State.INITIAL, State.IDLE, State.LEARNING, State.DETECTION]


@pytest.mark.parametrize(("count", "last"), [(5, State.IDLE), (6, State.DETECTION)])
def test_learning_needs_more_than_five_complexes(drawn, count, last):
    x = drawn(SINUS_S[:count], 15, FS)
    assert states(Mwqrs(FS, PAPER), x) == [State.INITIAL, State.LEARNING, last]


def test_a_run_of_artifacts_asks_to_adjust_the_shirt_until_beats_return(drawn):
    detector, x = Mwqrs(FS), drawn(SINUS_S, 60, FS)
    detector.feed(x)
    assert (detector.state, detector.notice) == (State.DETECTION, None)
    assert detector.feed(rubbing(5)).size <= 1
    assert (detector.state, detector.notice) == (State.IDLE, ADJUST_SHIRT)
    detector.feed(x)
    assert (detector.state, detector.notice) == (State.DETECTION, None)


def test_asystole_is_not_blamed_on_the_shirt(drawn):
    detector = Mwqrs(FS)
    assert detector.feed(drawn(SINUS_S, 120, FS, noise_mv=0.02)).size == SINUS_S.size
    assert (detector.state, detector.notice) == (State.DETECTION, None)


def test_plain_wqrs_takes_the_artifacts_that_the_shape_check_rejects(drawn):
    x = np.r_[drawn(SINUS_S, 60, FS), rubbing(5)]
    assert detect(x, FS, morphology=False).size > SINUS_S.size + 15
    assert detect(x, FS).size <= SINUS_S.size + 2


def test_the_papers_table_rejects_a_tall_ecg_and_the_default_keeps_it(drawn):
    x = 2 * drawn(SINUS_S, 60, FS)
    assert detect(x, FS, PAPER).size == 0
    assert detect(x, FS).size == SINUS_S.size


def test_the_beat_that_ends_a_pause_is_kept_by_default(drawn):
    beats_s = np.delete(SINUS_S, [30, 31, 32, 33])
    x = drawn(beats_s, 60, FS)
    assert score(beats_s * FS, detect(x, FS), FS).errors == 0
    assert score(beats_s * FS, detect(x, FS, PAPER), FS).missed == 1


def test_a_beat_is_reported_within_a_third_of_a_second(drawn):
    detector, x = Mwqrs(FS), drawn(SINUS_S, 60, FS)
    beats = detector.feed(x[: round((SINUS_S[20] + 0.3) * FS)])
    assert beats[-1] == pytest.approx(SINUS_S[20] * FS, abs=1)
