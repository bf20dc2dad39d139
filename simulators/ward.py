"""The demo's ward: simulated patients with a day of history, who then go on live."""

import itertools
import logging
import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import httpx

from app.protocol.frames import SUMMARY_S
from simulators import holter
from simulators.bodies.ecg import Shirt
from simulators.bodies.ecg_front_end import FrontEnd
from simulators.bodies.ecg_rhythm import Event, Heart, Kind
from simulators.nodes import gateway
from simulators.nodes.gateway import GatewayError, ask
from simulators.nodes.node import FULL, POWER_SAVING, SHIRT, Registration
from simulators.nodes.wearer import Wearer
from simulators.scenarios import catalogue
from simulators.scenarios.spec import Scenario

__all__ = ["run_demo"]

_log = logging.getLogger(__name__)

_HOUR_S = 3600
_DAY_S = 24 * _HOUR_S
_FIRST_ARREST_S = 20
_ARREST_EVERY_S = 360
_ARREST_S = 9
_RECENT_S = 300
# A shirt's story runs on the calendar, so that a second start continues the first.
_ORIGIN = 1_700_006_400  # A midnight in UTC.
_FRONT_END = FrontEnd(adc_hz=128)


@dataclass(frozen=True)
class _Bed:
    story: str
    heart: Heart
    mode: str = POWER_SAVING
    arrests: bool = False


def _every(hours: float, kind: Kind, at_h: float, length_s: float, bpm: float = 0) -> Event:
    return Event(kind, at_h * _HOUR_S, length_s, bpm, hours * _HOUR_S)


_LIVE_BEDS = (
    _Bed("sinus rhythm", Heart(7, 72), FULL),
    _Bed("slow rhythm", Heart(8, 54, 0.04), FULL),
    _Bed("quick rhythm", Heart(9, 102, 0.02), FULL),
    _Bed("persistent AF", Heart(10, 80, events=(_every(1, "af", 0, _HOUR_S, 92),)), FULL),
    _Bed("bigeminy", Heart(11, 70, events=(_every(0.05, "bigeminy", 0, 90, 72),)), FULL),
    _Bed("early beats", Heart(12, 66, ectopic_share=0.08), FULL),
)
"""They have no history, and so fill the wall at once."""
_DISPLAY = "Demo wall"

_BEDS = (
    _Bed("normal rhythm", Heart(1, 68, 0.035, 0.12), FULL),
    _Bed(
        "sinus arrest",
        Heart(2, 64, 0.02, 0.08, events=(_every(7, "pause", 2.21, 3.4),)),
        arrests=True,
    ),
    _Bed("atrial fibrillation", Heart(3, 74, 0.02, 0.1, events=(_every(12, "af", 3.5, 1200, 96),))),
    _Bed(
        "ectopic beats",
        Heart(
            4, 78, 0.025, 0.1, ectopic_share=0.0002, events=(_every(8, "bigeminy", 1.12, 40, 76),)
        ),
    ),
    _Bed("athlete", Heart(5, 56, 0.045, 0.12, events=(_every(24, "rate", 17.5, 2400, 124),))),
    _Bed("low variability", Heart(6, 84, 0.018, 0.04)),
)


def run_demo(
    url: str,
    admin_token: str,
    stop: threading.Event,
    on_ready: Callable[[], None],
    on_live: Callable[[str], None] = lambda _: None,
) -> None:
    """Enrols the ward or finds it again, sends the shirts' history, and runs until `stop`.

    `on_live` gets the wall's link once the first beds stream, which is before any history is sent.
    """
    with ExitStack() as clients:
        ward = _Ward(url, clients.enter_context(gateway.connect(url, admin_token)), clients, stop)
        threads = []
        for number, bed in enumerate(_LIVE_BEDS, len(_BEDS) + 1):
            threads.append(_start(ward.live_shirt(bed, number).play, stop))
        on_live(ward.wall_link())
        with ThreadPoolExecutor(2) as pool:
            devices, shirts = zip(*pool.map(ward.shirt, _BEDS, itertools.count(1)), strict=True)
        if stop.is_set():
            for thread in threads:
                thread.join()
            return
        shown = [
            scenario for scenario in catalogue().values() if scenario.demo_history_s is not None
        ]
        others = [ward.other(scenario) for scenario in shown]
        # Only now: a streaming shirt that waited for the others would be called silent.
        for bed, device_id, wearer in zip(_BEDS, devices, shirts, strict=True):
            if bed.mode == FULL:
                ask(ward.admin, "PATCH", f"/devices/{device_id}", json={"mode": FULL})
                wearer.node.mode = FULL
                wearer.node.outbox.add_signal(wearer.elapsed_s - _RECENT_S, wearer.elapsed_s)
                wearer.send()
        on_ready()
        for bed, wearer in zip(_BEDS, shirts, strict=True):
            if bed.arrests:
                onset_s = time.time() - _ORIGIN + _FIRST_ARREST_S
                arrest = Event("pause", onset_s, _ARREST_S, every_s=_ARREST_EVERY_S)
                wearer.source = _source(bed, arrest)
        threads += [
            _start(wearer.play, stop) for wearer in (*shirts, *(live for live, _ in others))
        ]
        threads.append(_start(lambda _: holter.upload(ward.admin, stop), stop))
        threads.append(_start(lambda _: _send_pasts(others, stop), stop))
        for thread in threads:
            thread.join()
        stop.wait()


