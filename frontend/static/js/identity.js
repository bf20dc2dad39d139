// Who a patient is, and what must be known about how they are watched.
import { badge, h } from "./dom.js";
import { clock } from "./time.js";

const BIRTHDAY = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeZone: "UTC" });
const NATURAL = new Intl.Collator("en", { numeric: true });

export const born = (patient) => patient.birth_date && `Born ${BIRTHDAY.format(new Date(patient.birth_date))}`;
export const recordNumber = (patient) => patient.record_number && `No. ${patient.record_number}`;
const joined = (parts) => parts.filter(Boolean).join(" · ");

/** "Bed 4 · No. 1234 · Born 28 Mar 1954" */
export function particulars(patient) {
  const simulated = patient.simulated && !/simulated/i.test(patient.name) && "Simulated";
  return joined([patient.place, recordNumber(patient), born(patient), simulated]);
}

/** The least that tells namesakes apart. */
export const distinction = (patient) => recordNumber(patient) || born(patient) || "";

/** Heads a dialog, so that it is plain whom it is about. */
export const who = (patient) => h("p", h("b", patient.name), " ", h("span.muted", particulars(patient)));

export const fullName = (patient) => joined([patient.name, particulars(patient)]);

/** Where to look first when an unassigned device alarms. */
export const lastWearer = ({ last_wearer: last }) =>
  last && h("span.muted.last-wearer", `Last on ${[last.place, last.name].filter(Boolean).join(", ")}`);

/** Bed 2 before Bed 10, and those with no place last. */
export const byPlace = (a, b) =>
  !a.place - !b.place || NATURAL.compare(a.place, b.place) || NATURAL.compare(a.name, b.name) || (a.id < b.id ? -1 : 1);

/** The server ranks the alarms. This only puts equals in the order of their beds. */
export const byUrgency = (a, b) => (b.alarms[0]?.urgency ?? 0) - (a.alarms[0]?.urgency ?? 0) || byPlace(a, b);

export const standbyText = ({ until, reason }) =>
  `Standby until ${clock(until).slice(0, 5)}${reason ? `: ${reason}` : ""}`;

export const standbyBadge = (bed) => bed.standby && badge(standbyText(bed.standby), "standby");

export function flags(bed, { linked = true } = {}) {
  const flag = (text, title, tone) => h("span.badge.flag", { title, class: tone }, text);
  // What one device cannot see, an ECG beside it can.
  const blind = bed.devices.length > 0 && bed.devices.every((device) => device.unwatched);
  const untold = "Nobody would be told";
  const why = "No contact of this patient or their team would get a message about a high alarm";
  return [
    bed.unknown_wearer && flag("Unassigned device", "It is sending, and nobody is known to wear it", "accent"),
    bed.discharged_at && badge("Discharged"),
    bed.namesake && flag("Same name", "Another patient here has this name", "accent"),
    bed.pacemaker && flag("Pacemaker", "Pacing spikes can look like heartbeats"),
    blind && flag("No arrest watch", bed.devices[0].unwatched, "accent"),
    bed.nobody_told &&
      bed.on_ward &&
      (linked ? h("a.badge.flag", { href: `/patients/${bed.id}/care`, title: why }, untold) : flag(untold, why)),
  ];
}
