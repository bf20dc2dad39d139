import { notificationTable } from "../js/alarms.js";
import { all, get, post, Problem } from "../js/api.js";
import { $, badge, busy, empty, h, notice, table, toast, update } from "../js/dom.js";
import { follow, on } from "../js/live.js";
import { duration, moment } from "../js/time.js";
import { counted, number } from "../js/words.js";
import { listing, patientLink, rowButton, shortId } from "./listing.js";

const QUEUES = {
  live: "Urgent frames, summaries and recent signal",
  bulk: "Older signal, uploads, slow methods and backtests",
  notify: "Notifications, escalation, shelves and silent devices",
};
const LANES = { urgent: "Urgent frames", summaries: "Summaries and status", stream: "Recent signal", backlog: "Catching up", bulk: "Older signal and uploads" };

/** The gauges that Prometheus reads, as `gauge(name, label)`. */
async function loadGauges() {
  const answer = await fetch("/metrics").catch(() => null);
  if (!answer?.ok) throw new Problem(answer?.status ?? 0);
  const lines = (await answer.text()).matchAll(/^heartloom_(\w+)\{\w+="(\w+)"\} (\S+)$/gm);
  const values = new Map([...lines].map(([, name, label, value]) => [`${name} ${label}`, Number(value)]));
  return (name, label) => values.get(`${name} ${label}`);
}

function showWork(status, gauge) {
  const problems = [...status.problems];
  if (!gauge("queue_attended", "bulk")) problems.push("Older signal, uploads and backtests are waiting for a worker.");
  update($("#status"), problems.length
    ? problems.map((problem) => notice(problem, "high"))
    : notice("Every queue has a worker, and new data is analysed in time.", "good"));
  update($("#workers"), table([
    ["Queue", (queue) => h("b", queue)],
    ["Work", (queue) => QUEUES[queue]],
    ["State", (queue) => (gauge("queue_attended", queue) ? badge("Running", "good") : badge("No worker", "high")), "nowrap"],
  ], Object.keys(QUEUES)));
  update($("#lanes"), table([
    ["Kind", (lane) => LANES[lane]],
    ["Batches", (lane) => number(gauge("queue_parcels", lane)), "number"],
    ["Longest wait", (lane) => (gauge("queue_parcels", lane) ? duration(gauge("queue_age_seconds", lane)) : h("span.muted", "–")), "number"],
  ], Object.keys(LANES)));
}

const devices = new Map();

async function loadSetAside(params) {
  const page = await get("/set-aside", params);
  const unknown = new Set(page.items.map((frame) => frame.device_id).filter((id) => !devices.has(id)));
  await Promise.all([...unknown].map(async (id) => devices.set(id, (await get("/devices", { q: id })).items[0])));
  $("#retry-all").hidden = !page.items.length;
  return page;
}

async function retry(frames) {
  for (const frame of frames) {
    // 404: another admin has just retried it.
    await post(`/set-aside/${frame.id}/retry`).catch((error) => error.status === 404 || Promise.reject(error));
  }
  toast(`${counted(frames.length, "frame")} queued again. One that fails comes back here.`);
  await refresh();
}

function source({ device_id: id }) {
  const device = devices.get(id);
  return [
    h("a", { href: `/admin/devices?q=${id}` }, device?.label || shortId(id)),
    device && [h("span.muted", ", now on "), patientLink(device.patient_id, device.patient_name)],
  ];
}

const setAside = listing($("#set-aside"), {
  load: loadSetAside,
  limit: 20,
  whenEmpty: () => empty("No frame is set aside"),
  columns: [
    ["Received", (frame) => moment(frame.received_at), "nowrap"],
    ["Device", source, "wraps"],
    ["Error", (frame) => h("code", frame.error), "wraps"],
    ["Actions", (frame) => rowButton("Retry", frame, `Frame ${frame.id}`, () => retry([frame])), "actions"],
  ],
});

const notifications = listing($("#notifications"), {
  load: "/notifications",
  params: () => ({ failing: true }),
  limit: 20,
  draw: (items) => notificationTable(items, empty("No notification has failed")),
});

const refresh = follow(async () => {
  const [status, gauge] = await Promise.all([get("/status"), loadGauges(), setAside.refresh(), notifications.refresh()]);
  showWork(status, gauge);
});
on("status", () => document.hidden || refresh());
$("#retry-all").addEventListener("click", busy(async () => retry(await all("/set-aside"))));
