// How an alarm looks, and what a clinician can do with it.
import { all, get, post } from "./api.js";
import { dialog, field } from "./dialog.js";
import { badge, button, h, icon, table, toast } from "./dom.js";
import { began, calls, events, isAnswered, isShelved, members } from "./events.js";
import { distinction, who } from "./identity.js";
import { duration, moment, seconds } from "./time.js";
import { capital, counted } from "./words.js";

const SIGNS = { high: "!!!", medium: "!!", low: "!" };
const ICONS = { equipment: "wrench", call: "bell" };
const SHELF_MINUTES = [5, 15, 30, 60, 120, 240, 480, 1440];

const tone = (alarm) => [alarm.priority, members(alarm).some(calls) && "solid"];

export const priorityBadge = (alarm) => badge(`${SIGNS[alarm.priority]} ${capital(alarm.priority)}`, [tone(alarm), "nowrap"]);

/** A link to the alarm and its strip. Priority shows in signs and in words, not in colour alone. */
export const alarmLink = (alarm, { linked = true } = {}) =>
  h(linked ? "a.badge" : "span.badge", { href: linked && `/alarms/${alarm.id}`, class: tone(alarm), title: `${alarm.title}, ${alarm.priority} priority` },
    h("b", { "aria-hidden": true }, SIGNS[alarm.priority]),
    h("span.unseen", `${alarm.priority} priority:`),
    ICONS[alarm.kind] && icon(ICONS[alarm.kind]),
    h("span.title", alarm.title));

/** Comes before the alarm's other words, or a past arrest would read as the present. */
export const ended = (alarm) => !alarm.active && alarm.kind !== "call" && h("b.ended", "Ended");

/** What else sets an open alarm apart from one that is calling. */
export const remarks = (alarm) =>
  [alarm.acknowledged && "acknowledged", isShelved(alarm) && "shelved", alarm.late && "late data"].filter(Boolean);

/** An event on one line, with a count of the patient's other alarms. */
export function alarmLine(event, others, { linked = true } = {}) {
  const notes = [...remarks(event), ...event.in_words.split("; ")].filter(Boolean);
  return [
    ended(event),
    alarmLink(event, { linked }),
    others > 0 && h("b.others", { title: counted(others, "other alarm") }, `+${others}`),
    h("span.what-fits.small", notes.map((note, index) => h("span", index > 0 && "· ", note))),
  ];
}

export const marks = (alarm) => [
  alarm.kind === "equipment" && badge("Technical"),
  alarm.late && badge("Late data", "accent"),
  alarm.shelved_until && badge(`Shelved until ${moment(alarm.shelved_until)}`, "accent"),
  alarm.verdict !== null && badge(alarm.verdict ? "Marked true" : "Marked false"),
];

/** Its true length and worst value. Where the signal does not show them, only a fault's length is known. */
export const extent = (alarm) =>
  alarm.in_words || (alarm.kind === "equipment" && !alarm.active ? `Lasted ${duration(seconds(alarm.ended_at) - seconds(alarm.since))}` : "");

export const condition = (alarm) => [
  alarm.active ? h("b", "Active") : alarm.kind === "call" ? "Pressed" : "Ended",
  extent(alarm) && h("span.extent", `. ${extent(alarm)}`),
];

/** The lesser alarms of an event. */
export const companions = (event) =>
  event.rest?.length > 0 && h("div.muted.small", "With: ", event.rest.map((alarm, index) =>
    [index > 0 && "; ", h("a", { href: `/alarms/${alarm.id}` }, alarm.title), alarm.active && !event.active && h("b", " (still active)")]));

const note = (label = "Note (optional)") => field(label, "note", { type: "textarea", maxlength: 4000 });
const patientOf = (alarm) => get(`/patients/${alarm.patient_id}`);
const subject = (alarm, patient) => [who(patient), h("p.row.tight", priorityBadge(alarm), alarm.title)];

/** The open alarms of this one's event, as `events` gives them; the alarm alone if it is closed. */
export async function eventOf(alarm) {
  const open = await all("/alarms", { event_id: alarm.event_id, open: true, order: "urgency" });
  return events(open.some((each) => each.id === alarm.id) ? open : [alarm])[0];
}

/** Shows the alarm's event as it is now. If it calls again while the dialog is open, the server refuses. */
export async function acknowledge(id) {
  const alarm = await get(`/alarms/${id}`);
  const [event, patient] = await Promise.all([eventOf(alarm), patientOf(alarm)]);
  const answered = isAnswered(event);
  const shown = answered ? alarm : event;
  const [latest] = members(shown).map((each) => each.raised_at).sort((a, b) => seconds(b) - seconds(a) || (a < b ? 1 : -1));
  const done = await dialog({
    title: answered ? "Add a note" : "Acknowledge alarm",
    body: [subject(shown, patient), h("p", condition(shown)), companions(shown), note(answered ? "Note" : undefined)],
    action: answered ? "Save" : "Acknowledge",
    submit: (values) => post(`/alarms/${shown.id}/${answered ? "acknowledge" : "acknowledge-event"}`, { ...values, raised_at: latest }),
  });
  if (done) toast(answered ? "Note saved" : "Alarm acknowledged");
}

export const acknowledgeButton = (alarm, refresh) =>
  button([icon("check"), h("span", "Acknowledge")], () => acknowledge(alarm.id).then(refresh), {
    class: "small acknowledge", "aria-label": "Acknowledge", "data-key": `acknowledge ${alarm.id}`, "aria-description": alarm.title,
  });

export const shelve = async (alarm) =>
  dialog({
    title: "Shelve alarm",
    body: [
      subject(alarm, await patientOf(alarm)),
      field("For", "minutes", {
        type: "select", value: 30, options: SHELF_MINUTES.map((minutes) => [minutes, duration(60 * minutes)]),
        hint: "This cause stays silent until then, unless its priority rises.",
      }),
      note(),
    ],
    action: "Shelve",
    submit: (values) => post(`/alarms/${alarm.id}/shelve`, { note: values.note, minutes: Number(values.minutes) }),
  });

/** `patients`, by id, tell namesakes apart. */
export function alarmTable(alarms, { refresh, withPatient = true, patients, whenEmpty }) {
  const patient = (a) => [
    h("a.name", { href: `/patients/${a.patient_id}` }, a.patient_name),
    patients?.has(a.patient_id) && h("div.place.if-any", distinction(patients.get(a.patient_id))),
  ];
  const columns = [
    ["Priority", priorityBadge],
    withPatient && ["Patient", patient],
    withPatient && ["Bed", (a) => a.place, "place-column"],
    ["Alarm", (a) => [
      h("div.row.tight", h("a", { href: `/alarms/${a.id}` }, a.title), a.episodes > 1 && badge(`${a.episodes} episodes`), marks(a)),
      companions(a),
    ]],
    ["Began", (a) => moment(began(a)), "nowrap"],
    ["Condition", condition],
    ["Acknowledged", (a) => (isAnswered(a) ? h("span.muted", `${a.acknowledged_by}, ${moment(a.acknowledged_at)}`) : acknowledgeButton(a, refresh))],
  ];
  return h("div.alarm-list", table(columns.filter(Boolean), alarms, whenEmpty));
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
