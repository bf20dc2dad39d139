// Dialogs about a patient that several pages open.
import { all, get, patch, post } from "./api.js";
import { dialog, field } from "./dialog.js";
import { fill, h } from "./dom.js";
import { particulars } from "./identity.js";
import { dateTime, iso, now, wallClock } from "./time.js";
import { query } from "./address.js";

/** Adds a patient, or edits the one given. */
export async function editPatient(patient) {
  const teams = await all("/teams");
  const team = patient?.team_id ?? teams.find((each) => each.is_default)?.id;
  const warning = h("div.if-any", { role: "status" });
  let warned = "";
  /** True if there is a likely duplicate of whom the clinician has not yet been told. */
  async function warn({ name, birth_date, record_number }) {
    const { items } = await get("/likely-duplicates", { name, birth_date, record_number, other_than: patient?.id });
    const likeness = ({ patient: other, why }) =>
      h("p", h("a", { href: `/patients/${other.id}` }, other.name), ` ${[particulars(other), other.discharged_at && "discharged"].filter(Boolean).join(" · ")}: ${why}`);
    fill(warning, items.length > 0 && h("div.notice.accent", h("b", "This may be a patient whom you already have"), items.map(likeness)));
    return warned !== (warned = items.map((each) => each.patient.id).join()) && items.length > 0;
  }
  const text = (label, name, more) => field(label, name, { value: patient?.[name], maxlength: 200, autocomplete: "off", ...more });
  async function submit(values) {
    const same = patient && ["name", "birth_date", "record_number"].every((name) => values[name] === (patient[name] ?? ""));
    if (!same && (await warn(values))) throw new Error("Nothing is saved yet. If this is another person, save again.");
    const given = { ...values, birth_date: values.birth_date || null };
    return patient ? patch(`/patients/${patient.id}`, given) : post("/patients", given);
  }
  return dialog({
    title: patient ? "Edit patient" : "Add patient",
    body: [
      text("Name", "name", { required: true }),
      h("div.pairs",
        text("Record number", "record_number"),
        field("Birth date", "birth_date", { type: "date", value: patient?.birth_date, min: "1880-01-01", max: wallClock(now()).slice(0, 10) })),
      text("Place", "place", { hint: "A bed, room or address" }),
      text("Indication", "indication", { hint: "Why they are monitored" }),
      field("Has a pacemaker", "pacemaker", { type: "checkbox", value: patient?.pacemaker }),
      teams.length > 1 && field("Care team", "team_id", { type: "select", value: team, options: teams.map((each) => [each.id, each.name]) }),
      warning,
    ],
    submit,
  });
}

/** With no time given, the note is about now, unless the clinician enters one. */
export const addNote = (patientId, timeS) =>
  dialog({
    title: "Add note",
    body: [
      field("Note", "text", { type: "textarea", required: true, maxlength: 4000 }),
      timeS ? h("p.muted", `About ${dateTime(timeS)}`)
        : field("Time (optional)", "time", { type: "datetime-local", "data-near": now(), max: wallClock(2 ** 32 - 86_400), hint: "Its place on the timeline; now if left empty" }),
    ],
    submit: ({ text, time }) => post(`/patients/${patientId}/notes`, { text, time: (timeS ?? time) ? iso(timeS ?? time) : null }),
  });

export const signalAddress = (patientId, timeS, device) => `/patients/${patientId}/signal${query({ at: iso(Math.floor(timeS)), device })}`;

export const periodAddress = (patientId, page, startS, endS) =>
  `/patients/${patientId}${page}${query({ start: iso(Math.floor(startS)), end: iso(Math.ceil(endS)) })}`;
