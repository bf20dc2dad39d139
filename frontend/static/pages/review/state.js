// What is under review, what is chosen in it, and the corrections that are made of that.
import { asked, askedTime, remember } from "../../js/address.js";
import { all, get, post } from "../../js/api.js";
import { toast } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { iso, seconds } from "../../js/time.js";
import { path, patientId } from "../patient/head.js";

const POLL_MS = 1000;
export const LABELS = { V: "Ventricular", S: "Supraventricular", Q: "Unsure", "/": "Paced", N: "Normal" };
export const labelClass = (label) => `label-${label === "/" ? "P" : label}`;

export const state = {
  device: asked("device_id"),
  startS: askedTime("start"),
  endS: askedTime("end"),
  /** The moment in the middle of the strip. */
  atS: askedTime("at"),
  review: null,
  /** Columns: `timesS`, `labels` and `rrMs`. */
  beats: null,
  groups: null,
  corrections: [],
  /** One of {groups}, {beatsS}, {episode}, {fromS, toS} and {pointS}, with the `revision` that it was seen at. */
  chosen: null,
};

const events = new EventTarget();
/** "review", "beats", "groups", "chosen" or "moved". */
export const when = (names, run) => {
  for (const name of names.split(" ")) events.addEventListener(name, run);
};
const tell = (name) => events.dispatchEvent(new Event(name));

export const scope = () => ({
  start: state.startS && iso(state.startS),
  end: state.endS && iso(state.endS),
  device_id: state.device,
});

/** The position of the first of the rising `timesS` that is `timeS` or later. */
export function firstFrom(timesS, timeS) {
  let [low, high] = [0, timesS.length];
  while (low < high) {
    const middle = (low + high) >> 1;
    if (timesS[middle] < timeS) low = middle + 1;
    else high = middle;
  }
  return low;
}

export const timesOf = ({ start_s: startS, times_ms: timesMs }) =>
  Float64Array.from(timesMs, (ms) => startS + ms / 1000);

/** The device that counts at this time. */
export function sourceAt(timeS) {
  const { sources } = state.review;
  return sources.find(({ counted }) => counted.some(([from, to]) => from <= timeS && timeS < to)) ?? sources[0];
}

export function moveTo(timeS) {
  state.atS = Math.min(Math.max(timeS, state.startS), state.endS);
  remember({ ...scope(), at: iso(state.atS) });
  tell("moved");
}

export function choose(chosen, timeS) {
  state.chosen = chosen && { revision: state.review.revision, ...chosen };
  if (timeS) moveTo(timeS);
  tell("chosen");
}

let loaded = null;
let timer = null;

async function load() {
  const { revision, reanalysis } = await get(`${path}/review/revision`, scope());
  clearTimeout(timer);
  const running = reanalysis?.state === "running";
  if (running) timer = setTimeout(refresh, POLL_MS);
  // A reanalysis makes a new revision at every step; the page follows when it has ended.
  if (loaded !== null && (running || revision === loaded) && state.review.start) {
    state.review.reanalysis = reanalysis;
    return tell("review");
  }
  await loadAll();
}

async function loadAll() {
  const asking = scope();
  const [review, corrections] = await Promise.all([get(`${path}/review`, asking), all(`${path}/corrections`, asking)]);
  tellOfOthers(corrections);
  Object.assign(state, { review, corrections });
  if (review.start) {
    // Fixed from here on, so that a live patient's period does not grow under the reviewer.
    state.startS ??= Math.floor(seconds(review.start));
    state.endS ??= Math.ceil(seconds(review.end)) + 1;
  }
  tell("review");
  if (review.start) {
    moveTo(state.atS ?? seconds(review.start));
    await Promise.all([loadBeats(), loadGroups()]);
  }
  loaded = review.revision;
}

async function loadBeats() {
  const beats = await get(`${path}/review/beats`, scope());
  state.beats = { timesS: timesOf(beats), labels: beats.labels, rrMs: beats.rr_ms };
  tell("beats");
}

async function loadGroups() {
  state.groups = await all(`${path}/review/groups`, scope());
  tell("groups");
}

export const me = get("/me").then((person) => person.username);

async function tellOfOthers(corrections) {
  const unseen = loaded === null ? [] : corrections.filter((each) => each.revision > loaded);
  const names = new Set(unseen.map((each) => each.undone_by ?? each.made_by));
  names.delete(await me);
  if (names.size) toast(`${[...names].join(" and ")} just corrected this recording too.`, "accent");
}

export const refresh = follow(load, { patientId, dataEveryS: 3 });

async function reload() {
  if (state.review.reanalysis?.state === "running") loaded = null;
  await refresh();
}

let queue = Promise.resolve();

/** One change at a time, so that quick keys act in the order in which they were pressed. */
async function inTurn(work) {
  const done = queue.then(work).finally(reload);
  queue = done.catch(() => {});
  // A promise of its own, so that a refusal reaches the shell, which shows it.
  return await done;
}

/** Makes each of the corrections of what is chosen, then chooses `next` unless something else has been. */
export function correct(corrections, next = null) {
  const { chosen } = state;
  return inTurn(async () => {
    try {
      for (const given of corrections) {
        const { revision } = await post(`${path}/corrections`, { ...given, revision: chosen.revision });
        // Our own correction is no news to whatever has been chosen since.
        for (const each of [chosen, state.chosen]) if (each?.revision === revision - 1) each.revision = revision;
        if (state.review.revision === revision - 1) state.review.revision = revision;
      }
    } catch (error) {
      if (error.status === 409) choose(null);
      throw error;
    }
    if (state.chosen === chosen) choose(next && { ...next, revision: chosen.revision });
  });
}

/** With none given, the reviewer's own last correction. */
export const undo = (correction) =>
  inTurn(async () => {
    const name = await me;
    const wanted = correction ?? state.corrections.find((each) => each.made_by === name && !each.undone_at);
    if (!wanted) return null;
    choose(null);
    return post(`${path}/corrections/${wanted.id}/undo`);
  });
