"""The demo's Holter: a simulated day of three leads, uploaded to await review."""

import io
import threading
import time
from datetime import UTC, datetime

import httpx
import numpy as np

from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart
from simulators.nodes.gateway import ask

_NAME = "Simulated: Holter for palpitations"
_HOUR_S = 3600
_HOURS = 24
_FRONT_END = FrontEnd(adc_hz=128)
_EVENTS = (
    Event("bigeminy", 0.6 * _HOUR_S, 45, 74, 3.1 * _HOUR_S),
    Event("rate", 2.2 * _HOUR_S, 900, 118),
    Event("motion", 2.3 * _HOUR_S, 40, every_s=7 * _HOUR_S),
    Event("vt", 5.4 * _HOUR_S, 4, 165),
    Event("lead_off", 8.1 * _HOUR_S, 780),
    Event("af", 11.2 * _HOUR_S, 2700, 104),
    Event("pause", 17.3 * _HOUR_S, 3.4),
)
_LEADS = {"II": (1.0, 0.0), "V1": (-0.5, 0.2), "V5": (0.8, -0.25)}
"""The simulated heart has one lead. These mix it with itself a little later, to differ in shape."""


def upload(admin: httpx.Client, stop: threading.Event) -> None:
    """Does nothing if an earlier start has done it."""
    found = ask(admin, "GET", "/patients", params={"q": _NAME})["items"]
    known = next((each for each in found if each["simulated"]), None)
    if known and ask(admin, "GET", f"/patients/{known['id']}/uploads")["items"]:
        return
    start_s = (int(time.time()) // _HOUR_S - _HOURS) * _HOUR_S
    midnight_s = -time.localtime().tm_gmtoff - start_s % (24 * _HOUR_S)
    heart = Heart(13, 72, 0.035, 0.12, midnight_s, 0.012, _EVENTS)
    shirt, hours = Shirt(heart, front_end=_FRONT_END), []
    for hour in range(_HOURS):
        if stop.is_set():
            return
        hours.append(shirt.read(hour * _HOUR_S, _HOUR_S)[0][0])
    file = {"file": ("simulated-holter.edf", _edf(np.concatenate(hours)))}
    start = datetime.fromtimestamp(start_s, UTC).isoformat()
    # Only now, as a patient with no upload yet is shown on the ward.
    new = {"name": _NAME, "simulated": True, "indication": "Palpitations and dizziness"}
    patient = known or ask(admin, "POST", "/patients", json=new)
    ask(admin, "POST", f"/patients/{patient['id']}/uploads", files=file, data={"start": start})


def _edf(counts: np.ndarray) -> bytes:
    import edfio

    now, later = counts.astype(np.float32), np.roll(counts, 3).astype(np.float32)
    full_mv = 32_767 / _FRONT_END.counts_per_mv
    signals = [
        edfio.EdfSignal.from_digital(
            np.rint(own * now + delayed * later).astype(np.int16),
            _FRONT_END.fs,
            label=f"ECG {name}",
            physical_dimension="mV",
            physical_range=(-full_mv, full_mv),
            digital_range=(-32_767, 32_767),
        )
        for name, (own, delayed) in _LEADS.items()
    ]
    content = io.BytesIO()
    edfio.Edf(signals).write(content)
    return content.getvalue()
