// The last seconds of ECG, or the last minute of intervals, on a canvas. It moves with the clock, so a lost link shows.

const ECG = { spanS: 5, leastRange: 1.5, label: "Your ECG, last five seconds" };
const INTERVALS = { spanS: 60, leastRange: 200, label: "Time between heartbeats, last minute" };
/** The right edge lies this far in the past, so that the line has reached it. */
const DELAY_S = 0.8;

export class Trace {
  #canvas;
  #kind;
  #rateHz;
  /** [time, value]; a null breaks the line. */
  #points = [];

  /** With no `rateHz`, it draws intervals: as dots, since a line through them would pass for a chaotic ECG. */
  constructor(canvas, caption, rateHz) {
    [this.#canvas, this.#rateHz, this.#kind] = [canvas, rateHz, rateHz ? ECG : INTERVALS];
    canvas.ariaLabel = this.#kind.label;
    caption.textContent = this.#kind.label;
  }

  add(piece) {
    const lastS = this.#points.at(-1)?.[0];
    if (piece.start - lastS > 0.1) this.#points.push([piece.start, null]);
    for (const [n, mv] of (piece.ecg_mv ?? []).entries()) this.#points.push([piece.start + n / this.#rateHz, mv]);
    let beatS = piece.start;
    for (const ms of piece.rr_ms ?? []) {
      beatS += ms / 1000;
      this.#points.push([beatS, ms]);
    }
    this.#points = this.#points.filter(([timeS]) => timeS > piece.start - this.#kind.spanS - 2);
  }

  draw(nowS) {
    const canvas = this.#canvas;
    const [width, height] = [canvas.clientWidth * devicePixelRatio, canvas.clientHeight * devicePixelRatio];
    Object.assign(canvas, { width, height });
    const values = this.#points.map(([, value]) => value).filter((value) => value !== null);
    const [low, high] = [Math.min(...values), Math.max(...values)];
    const scale = (0.85 * height) / Math.max(high - low, this.#kind.leastRange);
    const pen = canvas.getContext("2d");
    Object.assign(pen, {
      strokeStyle: getComputedStyle(canvas).color,
      lineWidth: (this.#rateHz ? 1.5 : 4) * devicePixelRatio,
      lineCap: "round",
      lineJoin: "round",
    });
    let down = false;
    for (const [timeS, value] of this.#points) {
      const x = width * (1 + (timeS - nowS + DELAY_S) / this.#kind.spanS);
      if (value !== null) {
        const y = height / 2 - (value - (low + high) / 2) * scale;
        // A stroke of no length leaves no dot.
        if (!down) pen.moveTo(x - 0.1, y);
        pen.lineTo(x, y);
      }
      down = value !== null && this.#kind === ECG;
    }
    pen.stroke();
  }
}
