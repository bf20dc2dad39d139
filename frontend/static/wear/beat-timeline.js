// From a heart-rate strap's packets to intervals in the server's time.
// app/bridge/beat_timeline.py gives the reasons, and a test holds the two to the same output.
import { clamp } from "./ecg-timeline.js";

const SILENCE_S = 1.6;
const HOLD_S = 2.5;
const NO_BEATS_S = 4.5;
const CHECK_EVERY = 10;
const SLEW_S = 0.03;
const [BEHIND_S, AHEAD_S] = [1.5, 3];

const us = (seconds) => Math.round(seconds * 1e6);
const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Takes packets in order of arrival, and gives pieces for POST /device/samples. */
export class BeatTimeline {
  #endUs = 0;
  #linked = false;
  #held = [];
  #holding = true;
  #lagsS = [];
  #unchecked = 0;
  #heardS = null;
  #beatHeardS = 0;

  take({ rrUs: given, contact }, arrivalS) {
    if (this.#heardS === null) this.#beatHeardS = arrivalS;
    const silent = this.#heardS === null || arrivalS - this.#heardS > SILENCE_S;
    const rrUs = given.slice(given.findLastIndex((length) => length > us(NO_BEATS_S)) + 1);
    const broken = rrUs.length < given.length;
    const done = silent || broken ? this.#release() : [];
    this.#holding ||= silent || broken;
    this.#linked &&= !broken;
    this.#heardS = arrivalS;
    if (rrUs.length && contact !== false) {
      this.#beatHeardS = arrivalS;
      if (!this.#holding) return this.#chain(rrUs, arrivalS);
      this.#held.push({ rrUs, arrivalS });
      if (arrivalS - this.#held[0].arrivalS >= HOLD_S) done.push(...this.#release());
    } else if (contact === false || arrivalS - this.#beatHeardS > NO_BEATS_S) {
      done.push(...this.#release());
      [this.#linked, this.#holding] = [false, true];
      const startUs = Math.max(this.#endUs, us(arrivalS - (silent ? 1 : NO_BEATS_S + 2)));
      if (startUs + 1000 <= us(arrivalS)) {
        this.#endUs = us(arrivalS);
        done.push({ start: startUs / 1e6, no_contact_s: (this.#endUs - startUs) / 1e6 });
      }
    }
    return done;
  }

  /** The link has ended: gives what was held, and starts afresh with the next packet. */
  close() {
    const done = this.#release();
    [this.#linked, this.#heardS] = [false, null];
    return done;
  }

  #release() {
    if (!this.#held.length) return [];
    this.#holding = false;
    const lengthsUs = [];
    let latestUs = Infinity;
    for (const { rrUs, arrivalS } of this.#held.splice(0)) {
      lengthsUs.push(...rrUs);
      latestUs = Math.min(latestUs, us(arrivalS) - sum(lengthsUs));
    }
    const usualUs = this.#linked && this.#lagsS.length ? us(Math.min(...this.#lagsS.slice(-3))) : 0;
    if (!this.#linked || latestUs - this.#endUs - usualUs > Math.min(...lengthsUs) / 2) {
      this.#endUs = Math.max(this.#endUs, latestUs - usualUs);
      this.#lagsS = [];
    }
    this.#linked = true;
    return this.#append(lengthsUs);
  }

  #chain(rrUs, arrivalS) {
    const lagS = arrivalS - (this.#endUs + sum(rrUs)) / 1e6;
    if (lagS < -AHEAD_S) return [];
    this.#lagsS = [...this.#lagsS, lagS].slice(-CHECK_EVERY);
    this.#unchecked += 1;
    if (this.#unchecked >= CHECK_EVERY && this.#lagsS.length === CHECK_EVERY) {
      const leastS = Math.min(...this.#lagsS);
      const moveS = leastS > BEHIND_S ? leastS : clamp(leastS, SLEW_S);
      this.#unchecked = 0;
      this.#endUs += us(moveS);
      this.#lagsS = this.#lagsS.map((each) => each - moveS);
    }
    return this.#append(rrUs);
  }

  #append(lengthsUs) {
    const start = this.#endUs / 1e6;
    this.#endUs += sum(lengthsUs);
    return [{ start, rr_ms: lengthsUs.map((length) => length / 1000) }];
  }
}
