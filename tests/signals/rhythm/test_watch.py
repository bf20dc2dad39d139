import numpy as np
import pytest

from app.signals.rhythm._band import BandFilter
from app.signals.rhythm._watch import Watcher
from tests.signals.rhythm.drawn import FS, shirt


def reasons(x):
    watcher = Watcher(FS)
    return [watcher.feed(second) for second in x.reshape(-1, FS)]


@pytest.mark.parametrize(
    ("event", "reason", "within_s"),
    [
        (("pause", 40, 60), "pause", 4),
        (("vf", 40, 60), "suspected VF or VT", 4),
        (("vt", 40, 60, 180), "suspected VF or VT", 4),
        (("rate", 40, 60, 32), "extreme rate", 15),
        (("rate", 40, 60, 175), "extreme rate", 15),
        (("af", 40, 60, 95), "suspected AF", 30),
        (("bigeminy", 40, 60, 70), "ectopic beats", 10),
    ],
)
def test_it_streams_from_soon_after_the_onset_until_the_event_is_over(event, reason, within_s):
    said = reasons(shirt(140, event))
    assert not any(said[:40])
    assert set(said[40 + within_s : 99]) == {reason}
    assert not any(said[130:])


@pytest.mark.parametrize("kind", ["lead_off", "dropout"])
def test_lost_signal_is_not_urgent(kind):
    assert not any(reasons(shirt(90, (kind, 30, 40))))


def test_the_filter_gives_the_same_in_pieces_as_whole():
    x = shirt(20, ("dropout", 8, 2))
    in_pieces = BandFilter(250)
    pieces = np.concatenate([in_pieces(piece) for piece in np.array_split(x, 37)])
    np.testing.assert_allclose(pieces, BandFilter(250)(x), atol=1e-9)
