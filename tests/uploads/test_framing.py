from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from app.readers import _source
from app.readers.excerpt import Excerpt, Track
from app.readers.formats import edf, physionet
from app.readers.reading import read_recording
from app.sensors.spec import Input
from app.uploads import framing
from tests.stack import plain_ecg


@pytest.mark.parametrize("gain", [200, 1024, 6400])
@pytest.mark.parametrize(
    ("form", "name", "read"), [(physionet, "a", "a.hea"), (edf, *["a.edf"] * 2)]
)
def test_a_long_files_other_leads_take_half_the_memory_and_lose_nothing(
    form, name, read, gain, tmp_path, monkeypatch
):
    monkeypatch.setattr(_source, "_LONG_SAMPLES", 1000)
    spec = Input("ecg", "ECG", ("II",), 128, "mV", gain)
    counts = np.rint(4 * gain * plain_ecg(60)).astype(np.int16)[None]
    tracks = [Track(spec, counts), Track(replace(spec, channels=("V1",)), -counts)]
    form.write(Excerpt(datetime(2024, 3, 1, tzinfo=UTC), tracks), tmp_path / name)

    found = read_recording(tmp_path / read, all_leads=True).leads
    assert [lead.x.itemsize for lead in found.values()] == [8, 4]
    kept = framing.digitise_lead(found["V1"], spec, "V1", [])
    assert kept.spec.counts_per_unit == pytest.approx(gain, rel=1e-6)
    assert_array_equal(kept.counts, -counts)
