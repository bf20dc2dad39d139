// The parts of a patient's present state, for the board and the head of the patient's pages.
import { acknowledgeButton, alarmLink, remarks } from "./alarms.js";
import { h, icon, svg } from "./dom.js";
import { age, now, seconds, staleFrom } from "./time.js";
import { capital, number } from "./words.js";

const LOW_BATTERY_PERCENT = 15;
const TREND = { width: 120, height: 30, leastRange: 20 };

export const isCurrent = (bed) =>
  !bed.reason && Object.values(bed.vitals).some((vital) => now() < seconds(vital.stale_at));

/** If the newest window has no heart rate, the one before it must not pass for the present. */
export function vital(bed, name) {
  const latest = bed.vitals[name];
  if (name === "heart_rate" && bed.reason) {
    const last = latest && h("span.age", `Last ${number(latest.value)}, `, age(latest.time));
    return h("div.vital", h("span.reason", capital(bed.reason)), last);
  }
  if (!latest) return h("div.vital", h("span.muted", { title: "Not measured" }, "–"));
  return h("div.vital", staleFrom(latest.stale_at), h("span.value", number(latest.value)), h("span.age", age(latest.time)));
}

export function trend(values) {
  const known = values.filter((value) => value !== null);
  if (!known.length) return null;
  const [low, high] = [Math.min(...known), Math.max(...known)];
  // With a least range, a steady rate looks steady.
  const scale = (TREND.height - 4) / Math.max(high - low, TREND.leastRange);
  const point = (value, index) =>
    `${(2 + (index * (TREND.width - 4)) / (values.length - 1)).toFixed(1)} ${(TREND.height / 2 - (value - (low + high) / 2) * scale).toFixed(1)}`;
  const path = values.map((value, index) => (value === null ? "" : `${(values[index - 1] ?? null) === null ? "M" : "L"}${point(value, index)}h0`));
  const label = `Heart rate from ${number(low)} to ${number(high)} in the last two hours`;
  return h("div.trend",
    svg("svg", { viewBox: `0 0 ${TREND.width} ${TREND.height}`, role: "img", "aria-label": label }, svg("path", { d: path.join("") })),
    h("span.range", { "aria-hidden": true }, h("span", number(high)), h("span", number(low))));
}

export const openAlarms = (bed, refresh) =>
  bed.alarms.map((alarm) =>
    h("div.open-alarm", { "data-key": alarm.id },
      h("div.row.tight", alarmLink(alarm), h("span.muted.small", age(alarm.since), remarks(alarm).map((remark) => ` · ${remark}`))),
      !alarm.acknowledged && acknowledgeButton(alarm, refresh)));

export function battery(percent) {
  if (percent === null) return null;
  const low = percent <= LOW_BATTERY_PERCENT;
  return h("span.nowrap", { class: low ? "badge medium" : "muted" }, icon("battery"), h("span.unseen", "Battery"), ` ${percent} %${low ? ", low" : ""}`);
}

/** Coordinates as text, and as a link that the viewer's own device opens: no map service is asked. */
export function whereabouts({ location: found }) {
  if (!found) return null;
  const [north, east] = [found.latitude.toFixed(5), found.longitude.toFixed(5)];
  return [h("a", { href: `geo:${north},${east}` }, `${north}, ${east}`), ", ", age(found.time)];
}

export const contact = (device) => (device.last_frame_at ? ["Heard ", age(device.last_frame_at)] : "Never heard");
