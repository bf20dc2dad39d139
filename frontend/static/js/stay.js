// A patient's stay: standby, watching live, discharge, and handing devices on.
import { all, post, remove } from "./api.js";
import { dialog, field } from "./dialog.js";
import { button, h, icon, toast } from "./dom.js";
import { byPlace, fullName, who } from "./identity.js";
import { clock, duration } from "./time.js";
import { loadKinds } from "./words.js";

const STANDBY_MINUTES = [10, 20, 30, 60, 120, 240];

export const standBy = (patient) =>
  dialog({
    title: "Put on standby",
    body: [
      who(patient),
      h("p", "Alarms for absent signal are held back, asystole among them. VF and VT still alarm."),
      field("For at most", "minutes", {
        type: "select",
        value: 30,
        options: STANDBY_MINUTES.map((minutes) => [minutes, duration(60 * minutes)]),
        hint: "It ends when heartbeats return, so take the device off within five minutes.",
      }),
      field("Reason (optional)", "reason", { maxlength: 200, placeholder: "Shower, X-ray…" }),
    ],
    action: "Start standby",
    submit: ({ minutes, reason }) => post(`/patients/${patient.id}/standby`, { minutes: Number(minutes), reason }),
  });

export const discharge = (patient) =>
  dialog({
    title: "Discharge",
    body: [
      who(patient),
      h("p", "They leave the ward, and keep all their data. Their alarms end, and their devices become unassigned."),
    ],
    action: "Discharge",
    danger: true,
    submit: () => post(`/patients/${patient.id}/discharge`),
  });

export const readmit = (patient) => post(`/patients/${patient.id}/readmit`).then(() => toast("Readmitted"));

export async function deviceName(device) {
  const kinds = await loadKinds();
  return `${kinds[device.kind].label} ${device.label || device.id.slice(0, 8)}`;
}

export async function handOn(device) {
  const patients = (await all("/patients", { discharged: false })).filter((each) => each.id !== device.patient_id);
  const options = [
    ["", "Choose…"],
    ...(device.unassigned ? [] : [["nobody", "Nobody: leave it unassigned"]]),
    ...patients.sort(byPlace).map((each) => [each.id, fullName(each)]),
  ];
  return dialog({
    title: "Hand the device on",
    body: [
      h("p", h("b", await deviceName(device)), device.unassigned ? ", unassigned" : `, on ${device.patient_name}`),
      field("To", "to", { type: "select", required: true, options, hint: "What it has measured stays where it is." }),
    ],
    action: "Hand on",
    submit: ({ to }) => post(`/devices/${device.id}/hand-on`, { patient_id: to === "nobody" ? null : to }),
  });
}

export async function giveDevice(patient) {
  const spare = (await all("/devices", { unassigned: true })).filter((device) => !device.revoked);
  const title = "Give a device";
  if (!spare.length) {
    return dialog({ title, body: h("p", "No device is unassigned. Hand one on from its wearer, or ask an admin.") });
  }
  const options = await Promise.all(spare.map(async (device) => [device.id, await deviceName(device)]));
  return dialog({
    title,
    body: [who(patient), field("Unassigned device", "id", { type: "select", options })],
    action: "Give",
    submit: ({ id }) => post(`/devices/${id}/hand-on`, { patient_id: patient.id }),
  });
}

/** Only for a patient whose shirt saves power. */
export function watchLiveButton(bed, refresh = () => {}) {
  const shirt = bed.devices.find((device) => device.mode === "power_saving");
  if (!shirt) return null;
  const path = `/patients/${bed.id}/watch-live`;
  const own = { class: "small", "data-key": `live ${bed.id} ${shirt.live_until}`, "aria-description": bed.name };
  if (!shirt.live_until) return button([icon("trace"), "Watch live"], () => post(path).then(refresh), own);
  const label = `Streams until ${clock(shirt.live_until).slice(0, 5)}. Stop`;
  return button(label, () => remove(path).then(refresh), own);
}

/** What can be done with this patient now. */
export function stayButtons(bed, refresh) {
  const action = (label, work) => button(label, () => work(bed).then(refresh), { class: "small", "data-key": label });
  if (bed.unknown_wearer) {
    const handOnOwn = async () => handOn((await all("/devices", { patient_id: bed.id }))[0]);
    return bed.devices.length > 0 && [watchLiveButton(bed, refresh), action("Hand the device on", handOnOwn)];
  }
  if (bed.discharged_at) return action("Readmit", readmit);
  if (!bed.on_ward) return null;
  return [
    watchLiveButton(bed, refresh),
    !bed.devices.length && action("Give a spare device", giveDevice),
    bed.standby && action("End standby", () => remove(`/patients/${bed.id}/standby`)),
    !bed.standby && bed.devices.length > 0 && action("Standby", standBy),
    action("Discharge", discharge),
  ];
}
