"""A virtual strap for a page, through Chromium's own emulation of a Bluetooth adapter."""

import base64
import os
from collections import deque

from tests.bridge.air import POLAR, START, STOP

_ADDRESS = "09:09:09:09:09:09"
_SIG = "0000{}-0000-1000-8000-00805f9b34fb"
_PROFILE = {
    _SIG.format("180d"): {"rate": (_SIG.format("2a37"), "read", "notify")},
    _SIG.format("180f"): {"battery": (_SIG.format("2a19"), "read")},
    POLAR.format(0): {
        "control": (POLAR.format(1), "read", "write", "indicate"),
        "data": (POLAR.format(2), "read", "notify"),
    },
}

# The emulation cannot notify. But a read fires the same event, so the test reads on the page's
# behalf and the strap answers with the packet. The page's steady clock is set to each arrival,
# and its watchdog is slowed, as a test sends nothing while it checks.
_HOOKS = """if (window.BluetoothRemoteGATTCharacteristic) {
window.subscribed = {};
const { prototype } = BluetoothRemoteGATTCharacteristic;
const { startNotifications, addEventListener: listen } = prototype;
const steady = performance.now.bind(performance);
const later = setTimeout;
window.setTimeout = (work, ms, ...rest) => later(work, ms >= 15000 ? 600000 : ms, ...rest);
let agoMs = 0;
performance.now = () => steady() - agoMs;
prototype.startNotifications = async function () {
  return (subscribed[this.uuid] = await startNotifications.call(this));
};
prototype.addEventListener = function (kind, listener, options) {
  listen.call(this, kind, (event) => {
    agoMs = window.arrivalS ? Date.now() - 1000 * arrivalS : 0;
    try { listener(event); } finally { agoMs = 0; }
  }, options);
};
}"""


def launch(chromium, path):
    """A browser for one strap: the emulation is browser-wide, and ending it can crash."""
    flags = ["--disable-gpu", "--enable-features=WebBluetooth"]
    no_bus = os.environ | {"DBUS_SYSTEM_BUS_ADDRESS": "disabled:"}
    return chromium.launch(executable_path=path, args=flags, env=no_bus)


class Strap:
    def __init__(self, browser, page, name, ecg):
        self.commands, self.in_reach = [], True
        self._page, self._name, self._names = page, name, {}
        self._profile = dict(list(_PROFILE.items())[: 3 if ecg else 2])
        self._queued, self._answered = deque(), set()
        self._session = session = browser.new_browser_cdp_session()
        session.on("BluetoothEmulation.gattOperationReceived", self._on_gatt)
        session.on("BluetoothEmulation.characteristicOperationReceived", self._on_operation)
        self._chooser = chooser = page.context.new_cdp_session(page)
        chooser.on("DeviceAccess.deviceRequestPrompted", self._on_prompt)
        chooser.send("DeviceAccess.enable")
        page.add_init_script(_HOOKS)

    def open(self, path):
        """Leaving a page can end the emulation, so it starts afresh with each."""
        self._page.goto(path)
        self.commands.clear()
        self._send("disable")
        self._send("enable", state="powered-on", leSupported=True)
        self._send(
            "simulatePreconnectedPeripheral",
            address=_ADDRESS,
            name=self._name,
            manufacturerData=[],
            knownServiceUuids=[_SIG.format("180d")],
        )
        self._add_services()
        return self._page

    def wait_until_heard(self, name):
        """Until the page has subscribed to this characteristic and, for ECG, started it."""
        self._page.wait_for_function("uuid => subscribed[uuid]", arg=self._uuid(name))
        while name == "data" and self.commands[-1:] != [START]:
            self._page.wait_for_timeout(10)

    def notify(self, name, timed):
        """`timed` has each packet with its arrival in Unix seconds, which may be past."""
        self._queued += (packet for packet, _ in timed)
        self._page.evaluate(
            """async ([uuid, arrivals]) => {
                for (const at of arrivals) {
                    window.arrivalS = at;
                    await subscribed[uuid].readValue();
                }
                window.arrivalS = null;
            }""",
            [self._uuid(name), [arrival_s for _, arrival_s in timed]],
        )

    def leave(self):
        self.in_reach = False
        self.commands.append(STOP)
        self._page.evaluate("subscribed = {}")
        self._send("simulateGATTDisconnection", address=_ADDRESS)

    def come_back(self):
        self._add_services()
        self.in_reach = True

    def _uuid(self, name):
        return next(own[name][0] for own in self._profile.values() if name in own)

    def _send(self, command, **fields):
        return self._session.send(f"BluetoothEmulation.{command}", fields)

    def _add_services(self):
        for service_uuid, characteristics in self._profile.items():
            service = self._send("addService", address=_ADDRESS, serviceUuid=service_uuid)
            for name, (uuid, *can) in characteristics.items():
                properties = dict.fromkeys(can, True)
                added = self._send(
                    "addCharacteristic", characteristicUuid=uuid, properties=properties, **service
                )
                self._names[added["characteristicId"]] = name
                self._send("addDescriptor", descriptorUuid=_SIG.format("2902"), **added)

    def _on_prompt(self, prompt):
        # A prompt is announced more than once, and a second answer crashes Chromium.
        if prompt["devices"] and prompt["id"] not in self._answered:
            self._answered.add(prompt["id"])
            choice = {"id": prompt["id"], "deviceId": prompt["devices"][0]["id"]}
            self._chooser.send("DeviceAccess.selectPrompt", choice)

    def _on_gatt(self, event):
        self._send("simulateGATTOperationResponse", code=0 if self.in_reach else 8, **event)

    def _on_operation(self, event):
        name, answer = self._names[event["characteristicId"]], {}
        if event["type"] == "read":
            value = {"battery": bytes([83]), "control": b"\x0f\x05" + bytes(15)}.get(name)
            answer["data"] = base64.b64encode(value or self._queued.popleft()).decode()
        asked = {key: event[key] for key in ("characteristicId", "type")}
        self._send("simulateCharacteristicOperationResponse", code=0, **asked, **answer)
        if event["type"] == "write":
            self.commands.append(base64.b64decode(event["data"]))
