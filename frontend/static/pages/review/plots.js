// Every interval against time, and against the one before it. A click opens the nearest beat.
import { $ } from "../../js/dom.js";
import { clock, day, offsetS, seconds } from "../../js/time.js";
import { isFault } from "../../js/words.js";
import { choose, moveTo, state, when } from "./state.js";

const COLOURS = { N: "--muted", Q: "--edge", "/": "--accent", S: "--good", V: "--finding" };
const MARGIN = { left: 36, right: 6, top: 6, bottom: 18 };
const NEAR_PX = 12;
/** Such intervals are drawn large, as one pause among a day's beats would be a speck. */
const [LONG_MS, LONG_PX] = [2000, 5];
const TICKS_S = [10, 60, 300, 600, 1800, 3600, 7200, 14_400, 21_600, 43_200, 86_400, 172_800];

const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue(name);
const multiples = (step, from, to) =>
  Array.from(
    { length: Math.floor(to / step) - Math.ceil(from / step) + 1 },
    (_, n) => step * (Math.ceil(from / step) + n),
  );

/** The top of the interval axis. Longer ones are drawn on it, so that no pause is out of sight. */
function longestMs() {
  const longest = state.beats.rrMs.reduce((most, each) => Math.max(most, each), 0);
  return Math.min(3000, Math.max(1500, 500 * Math.ceil(longest / 500)));
}

/** `axis()` gives the x axis: `from`, `to`, `ticks(width)` as [value, text], and `of(beat)`, or 0 for none. */
function plot(canvas, axis, { under = () => {}, over = () => {}, onMiss = () => {} } = {}) {
  const dots = document.createElement("canvas");
  let frame = null;

  function layOut() {
    const { clientWidth: width, clientHeight: height } = canvas;
    const [x, topMs] = [axis(), longestMs()];
    const [right, bottom] = [width - MARGIN.right, height - MARGIN.bottom];
    const xOf = (value) => MARGIN.left + ((Math.min(value, x.to) - x.from) * (right - MARGIN.left)) / (x.to - x.from);
    const yOf = (ms) => bottom - (Math.min(ms, topMs) * (bottom - MARGIN.top)) / topMs;
    return { width, height, right, bottom, x, topMs, xOf, yOf };
  }

  function drawAxes(pen) {
    const { width, right, bottom, x, topMs, xOf, yOf } = frame;
    pen.font = "11px sans-serif";
    pen.textBaseline = "middle";
    const line = (left, top, wide, high, text, textX, textY, align) => {
      pen.fillStyle = colour("--line");
      pen.fillRect(left, top, wide, high);
      Object.assign(pen, { fillStyle: colour("--muted"), textAlign: align });
      pen.fillText(text, textX, textY);
    };
    for (const ms of multiples(bottom < 150 && topMs > 2000 ? 1000 : 500, 0, topMs)) {
      line(MARGIN.left, yOf(ms), right - MARGIN.left, 1, ms || "ms", MARGIN.left - 5, yOf(ms), "right");
    }
    for (const [value, text] of x.ticks(width)) {
      const align = xOf(value) > right - 16 ? "right" : "center";
      line(xOf(value), MARGIN.top, 1, bottom - MARGIN.top, text, xOf(value), bottom + 11, align);
    }
  }

  function draw() {
    if (!state.beats || !canvas.clientWidth) return;
    frame = layOut();
    for (const each of [canvas, dots]) {
      Object.assign(each, { width: frame.width * devicePixelRatio, height: frame.height * devicePixelRatio });
    }
    const pen = dots.getContext("2d");
    pen.scale(devicePixelRatio, devicePixelRatio);
    under(pen, frame);
    drawAxes(pen);
    const { labels, rrMs } = state.beats;
    for (const [label, name] of Object.entries(COLOURS)) {
      const size = ("NQ/".includes(label) ? 1.5 : 2.5) + (rrMs.length < 1000) - 0.5 * (rrMs.length > 20_000);
      // A day has many beats to a pixel, and one of them is enough.
      const taken = new Uint8Array((frame.width + 1) * (frame.height + 1));
      pen.fillStyle = colour(name);
      for (let beat = labels.indexOf(label); beat >= 0; beat = labels.indexOf(label, beat + 1)) {
        if (!rrMs[beat] || !frame.x.of(beat)) continue;
        const [x, y] = [frame.xOf(frame.x.of(beat)), frame.yOf(rrMs[beat])];
        const pixel = Math.floor(y) * frame.width + Math.floor(x);
        if (rrMs[beat] >= LONG_MS) pen.fillRect(x - LONG_PX / 2, y - LONG_PX / 2, LONG_PX, LONG_PX);
        else if (!taken[pixel]) pen.fillRect(x - size / 2, y - size / 2, size, size);
        taken[pixel] = 1;
      }
    }
    drawOver();
  }

  function drawOver() {
    if (!frame) return;
    const pen = canvas.getContext("2d");
    pen.resetTransform();
    pen.clearRect(0, 0, canvas.width, canvas.height);
    pen.drawImage(dots, 0, 0);
    pen.scale(devicePixelRatio, devicePixelRatio);
    over(pen, frame);
  }

  canvas.addEventListener("click", ({ offsetX, offsetY }) => {
    if (!frame) return;
    const { timesS, rrMs } = state.beats;
    let [nearest, least] = [-1, NEAR_PX];
    for (let beat = 0; beat < rrMs.length; beat++) {
      const value = rrMs[beat] && frame.x.of(beat);
      const apart = value ? Math.hypot(frame.xOf(value) - offsetX, frame.yOf(rrMs[beat]) - offsetY) : Infinity;
      if (apart < least) [nearest, least] = [beat, apart];
    }
    if (nearest >= 0) choose({ beatsS: [timesS[nearest]] }, timesS[nearest]);
    else onMiss((offsetX - MARGIN.left) / (frame.right - MARGIN.left));
  });
  new ResizeObserver(draw).observe(canvas);
  addEventListener("themechange", draw);
  when("beats", draw);
  when("moved", drawOver);
}

function timeTicks(width) {
  const { startS, endS } = state;
  const stepS = TICKS_S.find((each) => (endS - startS) / each < width / 80) ?? TICKS_S.at(-1);
  const text = (timeS) => (stepS >= 43_200 ? day(timeS).slice(0, -5) : clock(timeS).slice(0, stepS < 60 ? 8 : 5));
  const localS = offsetS(startS);
  return multiples(stepS, startS + localS, endS + localS).map((each) => [each - localS, text(each - localS)]);
}

plot(
  $("#intervals canvas"),
  () => ({ from: state.startS, to: state.endS, ticks: timeTicks, of: (beat) => state.beats.timesS[beat] }),
  {
    under(pen, { xOf, bottom }) {
      for (const { kind, start, end } of state.review.episodes) {
        const x = xOf(seconds(start));
        pen.fillStyle = colour(isFault(kind) ? "--line" : "--finding-wash");
        pen.fillRect(x, MARGIN.top, Math.max(1, xOf(seconds(end)) - x), bottom - MARGIN.top);
      }
    },
    over(pen, { xOf, bottom }) {
      pen.fillStyle = colour("--accent");
      pen.fillRect(xOf(state.atS) - 1, 0, 2, bottom + 3);
    },
    onMiss: (share) => moveTo(state.startS + share * (state.endS - state.startS)),
  },
);

plot($("#poincare canvas"), () => {
  const to = longestMs();
  const ticks = () => multiples(500, 500, to).map((ms) => [ms, ms]);
  return { from: 0, to, ticks, of: (beat) => state.beats.rrMs[beat - 1] };
});
