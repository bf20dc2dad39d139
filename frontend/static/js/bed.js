// The parts of a patient's present state, for the board and the head of the patient's pages.
import { acknowledgeButton, alarmLink, companions, ended, remarks } from "./alarms.js";
import { h, icon, svg } from "./dom.js";
import { began, events, isAnswered } from "./events.js";
import { age, now, seconds, staleFrom } from "./time.js";
import { byGravity, capital, episodeName, episodeTone, number, shortName } from "./words.js";

const LOW_BATTERY_PERCENT = 15;
const TREND = { width: 80, height: 30, leastRange: 20 };

/** The heart rate decides, if there is one: five-minute values outlast it. */
export function isCurrent({ reason, vitals }) {
  const deciding = vitals.heart_rate ? [vitals.heart_rate] : Object.values(vitals);
  return !reason && deciding.some((vital) => now() < seconds(vital.stale_at));
}

const FRESH_S = 20;
const BRIEFLY = { "ventricular fibrillation": "VF", "ventricular tachycardia": "VT" };
export const HRV = ["sdnn", "rmssd"];

const noHrv = ({ text, episode, time, stale_at: staleAt }) =>
  h("div.vital", { ...staleFrom(staleAt), title: capital(text) },
    h("span.reason", `No HRV: ${shortName(episode)}`), h("span.age", age(time)));

/**
 * If the newest window has no heart rate, the one before it must not pass for the present.
 * The `brief` form drops explanations, and the age of what has only just been measured.
 */
export function vital(bed, name, { brief = false } = {}) {
  if (bed.no_hrv && HRV.includes(name)) return noHrv(bed.no_hrv);
  const [latest, words] = [bed.vitals[name], name === "heart_rate" && bed.no_rate];
  const shown = words || latest;
  if (!shown) return h("div.vital", h("span.muted", { title: "Not measured" }, "–"));
  const dated = !(brief && now() - seconds(shown.time) < FRESH_S) && h("span.age", age(shown.time));
  if (!words) return h("div.vital", staleFrom(latest.stale_at), h("span.value", number(latest.value)), dated);
  const [cause] = words.text.split(":");
  const said = capital((brief && BRIEFLY[cause]) || cause);
  return h("div.vital", { ...staleFrom(words.stale_at), title: capital(words.text) },
    h("span.reason", { "data-letters": said.length }, said), dated,
    !brief && latest && h("span.last", `Last ${number(latest.value)}, `, age(latest.time)));
}

const hasRhythm = (bed) => bed.rhythm && now() < seconds(bed.rhythm.stale_at);
/** A rhythm is renewed every 10 s. One that is overdue gives its age, as the trace may have moved on. */
const rhythmAge = ({ rhythm: { time } }) => now() - seconds(time) >= FRESH_S && h("span.age", ", ", age(time));

/** The episodes that are going on, the gravest first; nothing if there are none. */
export function namedRhythm(bed, name = shortName) {
  if (!hasRhythm(bed) || !bed.rhythm.episodes.length) return null;
  const { episodes } = bed.rhythm;
  const implied = (kind) => kind === "tachycardia" && (episodes.includes("svt") || episodes.includes("vt"));
  const kinds = episodes.filter((kind) => !implied(kind)).sort(byGravity);
  return h("b.rhythm", { title: kinds.map(episodeName).join(", ") },
    kinds.map((kind, index) => [index > 0 && ", ", h("span", { class: episodeTone(kind) }, name(kind))]), rhythmAge(bed));
}

/** The rhythm, while it is current. Beside an active alarm on the body, "none found" would contradict it. */
export function rhythm(bed) {
  const quiet = hasRhythm(bed) && !bed.alarms.some((alarm) => alarm.active && alarm.kind === "body");
  const none = bed.devices.some((device) => device.has_ecg) ? "No arrhythmia found" : "No AF or extreme rate found";
  return namedRhythm(bed, episodeName) ?? (quiet && h("span.rhythm.muted", none, rhythmAge(bed)));
}

export function trend(values) {
  const known = values.filter((value) => value !== null);
  if (known.length < 2) return null;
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

function alarmNotes(event) {
  const verb = event.kind === "call" ? "pressed " : "began ";
  // `began` is of the longest episode, which may be yesterday's.
  const since = event.episodes > 1 ? [`latest of ${event.episodes} ${verb}`, age(event.since)] : [verb, age(began(event))];
  const notes = [ended(event), event.in_words, since, ...remarks(event)].filter(Boolean);
  return h("span.muted.small", notes.map((note, index) => [index > 0 && " · ", note]));
}

export const openAlarms = (bed, refresh) =>
  events(bed.alarms).map((event) =>
    h("div.open-alarm", { "data-key": event.id },
      h("div",
        h("div.row.tight", alarmLink(event), alarmNotes(event)),
        companions(event)),
      !isAnswered(event) && acknowledgeButton(event, refresh)));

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
