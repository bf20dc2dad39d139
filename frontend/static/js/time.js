// Times in the viewer's zone. A time is Unix seconds, or RFC 3339 text as the API gives it.
import { $$, h } from "./dom.js";

let serverAheadS = 0;

export const seconds = (time) => (typeof time === "string" ? Date.parse(time) / 1000 : time);
export const iso = (time) => new Date(Math.round(seconds(time) * 1000)).toISOString();

/** The server's clock: a tablet that is set wrong must not make old values look fresh. */
export const now = () => Date.now() / 1000 + serverAheadS;

export function setServerTime(time) {
  serverAheadS = seconds(time) - Date.now() / 1000;
}

const format = (options) => {
  const formatter = new Intl.DateTimeFormat("en-GB", options);
  return (time) => formatter.format(seconds(time) * 1000);
};
export const clock = format({ timeStyle: "medium" });
export const day = format({ dateStyle: "medium" });

const longOffset = format({ timeZoneName: "longOffset" });
const offset = (time) => `UTC${longOffset(time).split("GMT")[1] || "+00:00"}`;
export const offsetS = (timeS) => -60 * new Date(timeS * 1000).getTimezoneOffset();

/** Every moment at which the viewer's clock reads the same as at this one: two when it goes back. */
function alike(timeS) {
  const offsets = new Set([offsetS(timeS - 86_400), offsetS(timeS), offsetS(timeS + 86_400)]);
  return [...offsets].map((each) => [timeS + offsetS(timeS) - each, each]).filter(([s, each]) => offsetS(s) === each).map(([s]) => s);
}

/** In the hour that repeats, a time needs its offset. */
export const whichHour = (time) => (alike(seconds(time)).length > 1 ? offset(time) : "");
const exactClock = (time) => `${clock(time)} ${whichHour(time)}`.trim();
export const dateTime = (time) => `${day(time)}, ${exactClock(time)}`;
/** Leaves out the date if it is today's. */
export const moment = (time) => (day(time) === day(now()) ? exactClock(time) : dateTime(time));

/** A time typed on the viewer's clock. Of two that read the same, it is the one nearer to `nearS`. */
export const typed = (text, nearS) => alike(seconds(text)).sort((a, b) => Math.abs(a - nearS) - Math.abs(b - nearS))[0];

export const zoneName = () => Intl.DateTimeFormat().resolvedOptions().timeZone;

/** "America/New_York (UTC-04:00, then UTC-05:00)" */
export function zones(start, end) {
  const [startS, endS] = [seconds(start), seconds(end)];
  const times = Array.from({ length: 13 }, (_, index) => startS + (index * (endS - startS)) / 12);
  const offsets = times.map(offset).filter((each, index, list) => each !== list[index - 1]);
  return zoneName() === "UTC" ? "UTC" : `${zoneName()} (${offsets.join(", then ")})`;
}

/** "Europe/Berlin (UTC+01:00)" */
export const zone = (time) => zones(time, time);

/** The viewer's wall clock, as a datetime-local input takes it. */
export function wallClock(time) {
  const ms = Math.round(seconds(time) * 1000);
  return new Date(ms - new Date(ms).getTimezoneOffset() * 60_000).toISOString().slice(0, 19);
}

export function duration(lengthS) {
  const s = Math.max(0, Math.round(lengthS));
  const pair = (large, largeUnit, small, smallUnit) =>
    `${Math.floor(large)} ${largeUnit}` + (small >= 1 ? ` ${Math.floor(small)} ${smallUnit}` : "");
  // Whether a pause reached 4 s matters, so a short time is never rounded up.
  if (lengthS > 0 && lengthS < 10) return `${Math.floor(10 * lengthS + 1e-3) / 10} s`;
  if (s < 60) return `${s} s`;
  if (s < 3600) return pair(s / 60, "min", s < 600 ? s % 60 : 0, "s");
  if (s < 2 * 86_400) return pair(s / 3600, "h", (s % 3600) / 60, "min");
  return pair(s / 86_400, "d", (s % 86_400) / 3600, "h");
}

export function ago(time) {
  const ageS = now() - seconds(time);
  const unitS = [86_400, 3600, 60].find((each) => ageS >= (each === 60 ? 60 : 2 * each)) ?? 1;
  return `${duration(Math.floor(ageS / unitS) * unitS)} ago`;
}

/** An element that keeps counting. */
export const age = (time) => h("time", { datetime: iso(time), title: dateTime(time), "data-age": seconds(time) }, ago(time));

/** Attributes that give an element the class "stale" from `time` on. */
export const staleFrom = (time) => ({ "data-stale-at": seconds(time), class: now() >= seconds(time) && "stale" });

setInterval(() => {
  for (const element of $$("[data-age]")) {
    const text = ago(Number(element.dataset.age));
    if (element.textContent !== text) element.textContent = text;
  }
  for (const element of $$("[data-stale-at]")) element.classList.toggle("stale", now() >= Number(element.dataset.staleAt));
}, 1000);
