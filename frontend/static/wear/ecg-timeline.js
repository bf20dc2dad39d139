// From a strap's drifting clock to samples on the server's grid.
// app/bridge/ecg_timeline.py gives the reasons, and a test holds the two to the same output.

const HOLD_S = 1;
const WINDOW_S = 120;
const SETTLE_S = 20;
const FASTEST_SLEW = 0.01;
const JUMP_S = 5;
const SPACING_TOLERANCE = 0.02;
const MARKED_GAP_S = 10;
const FULL_SCALE = 32767;

export const clamp = (value, limit) => Math.min(Math.max(value, -limit), limit);
const lengthS = (packet) => packet.samplesMv.length / packet.nominalHz;
const toleranceS = (packet) => Math.max(SPACING_TOLERANCE * lengthS(packet), 2 / packet.nominalHz);

/** `x` between its samples, by the cubic through the nearest four. */
function cubic(x, at) {
  if (x.length < 4) return x[Math.max(Math.round(at), 0)];
  const first = Math.min(Math.max(Math.floor(at) - 1, 0), x.length - 4);
  const [u, a, b, c, d] = [at - first, ...x.slice(first, first + 4)];
  const third = ((u - 2) / 3) * (d - a + 3 * (b - c));
  return a + u * (b - a + ((u - 1) / 2) * (c - 2 * b + a + third));
}

/** Takes packets in order of arrival, and gives pieces for POST /device/samples. */
export class EcgTimeline {
  #gain;
  #held = [];
  /** The delays rise, so that the first is the window's smallest. */
  #delays = [];
  #offsetS = null;
  #previous = null;
  #previousS = 0;
  #next = 0;

  constructor(rateHz, countsPerMv) {
    this.rateHz = rateHz;
    this.#gain = countsPerMv;
  }

  take(packet, arrivalS) {
    const before = this.#held.at(-1)?.packet ?? this.#previous;
    if (packet.lastSampleS === before?.lastSampleS) return [];
    const done = before && this.#hasJumped(before, packet, arrivalS) ? this.close() : [];
    const delayS = arrivalS - packet.lastSampleS;
    while (this.#delays.at(-1)?.delayS >= delayS) this.#delays.pop();
    this.#delays.push({ arrivalS, delayS });
    while (this.#delays[0].arrivalS < arrivalS - WINDOW_S) this.#delays.shift();
    this.#held.push({ packet, arrivalS });
    if (this.#offsetS !== null || arrivalS - this.#held[0].arrivalS >= HOLD_S) done.push(...this.#release());
    return done;
  }

  /** The link has ended: gives what was held, and starts afresh with the next packet. */
  close() {
    const done = this.#release();
    this.#delays = [];
    this.#offsetS = null;
    this.#previous = null;
    return done;
  }

  #hasJumped(before, packet, arrivalS) {
    const leastS = this.#delays[0].delayS;
    return (
      packet.lastSampleS - before.lastSampleS < Math.max(0, lengthS(packet) - toleranceS(packet)) ||
      arrivalS - packet.lastSampleS < leastS - JUMP_S ||
      (this.#offsetS !== null && leastS > this.#offsetS + JUMP_S)
    );
  }

  #release() {
    return this.#held
      .splice(0)
      .map(({ packet }) => this.#place(packet))
      .filter((piece) => piece.ecg_mv.length);
  }

  #place(packet) {
    const stepS = this.#previous ? packet.lastSampleS - this.#previous.lastSampleS : Infinity;
    const endS = packet.lastSampleS + this.#followDelay(packet, stepS);
    const follows = stepS <= lengthS(packet) + toleranceS(packet);
    const given = follows ? [...this.#previous.samplesMv.slice(-2), ...packet.samplesMv] : packet.samplesMv;
    const trueHz = follows ? packet.samplesMv.length / (endS - this.#previousS) : packet.nominalHz;
    const startS = endS - (given.length - 1) / trueHz;
    const first = follows ? this.#next : Math.max(Math.ceil(startS * this.rateHz), this.#next + 1);
    const last = Math.max(first, Math.floor(endS * this.rateHz) + 1);
    const gap = first - this.#next;
    const samples = Array(gap <= MARKED_GAP_S * this.rateHz ? gap : 0).fill(null);
    for (let n = first; n < last; n++) {
      const mv = cubic(given, (n / this.rateHz - startS) * trueHz);
      samples.push(clamp(Math.round(mv * this.#gain), FULL_SCALE) / this.#gain);
    }
    [this.#previous, this.#previousS, this.#next] = [packet, endS, last];
    return { start: (last - samples.length) / this.rateHz, ecg_mv: samples };
  }

  #followDelay(packet, stepS) {
    const leastS = this.#delays[0].delayS;
    if (this.#offsetS === null) {
      const freeS = (this.#next + 1) / this.rateHz + lengthS(packet);
      this.#offsetS = Math.max(leastS, freeS - packet.lastSampleS);
    } else {
      this.#offsetS += clamp((leastS - this.#offsetS) / SETTLE_S, FASTEST_SLEW) * Math.min(stepS, SETTLE_S);
    }
    return this.#offsetS;
  }
}
