// Live events. A browser allows six connections to a host, so its tabs share one stream:
// the tab that opened its own last passes the events on, and any tab that hears nothing opens one.
// An event is only a hint. The status says what is open, and is fetched if the stream does not bring it.
import { asked } from "./address.js";
import { get, Problem, request, url } from "./api.js";
import { setServerTime } from "./time.js";

const REOPEN_AFTER_MS = 7000;
const LOST_AFTER_MS = 10_000;
const POLL_AFTER_MS = 2700;
const RETRY_MS = 2000;
const QUIET_MS = 30_000;

const listeners = { status: [], alarm: [], data: [], beds: [], traces: [], connection: [] };
// The wall has a stream of its own, which it does not share.
const ownFeed = document.body.dataset.feed;
const tabs = ownFeed ? null : new BroadcastChannel("heartloom-events");
let source = null;
let openedAt = 0;
let heardAt = Date.now();
let streamedAt = Date.now();
let polling = false;
let digests = {};
let connected = null;
let refusal = "";
const failing = new Map();
let mayHaveMissed = true;

/** "status" gives the status; "alarm" and "data" give `{patient_ids}`; "connection" a boolean; "beds" and "traces" are the wall's. */
export function on(kind, listener) {
  listeners[kind].push(listener);
}

function emit(kind, data) {
  for (const listener of listeners[kind]) listener(data);
}

function setConnected(state) {
  if (state !== connected || !state) emit("connection", (connected = state));
  mayHaveMissed ||= !state;
}

function receive(kind, data) {
  if (kind === "beds") failing.delete(ownFeed);
  if (kind !== "status") return emit(kind, data);
  [heardAt, refusal] = [Date.now(), ""];
  setServerTime(data.time);
  setConnected(true);
  emit("status", data);
  const [before, after] = [digests, (digests = data.alarm_digests)];
  const changed = Object.keys({ ...before, ...after }).filter((id) => before[id] !== after[id]);
  if (!mayHaveMissed) return changed.length && emit("alarm", { patient_ids: changed });
  mayHaveMissed = false;
  for (const each of ["alarm", "data"]) emit(each, { patient_ids: null });
}

function close() {
  source?.close();
  source = null;
}

function open() {
  close();
  openedAt = Date.now() + Math.random();
  mayHaveMissed = true;
  let first = true;
  source = new EventSource(ownFeed ? url(ownFeed, { team_id: asked("team") }) : url("/events"));
  for (const kind of ["status", "alarm", "data", "beds", "traces"]) {
    source.addEventListener(kind, (event) => {
      const data = JSON.parse(event.data);
      tabs?.postMessage({ kind, data, openedAt, first });
      if (kind === "status") streamedAt = Date.now();
      first = false;
      receive(kind, data);
    });
  }
  source.onerror = () => {
    close();
    // A stream does not say why it failed. This finds out if the sign-in has ended.
    get("/me").catch(() => setConnected(false)).then(() => setTimeout(() => source || open(), RETRY_MS));
  };
}

tabs?.addEventListener("message", ({ data: message }) => {
  if (message.left) return source || open();
  if (message.openedAt > openedAt) close();
  mayHaveMissed ||= message.first;
  if (source) return;
  if (message.kind === "status") streamedAt = Date.now();
  receive(message.kind, message.data);
});

/** The status is asked for on its own: it names the fault that may be what fails everything else. */
async function poll() {
  polling = true;
  const ask = (path, params) => request("GET", url(path, params), undefined, REOPEN_AFTER_MS);
  try {
    receive("status", await ask("/status"));
    if (ownFeed) receive("beds", await ask("/wall/beds", { team_id: asked("team") }));
    else emit("data", { patient_ids: null });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    refusal = error.status ? error.message : "";
    if (ownFeed) failing.set(ownFeed, error);
  } finally {
    setTimeout(() => (polling = false), RETRY_MS / 2);
  }
}

function watch() {
  const silentMs = Date.now() - heardAt;
  if (silentMs > LOST_AFTER_MS) setConnected(false);
  if (silentMs > POLL_AFTER_MS && !polling) poll();
  if (Date.now() - Math.max(streamedAt, openedAt) > REOPEN_AFTER_MS) open();
}

setInterval(watch, 500);
document.addEventListener("visibilitychange", watch);
addEventListener("offline", () => get("/me").catch(() => setConnected(false)));
addEventListener("pagehide", () => {
  if (source) tabs?.postMessage({ left: true });
  close();
});
addEventListener("pageshow", (event) => event.persisted && location.reload());
open();

/** What the server last gave as its reason for not answering, if it gave one. */
export const whyLost = () => refusal;

/** Why some part of the page could not be brought up to date, if that is so. */
export const outOfDate = () => [...failing.values()][0]?.message;

/**
 * Runs `load` now, on every alarm event, and at most every `dataEveryS` on new data; never twice at
 * once, and again after a failure. Returns a function that runs it at once.
 */
export function follow(load, { patientId, dataEveryS = Infinity } = {}) {
  let running = null;
  let again = false;
  let timer = null;
  let startedAt = 0;
  let tookMs = 0;

  async function repeat() {
    do {
      again = false;
      clearTimeout(timer);
      [timer, startedAt] = [null, Date.now()];
      try {
        await load();
        failing.delete(load);
        tookMs = Date.now() - startedAt;
      } catch (error) {
        failing.set(load, error);
        timer ??= setTimeout(refresh, 2 * RETRY_MS);
        if (!(error instanceof Problem)) reportError(error);
      }
    } while (again);
  }

  function refresh() {
    again = true;
    return (running ??= repeat().finally(() => (running = null)));
  }

  const concerns = ({ patient_ids: ids }) => !patientId || !ids || ids.includes(patientId);
  on("alarm", (event) => concerns(event) && refresh());
  if (dataEveryS < Infinity) {
    // A slow server is asked less often, and a hidden tab not at all.
    const soon = () => {
      const pauseMs = Math.max(dataEveryS * 1000, Math.min(5 * tookMs, QUIET_MS));
      if (!document.hidden) timer ??= setTimeout(refresh, startedAt + pauseMs - Date.now());
    };
    on("data", (event) => concerns(event) && soon());
    // Silence is news too, and sends no event.
    on("status", () => Date.now() - startedAt > QUIET_MS && soon());
    document.addEventListener("visibilitychange", soon);
  }
  refresh();
  return refresh;
}
