// How an alarm looks, and what a clinician can do with it.
import { get, post } from "./api.js";
import { dialog, field } from "./dialog.js";
import { badge, button, h, icon, table, toast } from "./dom.js";
import { duration, moment, seconds } from "./time.js";
import { capital } from "./words.js";

const SIGNS = { high: "!!!", medium: "!!", low: "!" };
const RANKS = { high: 3, medium: 2, low: 1 };
const SHELF_MINUTES = [5, 15, 30, 60, 120, 240, 480, 1440];

const shelved = (alarm) => Boolean(alarm.shelved ?? alarm.shelved_until);
const technical = (alarm) => alarm.technical ?? alarm.pattern === null;
export const calls = (alarm) => !alarm.acknowledged && !shelved(alarm);
export const urgency = (alarm) => (shelved(alarm) ? 0 : 4 * RANKS[alarm.priority] + 2 * !alarm.acknowledged + alarm.active);
const tone = (alarm) => [alarm.priority, calls(alarm) && "solid"];

export const priorityBadge = (alarm) => badge(`${SIGNS[alarm.priority]} ${capital(alarm.priority)}`, [tone(alarm), "nowrap"]);

/** A link to the alarm and its strip. Priority shows in signs and in words, not in colour alone. */
export const alarmLink = (alarm) =>
  h("a.badge", { href: `/alarms/${alarm.id}`, class: tone(alarm), title: `${capital(alarm.priority)} priority` },
    h("b", { "aria-hidden": true }, SIGNS[alarm.priority]),
    h("span.unseen", `${alarm.priority} priority:`),
    technical(alarm) && icon("wrench"),
    alarm.title);

/** What sets an open alarm apart from one that is active and calling. */
export const remarks = (alarm) =>
  [!alarm.active && "ended", alarm.acknowledged && "acknowledged", shelved(alarm) && "shelved", alarm.late && "late data"].filter(Boolean);

export const marks = (alarm) => [
  technical(alarm) && badge("Technical"),
  alarm.late && badge("Late data", "accent"),
  alarm.shelved_until && badge(`Shelved until ${moment(alarm.shelved_until)}`, "accent"),
  alarm.verdict !== null && badge(alarm.verdict ? "Marked true" : "Marked false"),
];

export const condition = (alarm) =>
  alarm.active ? h("b", "Active") : `Ended after ${duration(seconds(alarm.ended_at) - seconds(alarm.since))}`;

const note = (label = "Note (optional)") => field(label, "note", { type: "textarea", maxlength: 4000 });
const subject = (alarm) => [h("p", h("b", alarm.patient_name)), h("p.row.tight", priorityBadge(alarm), alarm.title)];

/** Shows the alarm as it is now. If it calls again while the dialog is open, the server refuses. */
export async function acknowledge(id) {
  const alarm = await get(`/alarms/${id}`);
  const done = await dialog({
    title: alarm.acknowledged ? "Add a note" : "Acknowledge alarm",
    body: [subject(alarm), h("p.muted", alarm.why), note(alarm.acknowledged ? "Note" : undefined)],
    action: alarm.acknowledged ? "Save" : "Acknowledge",
    submit: (values) => post(`/alarms/${id}/acknowledge`, { ...values, raised_at: alarm.raised_at }),
  });
  if (done) toast(alarm.acknowledged ? "Note saved" : "Alarm acknowledged");
}

export const acknowledgeButton = (alarm, refresh) =>
  button([icon("check"), h("span", "Acknowledge")], () => acknowledge(alarm.id).then(refresh), {
    class: "small acknowledge", "aria-label": "Acknowledge", "data-key": `acknowledge ${alarm.id}`, "aria-description": alarm.title,
  });

export const shelve = (alarm) =>
  dialog({
    title: "Shelve alarm",
    body: [
      subject(alarm),
      field("For", "minutes", {
        type: "select", value: 30, options: SHELF_MINUTES.map((minutes) => [minutes, duration(60 * minutes)]),
        hint: "This cause stays silent until then, unless its priority rises.",
      }),
      note(),
    ],
    action: "Shelve",
    submit: (values) => post(`/alarms/${alarm.id}/shelve`, { note: values.note, minutes: Number(values.minutes) }),
  });

export function alarmTable(alarms, { refresh, withPatient = true, whenEmpty }) {
  const columns = [
    ["Priority", priorityBadge],
    withPatient && ["Patient", (a) => h("a.name", { href: `/patients/${a.patient_id}` }, a.patient_name)],
    ["Alarm", (a) => [
      h("div.row.tight", h("a", { href: `/alarms/${a.id}` }, a.title), a.episodes > 1 && badge(`${a.episodes} episodes`), marks(a)),
      withPatient && h("div.muted.small.why", a.why),
    ]],
    ["Began", (a) => moment(a.since), "nowrap"],
    ["Condition", condition, "nowrap"],
    ["Acknowledged", (a) => (a.acknowledged ? h("span.muted", `${a.acknowledged_by}, ${moment(a.acknowledged_at)}`) : acknowledgeButton(a, refresh))],
  ];
  return table(columns.filter(Boolean), alarms, whenEmpty);
}

export function notificationTable(notifications, whenEmpty) {
  const outcome = (each) =>
    each.state === "sent" ? badge("Sent", "good")
    : each.state === "failed" ? badge("Given up", "high")
    : each.state !== "pending" ? badge(capital(each.state))
    : each.error ? badge("Trying again", "medium") : badge("Sending");
  return table([
    ["To", (each) => each.recipient],
    ["Message", (each) => [h("a", { href: `/alarms/${each.alarm_id}` }, each.title), each.error && h("div.muted.small", each.error)]],
    ["Time", (each) => moment(each.sent_at ?? each.created_at), "nowrap"],
    ["Attempts", (each) => each.attempts, "number"],
    ["Outcome", outcome, "nowrap"],
  ], notifications, whenEmpty);
}
