import numpy as np

from benchmarks.scoring import Annotated, Score, match, score


def test_two_detections_of_one_beat_are_one_found_and_one_false():
    assert score([100, 200], [95, 102, 200], 100) == Score(found=2, false=1)
    assert match([100, 200], [95, 102, 200], 15)[1].tolist() == [1, 2]


def test_one_detection_cannot_find_two_beats():
    assert score([100, 120], [111], 100) == Score(found=1, missed=1)


def test_the_window_is_150_ms():
    assert score([1000, 2000], [1150, 2151], 1000) == Score(1, 1, 1)


def test_flutter_is_never_scored_and_artifact_marks_only_unless_skipped():
    beats, artifacts = np.array([100, 200, 300, 500, 900]), np.array([150])
    record = Annotated("made up", np.zeros(1000), 100, beats, "NNNNN", [(350, 450)], artifacts)
    detected = np.r_[100, 152, 200, 250, 300, 400, 500, 700, 900]
    assert record.score(detected) == Score(found=5, false=3)
    assert record.score(detected, skip_unannotated=True) == Score(found=5, false=1)
