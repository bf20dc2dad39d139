// The period that a page shows, as templates/patient/period.html lays it out.
import { asked, askedTime, remember } from "../../js/address.js";
import { get } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, $$, onPress, press } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { dateTime, day, iso, now, seconds, wallClock } from "../../js/time.js";
import { path } from "./head.js";

const LEAST_S = 60;
const YEAR_2000_S = 946_684_800;

export function periodFields({ startS, endS }) {
  const own = { type: "datetime-local", required: true, step: 1, min: "2000-01-01T00:00" };
  return [field("From", "start", { ...own, value: wallClock(startS), "data-near": startS }), field("To", "end", { ...own, value: wallClock(endS), "data-near": endS })];
}

/** It ends now and moves with the clock, unless the address or the age of the data says otherwise. */
export function period({ lengthS, mostS, onChange, fitted = false }) {
  let endS = null;
  let settled = false;

  function set(fromS, toS) {
    lengthS = Math.round(Math.min(mostS, Math.max(LEAST_S, toS - fromS)));
    endS = toS >= now() ? null : Math.round(Math.max(toS, YEAR_2000_S));
    settled = true;
  }

  function go(fromS, toS) {
    set(fromS, toS);
    const { start, end } = current();
    remember(endS ? { start, end } : { last: lengthS });
    onChange();
  }

  function current() {
    const toS = endS ?? Math.ceil(now());
    return { startS: toS - lengthS, endS: toS, start: iso(toS - lengthS), end: iso(toS), live: endS === null };
  }

  /** Call before each load. */
  async function resolve() {
    if (!settled) {
      const extent = await get(`${path}/extent`);
      const lastS = seconds(extent.last ?? extent.last_raw);
      if (!settled && lastS && lastS < now() - lengthS / 2) set(Math.max(lastS - lengthS, seconds(extent.first ?? lastS - 300)), lastS);
      if (!settled && fitted && extent.first) {
        // A new patient's first minutes must not be a sliver at the edge of an empty day.
        const offered = $$("#lengths button").map((each) => Number(each.value));
        lengthS = Math.min(lengthS, ...offered.filter((each) => each >= Math.max(3600, now() - seconds(extent.first))));
      }
      settled = true;
    }
    const shown = current();
    const until = dateTime(shown.endS).replace(`${day(shown.startS)}, `, "");
    press($("#lengths"), lengthS);
    $("#now").ariaPressed = shown.live;
    $("#later").disabled = shown.live;
    $("#dates").textContent = `${dateTime(shown.startS)} – ${shown.live ? "now" : until}`.replaceAll(/(\d\d:\d\d):\d\d/g, "$1");
    return shown;
  }

  async function showAllData() {
    const { first, last, last_raw: lastRaw } = await get(`${path}/extent`);
    const lastS = Math.min(now(), seconds(last ?? lastRaw ?? now()));
    go(first ? seconds(first) : lastS - lengthS, lastS);
  }

  const submit = ({ start, end }) => {
    if (seconds(end) <= seconds(start)) throw new Error("The end must be after the start");
    if (seconds(end) - seconds(start) > mostS) throw new Error(`Choose at most ${mostS / 86_400} ${mostS > 86_400 ? "days" : "day"}`);
    go(seconds(start), Math.min(seconds(end), now() + 1));
  };
  const shift = (share) => () => go(current().startS + share * lengthS, current().endS + share * lengthS);
  const zoom = (factor) => () => {
    const toS = endS === null ? now() + 1 : endS + ((factor - 1) * lengthS) / 2;
    go(toS - factor * lengthS, toS);
  };
  const controls = [
    ["#earlier", "ArrowLeft", "Earlier", shift(-0.5)],
    ["#later", "ArrowRight", "Later", shift(0.5)],
    ["#zoom-in", "+", "Zoom in", zoom(0.5)],
    ["#zoom-out", "-", "Zoom out", zoom(2)],
    ["#now", ".", "Follow the present", () => go(now() + 1 - lengthS, now() + 1)],
    ["#all-data", "0", "Go to the data, however old", showAllData],
    ["#dates", "d", "Choose dates", () => dialog({ title: "Choose a period", body: periodFields(current()), action: "Show", submit })],
  ];
  for (const [selector, key, meaning, run] of controls) {
    $(selector).addEventListener("click", run);
    shortcut(key, meaning, run);
  }
  onPress($("#lengths"), (value) => {
    const toS = endS ?? now() + 1;
    go(toS - Number(value), toS);
  });

  const lastS = Number(asked("last"));
  if (askedTime("start") && askedTime("end")) set(askedTime("start"), askedTime("end"));
  else if (lastS > 0) set(now() + 1 - lastS, now() + 1);
  return { resolve, current, go, set };
}
