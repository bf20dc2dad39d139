"""What the ward holds of a strap, and a network that can be cut."""

import socket
import socketserver
import threading
from contextlib import contextmanager, suppress

import numpy as np

from tests.bridge import captures
from tests.stack import Device, seconds, stamp

ADJUSTING_S = 40
"""The ride begins with swings of up to 18 mV, in which the other detector is no reference."""
RATE_ALARMS = {"extreme-tachycardia", "fast-heart-rate"}
"""The cyclist's heart is truly this fast."""


def device_of(api, patient_id):
    (found,) = api.items("/devices", patient_id=patient_id)
    return Device(api, found["id"], "", patient_id)


def stored_s(device, start_s, end_s):
    """Seconds of ECG that the server holds."""
    device.api.stack.settle()
    count = 0
    for at in range(int(start_s) - 10, int(end_s) + 10, 60):
        path = f"/patients/{device.patient_id}/signal"
        first = device.api.ok("GET", path, start=stamp(at), end=stamp(at + 60))["inputs"][0]
        count += sum(each is not None for each in first["samples"][0]) / first["sample_rate_hz"]
    return count


def measured_s(packets):
    return len(packets) * np.median(np.diff([captures.stamp_s(each) for each in packets]))


def check_rates(device, packets, zero_s, lost=()):
    """Nearly every window has a rate, and it is the true one. Gives the errors.

    `lost` has the first and last packet of each cut.
    """
    low_s, high_s = (zero_s + captures.stamp_s(packets[n]) for n in (0, -1))
    low_s += ADJUSTING_S
    found = [p for p in device.values("heart_rate", window_s=10) if low_s < p[0] < high_s - 10]
    assert len(found) >= 0.9 * ((high_s - low_s) / 10 - 2)
    cuts_s = [[zero_s + captures.stamp_s(packets[n]) for n in (a - 1, b)] for a, b in lost]
    starts_s, rates = np.array(found).T
    errors = np.abs(rates - captures.true_rates(packets, zero_s, starts_s, cuts_s))
    assert np.median(errors) < 1 and np.mean(errors < 5) > 0.95, errors
    return errors


def rhythm_alarms(device):
    """Those that begin once the strap has been adjusted."""
    settled_s = device.values("lead_off_s", window_s=10)[0][0] + ADJUSTING_S + 10
    alarms = [alarm for alarm in device.alarms() if seconds(alarm["onset"]) >= settled_s]
    return {alarm["pattern"] for alarm in alarms} - {None} - RATE_ALARMS


@contextmanager
def cable(stack):
    """Forwards a loopback port to the stack. While `cut`, a request that starts so is dropped."""

    class Forward(socketserver.BaseRequestHandler):
        def handle(self):
            with socket.create_connection(("127.0.0.1", stack.port)) as far, suppress(OSError):
                threading.Thread(target=self.answer, args=(far,), daemon=True).start()
                while (data := self.request.recv(65_536)) and not data.startswith(server.cut):
                    far.sendall(data)

        def answer(self, far):
            with suppress(OSError):
                while data := far.recv(65_536):
                    self.request.sendall(data)
                self.request.shutdown(socket.SHUT_RDWR)

    with socketserver.ThreadingTCPServer(("127.0.0.1", 0), Forward) as server:
        server.daemon_threads, server.cut = True, ()
        server.url = f"http://127.0.0.1:{server.server_address[1]}"
        threading.Thread(target=server.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield server
        finally:
            server.shutdown()
