// The Bluetooth link to one strap: connect, listen, and connect again, for ever.
import { heartRate, polarEcg } from "./packets.js";

const [POLAR, POLAR_CONTROL, POLAR_DATA] = [0, 1, 2].map((n) => `fb005c8${n}-02e7-f387-1cad-8acd2d8df0c8`);
/** ECG at 130 Hz and 14 bits. */
const START = Uint8Array.of(0x02, 0x00, 0x00, 0x01, 0x82, 0x00, 0x01, 0x01, 0x0e, 0x00);
const STOP = Uint8Array.of(0x03, 0x00);
/** Done; already so. */
const STARTED = [0, 6];
const REFUSALS = {
  10: "this phone's Bluetooth packets are too small for ECG",
  12: "the strap is busy; close any other app that uses it",
  13: "the strap is charging",
};
/** An H10 can take 30 s to send its first ECG. */
const FIRST_SIGNAL_MS = 60_000;
const NEXT_SIGNAL_MS = 15_000;
const BATTERY_EVERY_MS = 600_000;
const LONGEST_RETRY_MS = 10_000;

const pause = (ms) => new Promise((resolve) => setTimeout(resolve, ms));

/** Opens the browser's list of straps: all that are in reach, or only those of one name. */
export function chooseStrap(name) {
  const filters = name ? [{ name }] : [{ services: ["heart_rate"] }, { namePrefix: "Polar H" }];
  return navigator.bluetooth.requestDevice({ filters, optionalServices: ["heart_rate", "battery_service", POLAR] });
}

/** Connects, and gives the strap's name in POST /pairings/redeem. */
export async function identify(device) {
  const server = await device.gatt.connect();
  const features = await (await find(server, POLAR, POLAR_CONTROL))?.readValue();
  // Polar's optical bands have this service too, and say here that they lack ECG.
  if (features?.byteLength > 1 && features.getUint8(1) & 1) return "polar-h10";
  if (await find(server, "heart_rate", "heart_rate_measurement")) return "heart-rate";
  throw new Error("This device offers neither ECG nor heart rate.");
}

async function find(server, service, characteristic) {
  try {
    return await (await server.getPrimaryService(service)).getCharacteristic(characteristic);
  } catch (error) {
    if (error.name === "NotFoundError") return null;
    throw error;
  }
}

export class Link {
  state = "Connecting";
  /** Why the last try failed, until a signal comes. */
  cause = null;
  receiving = false;
  /** Until the first signal or the first failure. */
  starting = true;
  #device;
  #wantsEcg;
  #listener;
  #stopped = false;
  #control = null;
  #fail = null;
  #watchdog = null;

  /** `listener` has ecg(packet), heartRate(packet), battery(percent), began() and ended(). */
  constructor(device, wantsEcg, listener) {
    [this.#device, this.#wantsEcg, this.#listener] = [device, wantsEcg, listener];
  }

  async run() {
    for (let failures = 0; !this.#stopped; failures++) {
      const attempt = new AbortController();
      const cause = await new Promise((fail) => {
        this.#fail = fail;
        this.#device.addEventListener("gattserverdisconnected", () => fail("the link dropped"), {
          signal: attempt.signal,
        });
        this.#expectWithin(FIRST_SIGNAL_MS);
        this.#start(attempt.signal, fail).catch((error) => fail(explain(error)));
      });
      attempt.abort();
      clearTimeout(this.#watchdog);
      if (this.receiving) failures = 0;
      Object.assign(this, { state: "Reconnecting", cause, receiving: false, starting: false });
      this.#listener.ended();
      await this.#hangUp();
      await pause(Math.min(500 * 2 ** failures, LONGEST_RETRY_MS));
    }
  }

  stop() {
    this.#stopped = true;
    this.#fail?.("stopped");
  }

  async #start(signal, fail) {
    const listen = async (characteristic, take) => {
      characteristic.addEventListener("characteristicvaluechanged", ({ target }) => take(target.value), { signal });
      await characteristic.startNotifications();
    };
    const server = await this.#device.gatt.connect();
    this.#listener.began();
    this.state = "Starting";
    const rate = await find(server, "heart_rate", "heart_rate_measurement");
    if (rate) await listen(rate, (view) => this.#take(heartRate(view), "heartRate", !this.#wantsEcg));
    if (this.#wantsEcg) {
      const [control, data] = [await find(server, POLAR, POLAR_CONTROL), await find(server, POLAR, POLAR_DATA)];
      if (!control || !data) throw new Error("this strap gives no ECG; ask for a new code");
      await listen(control, (view) => onControl(new Uint8Array(view.buffer), fail));
      await listen(data, (view) => this.#take(polarEcg(view), "ecg", true));
      this.#control = control;
      await control.writeValueWithResponse(START);
    }
    // The signal matters more than the battery, whose failures are let pass.
    const battery = await find(server, "battery_service", "battery_level").catch(() => null);
    while (battery && !signal.aborted) {
      const level = await battery.readValue().catch(() => null);
      if (level?.byteLength && level.getUint8(0) <= 100) this.#listener.battery(level.getUint8(0));
      await pause(BATTERY_EVERY_MS);
    }
  }

  #take(packet, kind, isSignal) {
    if (!packet) return;
    if (isSignal) {
      Object.assign(this, { state: "Connected", cause: null, receiving: true, starting: false });
      this.#expectWithin(NEXT_SIGNAL_MS);
    }
    this.#listener[kind](packet);
  }

  #expectWithin(ms) {
    clearTimeout(this.#watchdog);
    this.#watchdog = setTimeout(this.#fail, ms, "the strap sent no signal");
  }

  /** A stream that is never stopped empties the strap's battery. */
  async #hangUp() {
    if (this.#device.gatt.connected) {
      await Promise.race([this.#control?.writeValueWithResponse(STOP).catch(() => null), pause(2000)]);
    }
    this.#control = null;
    this.#device.gatt.disconnect();
  }
}

/** An answer is f0, command, measurement and status. An unprompted 01 00 means that the strap stopped. */
function onControl([first, second, , status], fail) {
  if (first === 0x01 && second === 0x00) fail("the strap stopped its ECG");
  else if (first === 0xf0 && !STARTED.includes(status))
    fail(REFUSALS[status] ?? `the strap answered with error ${status}`);
}

function explain(error) {
  if (error.name === "NetworkError") return "the strap is out of reach, or not being worn";
  if (error.name === "SecurityError") return "the strap asks to be paired; accept the phone's request";
  return error.message;
}
