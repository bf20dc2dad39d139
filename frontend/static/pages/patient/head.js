// The patient's present state, above each of their pages.
import { get } from "../../js/api.js";
import { HRV, openAlarms, rhythm, vital } from "../../js/bed.js";
import { $, footPrinted, h, update } from "../../js/dom.js";
import { flags, lastWearer, standbyBadge } from "../../js/identity.js";
import { follow } from "../../js/live.js";
import { stayButtons } from "../../js/stay.js";
import { loadMetrics } from "../../js/words.js";

export const patientId = $("#patient").dataset.id;
export const path = `/patients/${patientId}`;

footPrinted(`${$("h1").textContent} ${$("#particulars").textContent}`);

const refresh = follow(async () => {
  const [{ items: [bed] }, metrics] = await Promise.all([get("/board", { patient_id: patientId, anyone: true }), loadMetrics()]);
  // Moved to another team, or erased: the server says so.
  if (!bed) return location.reload();
  const measured = Object.keys(bed.vitals).filter((name) => !(bed.no_hrv && HRV.includes(name)));
  const names = [...new Set([bed.reason && "heart_rate", ...measured, bed.no_hrv && "sdnn"])].filter(Boolean);
  update($("#vitals"), names.map((name) => h("div", h("dt", `${metrics[name].label}, ${metrics[name].unit}`), h("dd", vital(bed, name)))));
  update($("#flags"), standbyBadge(bed), lastWearer(bed), flags({ ...bed, pacemaker: false }), rhythm(bed));
  update($("#stay"), stayButtons(bed, refresh));
  update($("#open-alarms"), openAlarms(bed, refresh));
}, { patientId, dataEveryS: 2 });
