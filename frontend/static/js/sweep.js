// One live ECG, swept across a canvas as on a monitor. Its memory is one fixed ring of samples.
import { colour } from "./plot.js";

const KEPT_S = 16;
const PX_PER_S = 75;
const LONGEST_SWEEP_S = 9;
const ERASED_S = 0.2;
const BAR_PX = 10;
/** The pen runs this far behind the last frame's start, so that the next one comes in time. */
const SLACK_S = 0.35;
const LONGEST_FRAME_S = 5;
const HIGH_PASS_HZ = 0.5;
/** Millivolts across the height. The least is fixed, so that noise is never blown up into beats. */
const RANGES_MV = [2.5, 5, 10];

export class Sweep {
  #canvas;
  #ring = null;
  #rateHz = 0;
  /** Sample numbers since 1970: the first held, the next to come, the pen, and the last drawn. */
  #first = 0;
  #end = 0;
  #pen = 0;
  #drawn = null;
  #frame = 0;
  #baseline = null;
  #rangeMv = RANGES_MV[0];
  #middleMv = 0;
  #ink = "";

  constructor(canvas) {
    this.#canvas = canvas;
  }

  /** When the sample under the pen was measured; null if there is none. */
  get shownS() {
    return this.#ring && this.#pen / this.#rateHz;
  }

  /** How long the device's frames are. */
  get frameS() {
    return this.#frame / this.#rateHz;
  }

  add({ follows, first, counts, sample_rate_hz: rateHz, counts_per_mv: gain }) {
    if (!follows || !this.#ring) {
      this.#ring = new Float32Array(Math.ceil(KEPT_S * rateHz));
      [this.#rateHz, this.#first, this.#baseline, this.#drawn] = [rateHz, first, null, null];
      this.#pen = first;
    }
    const share = (2 * Math.PI * HIGH_PASS_HZ) / rateHz;
    counts.forEach((count, index) => {
      const mv = count === null ? Number.NaN : count / gain;
      this.#baseline = count === null ? null : (this.#baseline ?? mv) + share * (mv - (this.#baseline ?? mv));
      this.#ring[(first + index) % this.#ring.length] = mv - this.#baseline;
    });
    this.#end = first + counts.length;
    this.#frame = follows ? Math.min(counts.length, LONGEST_FRAME_S * rateHz) : rateHz;
    this.#pen = Math.max(this.#pen, this.#end - this.#frame - SLACK_S * rateHz);
    this.#fit();
  }

  /** The next `advance` draws everything again: after a change of size or colours. */
  invalidate() {
    this.#drawn = null;
  }

  advance(elapsedS) {
    if (!this.#ring) return;
    this.#pen = Math.min(this.#end, this.#pen + elapsedS * this.#rateHz);
    const to = Math.floor(this.#pen) - 1;
    if (to === this.#drawn) return;
    const pen = this.#canvas.getContext("2d");
    if (this.#drawn === null || to - this.#drawn > this.#span() / 2) this.#restart(pen, to);
    this.#stroke(pen, this.#drawn, to);
    this.#drawn = to;
  }

  #at(number) {
    const held = number >= Math.max(this.#first, this.#end - this.#ring.length) && number < this.#end;
    return held ? this.#ring[number % this.#ring.length] : Number.NaN;
  }

  /** Samples in one sweep. */
  #span() {
    const widthPx = this.#canvas.width / devicePixelRatio;
    return Math.round(Math.min(LONGEST_SWEEP_S, Math.max(3, widthPx / PX_PER_S)) * this.#rateHz);
  }

  /** Keeps the gain while the signal fits it, so that the trace does not breathe. */
  #fit() {
    let [low, high] = [0, 0];
    for (let number = this.#end - Math.floor(LONGEST_SWEEP_S * this.#rateHz); number < this.#end; number++) {
      const mv = this.#at(number);
      if (mv < low) low = mv;
      if (mv > high) high = mv;
    }
    const fits = (rangeMv) => high - low <= (rangeMv < this.#rangeMv ? 0.7 : 0.95) * rangeMv;
    const rangeMv = RANGES_MV.find(fits) ?? RANGES_MV.at(-1);
    const outside = Math.max(high - this.#middleMv, this.#middleMv - low) > rangeMv / 2;
    if (rangeMv === this.#rangeMv && !outside && this.#drawn !== null) return;
    [this.#rangeMv, this.#middleMv, this.#drawn] = [rangeMv, (low + high) / 2, null];
  }

  #y(mv) {
    return this.#canvas.height * (0.5 - (mv - this.#middleMv) / this.#rangeMv);
  }

  #restart(pen, to) {
    const canvas = this.#canvas;
    canvas.width = canvas.clientWidth * devicePixelRatio;
    canvas.height = canvas.clientHeight * devicePixelRatio;
    this.#ink = colour("trace");
    this.#drawn = to - this.#span() + Math.ceil(ERASED_S * this.#rateHz);
    // The bar is 1 mV high.
    const barPx = canvas.height / this.#rangeMv;
    pen.fillStyle = colour("edge");
    pen.fillRect(2 * devicePixelRatio, (canvas.height - barPx) / 2, 2 * devicePixelRatio, barPx);
  }

  #stroke(pen, from, to) {
    const { width, height } = this.#canvas;
    const [span, left] = [this.#span(), BAR_PX * devicePixelRatio];
    const step = (width - left) / span;
    const x = (number) => left + (number % span) * step;
    const erasedPx = (to - from + ERASED_S * this.#rateHz) * step;
    const eraseFrom = Math.ceil(x(from) + devicePixelRatio);
    pen.clearRect(eraseFrom, 0, erasedPx, height);
    if (eraseFrom + erasedPx > width) pen.clearRect(left - 2, 0, eraseFrom + erasedPx - width + 2, height);
    Object.assign(pen, { strokeStyle: this.#ink, lineWidth: 1.5 * devicePixelRatio, lineJoin: "round" });
    pen.lineCap = "round";
    pen.beginPath();
    let lifted = true;
    for (let number = from; number <= to; number++) {
      const mv = this.#at(number);
      if (!Number.isNaN(mv)) pen[lifted || number % span === 0 ? "moveTo" : "lineTo"](x(number), this.#y(mv));
      lifted = Number.isNaN(mv);
    }
    pen.stroke();
  }
}
