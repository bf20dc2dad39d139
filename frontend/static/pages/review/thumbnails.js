// Small drawings of the analysed lead, fetched when they scroll into view.
import { get } from "../../js/api.js";
import { svg } from "../../js/dom.js";
import { path } from "../patient/head.js";
import { state } from "./state.js";

const LEAST_REACH_MV = 0.6;
const MOST_KEPT = 3000;
export const BEAT = { beforeS: 0.3, lengthS: 0.75, points: 120 };

const fetched = new Map();
const waiting = new WeakMap();
const watcher = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    watcher.unobserve(target);
    waiting.get(target)();
  }
});

/** Rows of millivolts, one for each start. */
export function snippets(deviceId, startsS, { lengthS, points }) {
  const asking = { device_id: deviceId, start_s: startsS.map((s) => s.toFixed(3)), length_s: lengthS, points };
  const lead = state.review.sources.map(({ leads }) => leads.find((each) => each.analysed)?.name);
  const key = JSON.stringify([asking, lead]);
  if (fetched.size > MOST_KEPT) fetched.clear();
  if (!fetched.has(key)) {
    const rows = get(`${path}/review/snippets`, asking).then(({ samples }) => samples);
    rows.catch(() => fetched.delete(key));
    fetched.set(key, rows);
  }
  return fetched.get(key);
}

/** Overlaid, at a scale that fits the typical one of them. */
function traces(rows) {
  const peaks = rows.map((row) => Math.max(...row.map(Math.abs))).sort((a, b) => a - b);
  const reach = Math.max(LEAST_REACH_MV, 1.15 * peaks[peaks.length >> 1]);
  const move = (value, index, row) => {
    if (value === null) return "";
    const pen = (row[index - 1] ?? null) === null ? "M" : "L";
    return `${pen}${((100 * index) / (row.length - 1)).toFixed(1)} ${(50 - (50 * value) / reach).toFixed(1)}`;
  };
  return rows.map((row) => svg("path", { d: row.map(move).join("") }));
}

/** `load` gives the rows to draw. */
export function thumbnail(load) {
  const drawing = svg("svg", { viewBox: "0 0 100 100", preserveAspectRatio: "none", "aria-hidden": true });
  waiting.set(drawing, async () => drawing.append(...traces(await load())));
  watcher.observe(drawing);
  return drawing;
}
