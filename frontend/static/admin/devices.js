import { patch, post, remove } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, badge, busy, empty, facts, fill, h, toast } from "../js/dom.js";
import { age } from "../js/time.js";
import { loadKinds, number } from "../js/words.js";
import { optionFields, optionsOf } from "./device-options.js";
import { confirmed, patientFilter, patientPicker, showToken } from "./dialogs.js";
import { filters, listing, patientLink, rowButton, setOptions, shortId } from "./listing.js";
import { size } from "./sizes.js";

const MODES = { power_saving: "Power saving", full: "Full signal" };
const SAVES_POWER = "ecg-shirt";
const kinds = await loadKinds();

const title = (device) => `${device.label || kinds[device.kind].label} on ${device.patient_name}`;
const labelField = (value) => field("Label (optional)", "label", { value, maxlength: 200, placeholder: "A serial number", autocomplete: "off" });

function settings(kind, device) {
  const { methods } = kinds[kind];
  return [
    kind === SAVES_POWER && field("Mode", "mode", {
      type: "select", value: device?.mode, options: Object.entries(MODES),
      hint: "Power saving sends a summary every five minutes, and raw signal when asked",
    }),
    field("Method", "method", {
      type: "select", value: device?.method, options: methods.map((each) => [each, each]),
      hint: "auto is the default; the others follow their papers",
    }),
    optionFields(kind, device?.options),
  ];
}

const deviceToken = (heading, { id, token }) =>
  showToken(heading, token, h("p.muted.small", "The device sends it as its bearer token. Its id is ", h("code", id), "."));

async function enrol() {
  const own = h("div.pairs");
  const choice = field("Kind", "kind", { type: "select", options: Object.values(kinds).map((each) => [each.kind, each.label]), onchange: show });
  function show() {
    const { kind, inputs: [first], rate_range_hz: [min, max] } = kinds[$("select", choice).value];
    fill(own,
      field("Sample rate (Hz)", "sample_rate_hz", { type: "number", required: true, value: first.rate_hz, min, max, hint: `${first.label}: ${min} to ${max} Hz` }),
      field(`Gain (counts per ${first.unit})`, "counts_per_mv", { type: "number", required: true, value: first.counts_per_unit, min: 1e-6, max: 1e9, hint: "Rate and gain cannot be changed later" }),
      settings(kind));
  }
  show();
  const enrolled = await dialog({
    title: "Enrol device",
    wide: true,
    body: h("div.enrolment", h("div.stack", patientPicker(onlyPatient())), h("div.stack", h("div.pairs", choice, labelField()), own)),
    action: "Enrol",
    async submit(values) {
      const { patient_id, kind, label, sample_rate_hz, counts_per_mv, mode, method } = values;
      return post("/devices", { patient_id, kind, label, sample_rate_hz, counts_per_mv, mode, method, options: await optionsOf(kind, values, own) });
    },
  });
  if (!enrolled) return;
  await deviceToken("Device enrolled", enrolled);
  await devices.refresh();
  if ($(`tr[data-key="${enrolled.id}"]`)) return;
  [$("#q").value, $("#kind").value] = [shortId(enrolled.id), ""];
  await filter.apply();
}

function configure(device) {
  const own = h("div.stack", labelField(device.label), settings(device.kind, device));
  const { unit } = kinds[device.kind].inputs[0];
  return dialog({
    title: title(device),
    body: [facts([["Id", h("code", device.id)], ["Sample rate", `${device.sample_rate_hz} Hz`], ["Gain", `${device.counts_per_mv} counts per ${unit}`]]), own],
    async submit(values) {
      const wanted = { label: values.label, mode: values.mode, method: values.method, options: await optionsOf(device.kind, values, own, device.options) };
      // Only what was changed here, so that another admin's change to the rest stands.
      const changed = Object.entries(wanted).filter(([name, value]) => value !== undefined && JSON.stringify(value) !== JSON.stringify(device[name]));
      if (changed.length) await patch(`/devices/${device.id}`, Object.fromEntries(changed));
      toast("Device saved");
    },
  });
}

const reassign = (device) =>
  dialog({
    title: "Reassign device",
    body: [
      h("p", h("b", title(device))),
      h("p.muted", "What it has measured until now stays with them, even if it arrives later. Its active alarms end."),
      patientPicker(),
    ],
    action: "Reassign",
    async submit(values) {
      if (values.patient_id === device.patient_id) throw new Error("The device is on this patient already.");
      toast(`Reassigned to ${(await patch(`/devices/${device.id}`, values)).patient_name}`);
    },
  });

async function rotate(device) {
  const effect = device.revoked ? "can send again with a new token, and its silence raises an alarm again" : "can send nothing until it is given the new token";
  const issued = await confirmed("Issue a new token", `${title(device)} ${effect}.`, "Issue token", () => post(`/devices/${device.id}/token`));
  if (issued) await deviceToken("New token", issued);
}

const revoke = (device) =>
  confirmed("Revoke token", `${title(device)} can send nothing from now on. Its active alarms end, and its silence raises none. Its data stays.`,
    "Revoke", () => remove(`/devices/${device.id}/token`));

function saved({ bytes, full_transmission_bytes: full }) {
  if (!full) return null;
  // Rounded down, so that no device claims to save all of it.
  const percent = Math.floor(1000 * (1 - bytes / full)) / 10;
  return h("div.muted.small", percent > 0 ? `${number(percent, 1)} % saved of ${size(full)}` : "Nothing saved");
}

function contact(device) {
  if (device.uploaded) return badge("Uploaded file");
  if (device.revoked) return badge("Revoked");
  return [
    device.last_frame_at ? age(device.last_frame_at) : h("span.muted", "Never"),
    device.battery_percent !== null && h("div.muted.small", `Battery ${device.battery_percent} %`),
  ];
}

function actions(device) {
  const action = (label, work, kind) => rowButton(label, device, title(device), () => work(device).then(devices.refresh), kind);
  return !device.uploaded && h("div.buttons",
    action("Settings", configure), action("Reassign", reassign), action("New token", rotate),
    device.revoked ? h("button.small", { disabled: true }, "Revoke") : action("Revoke", revoke, "danger"));
}

const devices = listing($("#list"), {
  load: "/devices",
  params: () => filter.values(),
  whenEmpty: () => filter.orNoMatch(empty("No devices yet", "Enrol one to get the token that it sends with.")),
  columns: [
    ["Patient", (each) => patientLink(each.patient_id, each.unassigned ? "Unassigned" : each.patient_name), "wraps"],
    ["Device", (each) => [kinds[each.kind].label, h("div.muted.small", each.label && `${each.label} · `, h("code", shortId(each.id)))], "wraps"],
    ["Mode", (each) => [!each.uploaded && MODES[each.mode], each.method !== "auto" && h("div.muted.small", `Method ${each.method}`)], "nowrap"],
    ["Last heard", contact, "nowrap"],
    ["Sent", (each) => !each.uploaded && [size(each.bytes), saved(each)], "number nowrap"],
    ["Actions", actions, "actions"],
  ],
});

setOptions($("#kind"), Object.values(kinds).map((each) => [each.kind, each.label]));
const onlyPatient = await patientFilter($("#patient"), () => filter.apply());
const filter = filters(["q", "kind"], devices.restart, () => ({ patient_id: onlyPatient()?.id }));
devices.refresh();
$("#enrol").addEventListener("click", busy(enrol));
// "Last heard" keeps counting, so a list left open would make healthy devices look silent.
setInterval(() => document.hidden || $("dialog[open]") || devices.refresh(), 15_000);
