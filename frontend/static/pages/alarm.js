import { acknowledge, alarmLink, condition, eventOf, marks, notificationTable, priorityBadge, shelve } from "../js/alarms.js";
import { all, get, post } from "../js/api.js";
import { whereabouts } from "../js/bed.js";
import { $, button, empty, facts, h, icon, update } from "../js/dom.js";
import { began, isAnswered, members } from "../js/events.js";
import { lastWearer } from "../js/identity.js";
import { shortcut } from "../js/keys.js";
import { follow, on } from "../js/live.js";
import { periodAddress } from "../js/patients.js";
import { offerToReject } from "../js/review.js";
import { moment, now, seconds } from "../js/time.js";
import { leadInS, viewer } from "../js/viewer.js";
import { capital } from "../js/words.js";

const AROUND_S = 1800;
const { alarm: id, patient: patientId, device: deviceId, since } = $("#alarm").dataset;
const path = `/alarms/${id}`;
const strip = viewer({ patientId, deviceId, startS: Math.floor(seconds(since)) - leadInS() });
let alarm = null;
let whole = null;
let sending = false;

const action = (label, work, attributes) => button(label, () => work().then(refresh), { "data-key": label, ...attributes });
const showStrip = (time) => strip.go(Math.floor(seconds(time)) - leadInS());
const moments = (label, time) => [label, h("button.link", { "data-key": `${label} ${time}`, title: "Show the signal at this time", onclick: () => showStrip(time) }, moment(time))];

async function judge(verdict) {
  await post(`${path}/verdict`, { verdict });
  if (verdict === false) await refresh().then(() => offerToReject(patientId, id));
}

function actions() {
  const verdict = (label, value) =>
    action(label, () => judge(alarm.verdict === value ? null : value), { "aria-pressed": alarm.verdict === value });
  const open = alarm.active || !alarm.acknowledged;
  return [
    isAnswered(whole) ? action("Add a note", () => acknowledge(id)) : action("Acknowledge", () => acknowledge(id), { class: "primary" }),
    alarm.shelved_until ? action("Take off the shelf", () => post(`${path}/unshelve`)) : open && action("Shelve", () => shelve(alarm)),
    h("div.segments", { role: "group", "aria-label": "Was it real?" }, verdict("True alarm", true), verdict("False alarm", false)),
  ];
}

function summary(device, bed) {
  const sinceS = seconds(alarm.since);
  const timeline = periodAddress(patientId, "", Math.min(sinceS, seconds(alarm.onset)) - AROUND_S, Math.min(now(), sinceS + AROUND_S));
  return [
    members(whole).length > 1 && h("div.row.tight", h("span.muted", "In the same event:"),
      members(whole).filter((each) => each.id !== id).map((each) => alarmLink({ ...each, rest: [] }))),
    alarm.late && h("p.notice.accent", "The data behind this alarm arrived late: it tells of the past, not of the patient now."),
    h("div.row", facts([
      ["Condition", condition(alarm)],
      moments(alarm.episodes > 1 && alarm.event_start ? "Longest began" : "Began", began(alarm)),
      alarm.episodes > 1 ? moments(`Latest of ${alarm.episodes} episodes`, alarm.since) : [],
      alarm.episodes > 1 ? moments("First episode", alarm.onset) : [],
      alarm.last_match !== alarm.since ? moments("Last seen", alarm.last_match) : [],
      ["Acknowledged", alarm.acknowledged ? `${alarm.acknowledged_by}, ${moment(alarm.acknowledged_at)}` : "Not yet"],
      ["Unassigned device", bed && lastWearer(bed)],
      ["Last known location", device && whereabouts(device)],
    ]), h("a.button.push.screen-only", { href: timeline }, icon("trace"), "On the timeline")),
    h("p.why.prose.muted.small", `When it was raised: ${alarm.why}`),
  ];
}

const event = (each) =>
  h("li.event", h("span.muted.nowrap", moment(each.at)),
    h("div", h("b", capital(each.kind)), each.by && ` by ${each.by}`, each.text && h("p.prose.muted", each.text)));

const refresh = follow(async () => {
  const [latest, history, notifications, devices, beds] = await Promise.all([
    get(path), all(`${path}/history`), all("/notifications", { alarm_id: id }), all("/devices", { patient_id: patientId }),
    "unknownWearer" in $("#alarm").dataset ? all("/board", { patient_id: patientId, anyone: true }) : [],
  ]);
  [alarm, whole] = [latest, await eventOf(latest)];
  sending = notifications.some((each) => each.state === "pending");
  update($("#priority"), priorityBadge(alarm));
  update($("#marks"), marks(alarm));
  update($("#actions"), actions());
  update($("#summary"), summary(devices.find((device) => device.id === deviceId), beds[0]));
  update($("#history"), history.toReversed().map(event));
  update($("#notifications"), notificationTable(notifications, empty("Nobody was notified", h("a", { href: `/patients/${patientId}/care` }, "See this patient's contacts"))));
}, { patientId, dataEveryS: 5 });

on("status", () => sending && refresh());
shortcut("a", "Acknowledge, or add a note", () => acknowledge(id).then(refresh));
shortcut("s", "Shelve", () => alarm && shelve(alarm).then(refresh));
