// One paired strap's way to the server: link, timeline, outbox.
import { BeatTimeline } from "./beat-timeline.js";
import { EcgTimeline } from "./ecg-timeline.js";
import { catchUp, now } from "./gateway.js";
import { Link } from "./strap.js";

const RATE_GOES_STALE_S = 5;

export class Relay {
  link = null;
  batteryPercent = null;
  /** False while the strap says that it is off the skin, or gives no intervals. */
  contact = null;
  #gaveIntervals = false;
  #outbox;
  #trace;
  #timeline;
  #rate = { bpm: 0, atS: 0 };

  constructor(device, outbox, trace) {
    this.wantsEcg = device.kind === "ecg-shirt";
    this.#timeline = this.wantsEcg ? new EcgTimeline(device.sample_rate_hz, device.counts_per_mv) : new BeatTimeline();
    [this.#outbox, this.#trace] = [outbox, trace];
  }

  /** The strap's own count, or null. */
  get bpm() {
    return (this.contact !== false && now() - this.#rate.atS < RATE_GOES_STALE_S && this.#rate.bpm) || null;
  }

  /** It counts a pulse and has never given an interval, as watches and optical bands do. */
  get rateOnly() {
    return !this.wantsEcg && this.contact === false && !this.#gaveIntervals && this.#rate.bpm > 0;
  }

  listenTo(strap) {
    this.link?.stop();
    this.link = new Link(strap, this.wantsEcg, this);
    this.link.run();
  }

  began() {
    catchUp();
  }

  ended() {
    this.#keep(this.#timeline.close());
    this.contact = null;
    this.#rate.bpm = 0;
  }

  ecg(packet) {
    this.#keep(this.#timeline.take(packet, now()));
  }

  heartRate(packet) {
    this.#rate = { bpm: packet.contact === false ? 0 : packet.bpm, atS: now() };
    this.#gaveIntervals ||= packet.rrUs.length > 0;
    // ECG is sent whatever the strap says of contact: a wrong flag must not hide an arrest.
    if (this.wantsEcg) this.contact = packet.contact;
    else this.#keep(this.#timeline.take(packet, now()));
  }

  battery(percent) {
    if (percent !== this.batteryPercent) this.#outbox.add({ start: now(), battery_percent: percent });
    this.batteryPercent = percent;
  }

  #keep(pieces) {
    for (const piece of pieces) {
      this.#outbox.add(piece);
      this.#trace.add(piece);
      if (!this.wantsEcg) this.contact = !piece.no_contact_s;
    }
    // Packets drive the sending, since a hidden page's timers are slowed: once a second, as each ends.
    const { start, ecg_mv: samples } = pieces.at(-1) ?? {};
    if (pieces.length && (!samples || Math.floor(start + samples.length / this.#timeline.rateHz) > Math.floor(start))) {
      this.#outbox.send();
    }
  }
}
