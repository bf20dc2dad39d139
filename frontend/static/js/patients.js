// Dialogs about a patient that several pages open.
import { all, patch, post } from "./api.js";
import { dialog, field } from "./dialog.js";
import { h } from "./dom.js";
import { dateTime, iso, wallClock } from "./time.js";
import { query } from "./address.js";

/** Adds a patient, or edits the one given. */
export async function editPatient(patient) {
  const teams = await all("/teams");
  const team = patient?.team_id ?? teams.find((each) => each.is_default)?.id;
  return dialog({
    title: patient ? "Edit patient" : "Add patient",
    body: [
      field("Name", "name", { value: patient?.name, required: true, maxlength: 200, autocomplete: "off" }),
      field("Place", "place", { value: patient?.place, maxlength: 200, hint: "A bed, room or address" }),
      teams.length > 1 && field("Care team", "team_id", { type: "select", value: team, options: teams.map((each) => [each.id, each.name]) }),
    ],
    submit: (values) => (patient ? patch(`/patients/${patient.id}`, values) : post("/patients", values)),
  });
}

/** With no time given, the note is about now, unless the clinician enters one. */
export const addNote = (patientId, timeS) =>
  dialog({
    title: "Add note",
    body: [
      field("Note", "text", { type: "textarea", required: true, maxlength: 4000 }),
      timeS ? h("p.muted", `About ${dateTime(timeS)}`)
        : field("Time (optional)", "time", { type: "datetime-local", max: wallClock(2 ** 32 - 86_400), hint: "Its place on the timeline; now if left empty" }),
    ],
    submit: ({ text, time }) => post(`/patients/${patientId}/notes`, { text, time: (timeS ?? time) ? iso(timeS ?? time) : null }),
  });

export const signalAddress = (patientId, timeS, device) => `/patients/${patientId}/signal${query({ at: iso(Math.floor(timeS)), device })}`;

export const periodAddress = (patientId, page, startS, endS) =>
  `/patients/${patientId}${page}${query({ start: iso(Math.floor(startS)), end: iso(Math.ceil(endS)) })}`;
