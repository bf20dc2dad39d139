// The ECG around the moment under review. A click chooses a beat or a place, and a drag a stretch.
import { get } from "../../js/api.js";
import { calipers } from "../../js/calipers.js";
import { $, $$, fill, notice, svg } from "../../js/dom.js";
import { BEAT_KEY, holdsSamples, LEFT_MM, paper, scaleText } from "../../js/paper.js";
import { clock, day, iso, seconds, zone } from "../../js/time.js";
import { path } from "../patient/head.js";
import { choose, firstFrom, moveTo, sourceAt, state, when } from "./state.js";

const MM_PER_S = 25;
const PX_PER_MM = 4;
const CONTEXT_S = 6;
const ON_BEAT_S = 0.15;
const DRAG_S = 0.1;
const SNAP_S = 0.06;
const sheet = $("#sheet");
const scale = () => ({ mmPerS: MM_PER_S, mmPerMv: Number($("#gain").value) });
export const measure = calipers(sheet, scale, (reading) => {
  $("#reading").textContent = reading;
  $("#calipers").ariaPressed = Boolean(reading);
});
/** What is drawn: `signal`, `startS`, `rowS` and `rows`. */
export const shown = {};
let wanted = null;
let drag = null;

function layOut() {
  const rowS = Math.max(4, Math.min(12, Math.floor((sheet.clientWidth / PX_PER_MM - LEFT_MM) / MM_PER_S)));
  const rows = sourceAt(state.atS).leads.length > 1 ? 1 : 2;
  return { rowS, rows };
}

async function load() {
  const { rowS, rows } = layOut();
  const source = sourceAt(state.atS);
  const inView = shown.rowS === rowS && state.atS > shown.startS + 1 && state.atS < shown.startS + rows * rowS - 1;
  const centred = Math.max(Math.floor(seconds(state.review.start)), Math.round(5 * state.atS) / 5 - rowS / 2);
  const startS = inView ? shown.startS : centred;
  const options = { startS, rows, ...scale(), calibrated: source.calibrated, traceMm: rowS * MM_PER_S, rowMm: 30 };
  const key = JSON.stringify([options, source.device_id, state.review.revision]);
  if (wanted === key) return;
  wanted = key;
  const period = { start: iso(startS - CONTEXT_S), end: iso(startS + rows * rowS + CONTEXT_S) };
  const signal = await get(`${path}/signal`, { ...period, device_id: source.device_id }).catch((error) => {
    wanted = null;
    throw error;
  });
  if (wanted !== key) return;
  Object.assign(shown, { signal, startS, rowS, rows });
  measure.clear();
  const lacking = !holdsSamples(signal) && notice("No ECG is held for this time. Its beats can still be corrected.");
  fill(sheet, lacking, paper(signal, options));
  const time = `${day(startS)}, ${clock(startS)} ${zone(startS)}`;
  $("#strip-caption").textContent = `${source.label}, ${time}. ${scaleText(signal, options)}.`;
  $("#strip-key").textContent = BEAT_KEY;
  mark();
}

/** Stretches of time to shade, each with its class. */
function marks(chosen) {
  const beat = (timeS) => [timeS - 0.12, timeS + 0.12];
  if (chosen?.groups) return [beat(state.atS)];
  if (chosen?.beatsS) return chosen.beatsS.map(beat);
  if (chosen?.episode) return [[seconds(chosen.episode.start) - 0.1, seconds(chosen.episode.end) + 0.1]];
  if (chosen?.pointS) return [[chosen.pointS - 0.006, chosen.pointS + 0.006, "point"]];
  return chosen ? [[chosen.fromS, chosen.toS]] : [];
}

