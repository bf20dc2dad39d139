import { all, get, post, remove } from "../../js/api.js";
import { battery, contact, whereabouts } from "../../js/bed.js";
import { dialog, field } from "../../js/dialog.js";
import { $, badge, busy, button, empty, fill, h, table, update } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { addNote, editPatient, signalAddress } from "../../js/patients.js";
import { moment, seconds } from "../../js/time.js";
import { capital, loadKinds, loadMetrics } from "../../js/words.js";
import { path, patientId } from "./head.js";
import { editLimits, limitList } from "./limits.js";

const isAdmin = document.body.dataset.role === "admin";
const PRIORITIES = [["high", "High only"], ["medium", "Medium and high"], ["low", "All"]];
let overrides = [];
let shownLimits = null;

const addContact = () =>
  dialog({
    title: "Add contact",
    body: [
      field("Name", "name", { required: true, maxlength: 200, autocomplete: "off" }),
      field("Role", "role", { maxlength: 200, placeholder: "Nurse, co-worker, supervisor…" }),
      field("Address", "url", {
        required: true, autocomplete: "off", spellcheck: "false",
        hint: "An Apprise address: mailtos://user:password@example.org for e-mail, jsons://example.org/hook for a webhook. It is not shown again.",
      }),
      field("Alarms", "min_priority", { type: "select", options: PRIORITIES, value: "medium" }),
      field("Step (optional)", "step", { type: "number", min: 1, max: 100, step: 1, hint: "Contacts of one step are told together. Left empty: after all the others." }),
    ],
    submit: (values) => post(`${path}/contacts`, values),
  });

const removeContact = (each) =>
  dialog({
    title: "Remove contact?",
    body: h("p", `${each.name} will no longer be told of this patient's alarms.`),
    action: "Remove",
    danger: true,
    submit: () => remove(`${path}/contacts/${each.id}`),
  });

const contactTable = (contacts) =>
  table([
    ["Step", (each) => each.step],
    ["Contact", (each) => [h("b.prose", each.name), h("div.muted.small", capital(each.role))]],
    ["By", (each) => (/^mailto/.test(each.service) ? "E-mail" : /^(json|form|xml)/.test(each.service) ? "Webhook" : each.service)],
    ["Alarms", (each) => new Map(PRIORITIES).get(each.min_priority)],
    isAdmin && ["Actions", (each) => button("Remove", () => removeContact(each).then(refresh), { class: "small danger", "aria-description": each.name }), "actions"],
  ].filter(Boolean), contacts, empty("Nobody is notified", `Alarms show on these pages only.${isAdmin ? "" : " An admin can add contacts."}`));

const deviceTable = (devices, kinds) =>
  table([
    ["Device", (each) => [h("b", kinds[each.kind].label), h("div.muted.small.prose", each.label), each.location && h("div.small", "Last at ", whereabouts(each))]],
    ["Sends", (each) => (each.mode === "full" ? "All signal" : "Summaries, and signal when asked")],
    ["Contact", (each) => (each.revoked ? badge("Retired") : contact(each)), "nowrap"],
    ["Battery", (each) => battery(each.battery_percent) ?? "–"],
  ], devices.filter((each) => !each.uploaded), empty("No device", isAdmin ? h("a", { href: "/admin/devices" }, "Enrol one") : "An admin can enrol one."));

const noteItem = (note) =>
  h("li", { "data-key": note.id }, h("p.prose", note.text),
    h("p.muted.small", `${note.author}, `, h("a", { href: signalAddress(patientId, seconds(note.time) - 5) }, moment(note.time))));

const refresh = follow(async () => {
  const [notes, devices, contacts, own, kinds, metrics] = await Promise.all([
    all(`${path}/notes`), all("/devices", { patient_id: patientId }), all(`${path}/contacts`), all(`${path}/overrides`), loadKinds(), loadMetrics(),
  ]);
  overrides = own;
  update($("#notes"), notes.length ? h("ul.list", notes.toReversed().map(noteItem)) : empty("No notes", "They also show on the timeline and in the report."));
  update($("#devices"), deviceTable(devices, kinds));
  update($("#contacts"), contactTable(contacts));
  if (shownLimits !== (shownLimits = JSON.stringify(own))) fill($("#limits"), limitList(own, metrics, refresh));
}, { patientId, dataEveryS: 10 });

const actions = {
  "#add-note": () => addNote(patientId),
  "#add-contact": addContact,
  "#add-limits": async () => editLimits(overrides, await loadMetrics()),
  "#edit": async () => (await editPatient(await get(path))) && location.reload(),
};
for (const [selector, work] of Object.entries(actions)) $(selector)?.addEventListener("click", busy(() => work().then(refresh)));
