import { all, get } from "../../js/api.js";
import { battery, contact, whereabouts } from "../../js/bed.js";
import { addContact, contactTable } from "../../js/contacts.js";
import { $, badge, busy, button, empty, fill, h, table, update } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { addNote, editPatient, signalAddress } from "../../js/patients.js";
import { moment, seconds } from "../../js/time.js";
import { loadKinds, loadMetrics } from "../../js/words.js";
import { path, patientId } from "./head.js";
import { editLimits, limitList } from "./limits.js";
import { choosePreset } from "./presets.js";
import { giveDevice, handOn } from "../../js/stay.js";

const isAdmin = document.body.dataset.role === "admin";
let overrides = [];
let shownLimits = null;

const nobody = () => empty("Nobody is notified", `Alarms show on these pages only.${isAdmin ? "" : " An admin can add contacts."}`);

const deviceTable = (devices, kinds) =>
  table([
    ["Device", (each) => [h("b", kinds[each.kind].label), h("div.muted.small.prose", each.label), each.location && h("div.small", "Last at ", whereabouts(each))]],
    ["Sends", (each) => (each.mode === "full" ? "All signal" : "Summaries, and signal when asked")],
    ["Contact", (each) => (each.revoked ? badge("Retired") : contact(each)), "nowrap"],
    ["Battery", (each) => battery(each.battery_percent) ?? "–"],
    ["Actions", (each) => !each.revoked && button("Hand on", () => handOn(each).then(refresh), { class: "small", "data-key": `hand on ${each.id}` }), "actions"],
  ], devices.filter((each) => !each.uploaded), empty("No device", isAdmin ? h("a", { href: "/admin/devices" }, "Enrol one") : "An admin can enrol one."));

const noteItem = (note) =>
  h("li", { "data-key": note.id }, h("p.prose", note.text),
    h("p.muted.small", `${note.author}, `, h("a", { href: signalAddress(patientId, seconds(note.time) - 5) }, moment(note.time))));

const refresh = follow(async () => {
  const [notes, devices, contacts, own, kinds, metrics] = await Promise.all([
    all(`${path}/notes`), all("/devices", { patient_id: patientId }), all(`${path}/contacts`, { with_team: true }), all(`${path}/overrides`), loadKinds(), loadMetrics(),
  ]);
  overrides = own;
  update($("#notes"), notes.length ? h("ul.list", notes.toReversed().map(noteItem)) : empty("No notes", "They also show on the timeline and in the report."));
  update($("#devices"), deviceTable(devices, kinds));
  update($("#contacts"), contactTable(contacts, { refresh, whenEmpty: nobody(), markTeam: true }));
  if (shownLimits !== (shownLimits = JSON.stringify(own))) fill($("#limits"), limitList(own, metrics, refresh));
}, { patientId, dataEveryS: 10 });

const actions = {
  "#add-note": () => addNote(patientId),
  "#add-contact": () => addContact(path),
  "#add-limits": async () => editLimits(overrides, await loadMetrics()),
  "#use-preset": async () => choosePreset(overrides, await loadMetrics()),
  "#give-device": async () => giveDevice(await get(path)),
  "#edit": async () => (await editPatient(await get(path))) && location.reload(),
};
for (const [selector, work] of Object.entries(actions)) $(selector)?.addEventListener("click", busy(() => work().then(refresh)));