function mark(chosen = state.chosen) {
  for (const each of $$(".chosen", sheet)) each.remove();
  for (const strip of $$(".strip", sheet)) {
    const startS = Number(strip.dataset.startS);
    for (const [fromS, toS, kind] of marks(chosen)) {
      const [from, to] = [Math.max(fromS - startS, 0), Math.min(toS - startS, shown.rowS)];
      const box = { x: LEFT_MM + from * MM_PER_S, width: (to - from) * MM_PER_S, height: "100%" };
      if (to > from) strip.append(svg("rect", { class: ["chosen", kind], ...box }));
    }
  }
}

/** The time under the pointer, in whichever row it is nearest to. */
function timeAt({ clientX, clientY }) {
  const strips = $$(".strip", sheet);
  const strip = strips.find((each) => clientY < each.getBoundingClientRect().bottom) ?? strips.at(-1);
  const { x } = new DOMPoint(clientX, clientY).matrixTransform(strip.getScreenCTM().inverse());
  return Number(strip.dataset.startS) + Math.min(shown.rowS, Math.max(0, (x - LEFT_MM) / MM_PER_S));
}

/** The time of the sample nearby that strays most, where a missed beat would be. */
function peakNear(timeS) {
  const { sample_rate_hz: rateHz, samples } = shown.signal.inputs[0];
  const zeroS = seconds(shown.signal.start);
  const around = (reachS) => {
    const first = Math.round((timeS - reachS - zeroS) * rateHz);
    return samples[0].slice(first, first + 2 * reachS * rateHz).map((value, index) => [value, first + index]);
  };
  const wide = around(0.3).sort((a, b) => a[0] - b[0]);
  const [level] = wide[wide.length >> 1];
  const [value, index] = around(SNAP_S).sort((a, b) => Math.abs(b[0] - level) - Math.abs(a[0] - level))[0];
  return value === null ? timeS : zeroS + index / rateHz;
}

function clicked(timeS, adding) {
  const timesS = state.beats?.timesS ?? [];
  const beatS = timesS[firstFrom(timesS, timeS - ON_BEAT_S)];
  if (!(beatS < timeS + ON_BEAT_S)) return choose({ pointS: peakNear(timeS) });
  const had = adding ? (state.chosen?.beatsS ?? []) : [];
  const beatsS = had.includes(beatS) ? had.filter((each) => each !== beatS) : [...had, beatS];
  choose(beatsS.length ? { beatsS } : null);
}

const stretchTo = (timeS) => ({ fromS: Math.min(drag, timeS), toS: Math.max(drag, timeS) });

/** With Shift, a stretch reaches from what was chosen before, however many pages back. */
function anchor(event) {
  const { pointS, fromS, beatsS } = state.chosen ?? {};
  return (event.shiftKey && (pointS ?? fromS ?? (beatsS && beatsS[0] - 0.05))) || timeAt(event);
}

sheet.addEventListener(
  "pointerdown",
  (event) => {
    if (measure.inUse() || event.button || !event.target.closest(".strip")) return;
    event.stopImmediatePropagation();
    sheet.setPointerCapture(event.pointerId);
    drag = anchor(event);
  },
  { capture: true },
);
sheet.addEventListener("pointermove", (event) => drag && mark(stretchTo(timeAt(event))));
sheet.addEventListener("pointerup", (event) => {
  if (!drag) return;
  const stretch = stretchTo(timeAt(event));
  drag = null;
  if (stretch.toS - stretch.fromS > DRAG_S) choose(stretch);
  else clicked(stretch.fromS, event.ctrlKey || event.metaKey);
});
sheet.addEventListener("pointercancel", () => {
  drag = null;
  mark();
});

/** Turns the page. A beat or an episode that is then out of sight is let go, lest a key change it. */
export function turn(direction) {
  const { startS, rows, rowS } = shown;
  if (!startS) return;
  if (state.chosen?.beatsS || state.chosen?.episode) choose(null);
  moveTo(startS + direction * rows * rowS + rowS / 2);
}

when("moved", load);
when("chosen moved", () => mark());
$("#gain").addEventListener("change", ({ target }) => {
  target.blur();
  load();
});
new ResizeObserver(() => state.review?.start && load()).observe(sheet);
