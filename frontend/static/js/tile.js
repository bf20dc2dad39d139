// One patient on the wall.
import { acknowledgeButton, alarmLine } from "./alarms.js";
import { namedRhythm, rhythm, vital } from "./bed.js";
import { h, update } from "./dom.js";
import { calls, events, isAnswered, isShelved } from "./events.js";
import { distinction, flags, lastWearer, standbyText } from "./identity.js";
import { watchLiveButton } from "./stay.js";
import { Sweep } from "./sweep.js";
import { ago, now, seconds } from "./time.js";
import { number } from "./words.js";

/** A trace that is behind by more than its frame and this is not live. */
const LIVE_WITHIN_S = 2.5;
/** One older than this is not drawn at all: from across a room it would pass for the present. */
const DRAWN_WITHIN_S = 60;

const linked = document.body.dataset.role !== "display";

export class Tile {
  #bed = null;
  #parts = { head: h("header"), over: h("div.over"), state: h("div.state"), rate: h("div.rate"), foot: h("footer") };
  #canvas = h("canvas", { "aria-hidden": true });
  #resized = new ResizeObserver(() => this.sweep.invalidate());
  sweep = new Sweep(this.#canvas);
  element;

  constructor(id) {
    const { head, over, state, rate, foot } = this.#parts;
    this.element = h("li.tile", { "data-key": id }, head, h("div.ecg", this.#canvas, over, state), rate, foot);
    this.#resized.observe(this.#canvas);
  }

  remove() {
    this.#resized.disconnect();
    this.element.remove();
  }

  /** `untoldSaid`: the wall says once, for all its tiles, that nobody would be told. */
  show(bed, untoldSaid) {
    // A device that has gone to another patient must not leave its trace here.
    const worn = (each) => each.devices.map((device) => device.id).join();
    if (this.#bed && worn(this.#bed) !== worn(bed) && !bed.devices.some((device) => device.has_ecg)) {
      this.sweep = new Sweep(this.#canvas);
    }
    this.#bed = bed;
    const name = linked ? h("a.name", { href: `/patients/${bed.id}` }, bed.name) : h("b.name", bed.name);
    const particular = bed.namesake && h("span.muted.nowrap", distinction(bed));
    update(
      this.#parts.head,
      bed.place && h("b.bed", bed.place),
      name,
      particular,
      lastWearer(bed),
      h("span.flags.what-fits", flags({ ...bed, nobody_told: bed.nobody_told && !untoldSaid }, { linked })),
    );
    // After an arrest, or beside the call button, a normal rate is not drawn as an alarm.
    const cause = bed.alarms.find((alarm) => alarm.active && alarm.kind === "body" && !isShelved(alarm));
    this.#parts.rate.className = `rate ${cause?.priority ?? ""}`;
    update(this.#parts.rate, vital(bed, "heart_rate", { brief: true }), this.#breathing());
    // An alarm takes the rhythm's place, and a flat battery must not hide AF.
    update(this.#parts.over, bed.alarms.length > 0 && namedRhythm(bed));
    update(this.#parts.foot, this.#alarm() ?? [rhythm(bed), this.#stopButton()]);
    this.showState();
  }

  /** Call each second: a trace goes stale with no event. */
  showState() {
    const bed = this.#bed;
    const behindS = now() - (this.sweep.shownS ?? 0);
    const trace = behindS > DRAWN_WITHIN_S ? "none" : behindS > this.sweep.frameS + LIVE_WITHIN_S ? "late" : "live";
    const worst = bed.alarms.find((alarm) => !isShelved(alarm));
    const tones = worst ? [worst.priority, "alarmed", bed.alarms.some(calls) && "calling"] : [];
    this.element.className = ["tile", ...tones, bed.standby && "on-standby"].filter(Boolean).join(" ");
    this.element.dataset.trace = trace;
    if (this.sweep.shownS) this.element.dataset.shownS = this.sweep.shownS.toFixed(2);
    update(this.#parts.state, this.#state(trace));
  }

  #state(trace) {
    const { devices, standby } = this.#bed;
    const said = (text) => h("span.said", text);
    if (standby) return h("span.badge.standby", standbyText(standby));
    if (trace === "live") return null;
    if (!devices.length) return said("No device");
    if (!devices.some((device) => device.has_ecg)) return said(`No ECG: ${devices[0].label}`);
    if (trace === "late") return said(`Not live: from ${ago(this.sweep.shownS)}`);
    if (devices.some((device) => device.live_until)) return said("Not live: waiting for the shirt");
    if (devices.some((device) => device.mode === "power_saving")) {
      return [said("Not live: saving power"), linked && watchLiveButton(this.#bed)];
    }
    return said(this.sweep.shownS ? `Not live: last signal ${ago(this.sweep.shownS)}` : "Not live: no signal yet");
  }

  #breathing() {
    const breaths = this.#bed.vitals.respiratory_rate;
    return breaths && now() < seconds(breaths.stale_at) && h("span.breathing", `Breaths ${number(breaths.value, 0)}`);
  }

  #stopButton() {
    return linked && this.#bed.devices.some((device) => device.live_until) && watchLiveButton(this.#bed);
  }

  #alarm() {
    const all = events(this.#bed.alarms);
    if (!all.length) return null;
    const waiting = all.find((event) => !isAnswered(event));
    return [
      alarmLine(all[0], this.#bed.alarms.length - 1, { linked }),
      linked && waiting && acknowledgeButton(waiting, () => {}),
    ];
  }
}