def _source(bed: _Bed, *more: Event) -> Shirt:
    midnight_s = -time.localtime().tm_gmtoff
    events = [replace(event, start_s=event.start_s + midnight_s) for event in bed.heart.events]
    heart = replace(bed.heart, midnight_s=midnight_s, events=(*events, *more))
    return Shirt(heart, front_end=_FRONT_END)


def _wearer(
    bed: _Bed, number: int, registration: Registration, http: httpx.Client, epoch: int
) -> Wearer:
    scenario = Scenario(
        bed.story, "", SHIRT, _FRONT_END.fs, _FRONT_END.counts_per_mv, lambda _: _source(bed)
    )
    return Wearer(scenario, registration, http, epoch, story_s=epoch - _ORIGIN, seed=number)


def _send_pasts(others: list[tuple[Wearer, Wearer]], stop: threading.Event) -> None:
    for _, past in sorted(others, key=lambda pair: -pair[1].story_s):
        past.recall(-past.story_s, stop)
        past.finish(stop)


def _start(work: Callable[[threading.Event], None], stop: threading.Event) -> threading.Thread:
    def run() -> None:
        try:
            work(stop)
        except GatewayError as error:
            _log.warning("A simulated node stopped: %s", error)

    thread = threading.Thread(target=run, name="simulated node", daemon=True)
    thread.start()
    return thread


@dataclass(frozen=True)
class _Ward:
    url: str
    admin: httpx.Client
    clients: ExitStack
    stop: threading.Event

    def shirt(self, bed: _Bed, number: int) -> tuple[str, Wearer]:
        """A device's id and its shirt, which has caught up with now in power-saving mode."""
        registration = Registration(SHIRT, POWER_SAVING, _FRONT_END.fs, _FRONT_END.counts_per_mv)
        device, http = self._enrol(bed.story, f"Bed {number}", registration)
        if device["mode"] != POWER_SAVING:
            ask(self.admin, "PATCH", f"/devices/{device['id']}", json={"mode": POWER_SAVING})
        epoch = self._first_missing_window(device["patient_id"])
        wearer = _wearer(bed, number, registration, http, epoch)
        wearer.recall(int(time.time()) - epoch, self.stop)
        return device["id"], wearer

    def live_shirt(self, bed: _Bed, number: int) -> Wearer:
        registration = Registration(SHIRT, FULL, _FRONT_END.fs, _FRONT_END.counts_per_mv)
        _, http = self._enrol(bed.story, f"Bed {number}", registration)
        return _wearer(bed, number, registration, http, int(time.time()))

    def wall_link(self) -> str:
        """A display's token is shown once, so each start replaces the display."""
        for display in ask(self.admin, "GET", "/displays")["items"]:
            if display["label"] == _DISPLAY:
                self.admin.delete(f"/displays/{display['id']}")
        token = ask(self.admin, "POST", "/displays", json={"label": _DISPLAY})["token"]
        return f"{self.url}/display#{token}"

    def other(self, scenario: Scenario) -> tuple[Wearer, Wearer]:
        """Two nodes with one token, for the present and the past, so that neither waits."""
        registration = Registration(
            scenario.kind, FULL, scenario.sample_rate_hz, scenario.counts_per_mv
        )
        kinds = ask(self.admin, "GET", "/device-kinds")["items"]
        (label,) = [each["label"] for each in kinds if each["kind"] == scenario.kind]
        device, http = self._enrol(label, "", registration)
        now = int(time.time())
        since = now - (scenario.demo_history_s or 0)
        if heard := device["last_frame_at"]:
            since = min(now, max(since, math.ceil(datetime.fromisoformat(heard).timestamp())))
        past = Wearer(scenario, registration, http, since, story_s=since - now)
        return Wearer(scenario, registration, http, now), past

    def _enrol(
        self, story: str, place: str, registration: Registration
    ) -> tuple[dict[str, Any], httpx.Client]:
        name = f"Simulated: {story}"
        found = ask(self.admin, "GET", "/patients", params={"q": name})["items"]
        known = [each["id"] for each in found if each["name"] == name and each["simulated"]]
        patient_id = known[0] if known else gateway.add_patient(self.admin, name, place)

        def worn() -> list[dict[str, Any]]:
            devices = ask(self.admin, "GET", "/devices", params={"patient_id": patient_id})["items"]
            return [
                d for d in devices if (d["kind"], d["label"]) == (registration.kind, gateway.LABEL)
            ]

        if devices := worn():
            token = ask(self.admin, "POST", f"/devices/{devices[0]['id']}/token")["token"]
        else:
            token = gateway.add_device(self.admin, patient_id, registration)
            devices = worn()
        return devices[0], self.clients.enter_context(gateway.connect(self.url, token))

    def _first_missing_window(self, patient_id: str) -> int:
        newest = int(time.time()) // SUMMARY_S * SUMMARY_S
        start = datetime.fromtimestamp(newest - _DAY_S, UTC).isoformat()
        wanted = {"metric": "avnn", "start": start, "limit": 10_000}
        held = ask(self.admin, "GET", f"/patients/{patient_id}/observations", params=wanted)[
            "items"
        ]
        if not held:
            return newest - _DAY_S
        return min(newest, int(datetime.fromisoformat(held[-1]["time"]).timestamp()) + SUMMARY_S)
