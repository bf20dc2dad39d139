// Ways into a report from other pages. A period is {startS, endS}, with `deviceId` for one recording alone.
import { query } from "./address.js";
import { all, post } from "./api.js";
import { toast } from "./dom.js";
import { iso, seconds, zoneName } from "./time.js";

export const periodOf = ({ start, end, device_id: deviceId }) => ({
  startS: seconds(start),
  endS: seconds(end),
  deviceId,
});

/** As REST and the pages' addresses take it. */
export const periodFields = ({ startS, endS, deviceId }) => ({
  start: iso(Math.floor(startS)),
  end: iso(Math.ceil(endS)),
  device_id: deviceId ?? null,
});

export const reportAddress = (patientId, period) => `/patients/${patientId}/report${query(periodFields(period))}`;
export const versionAddress = (patientId, reportId) => `/patients/${patientId}/report?id=${reportId}`;

export const openDraft = (patientId, period) =>
  post(`/patients/${patientId}/reports`, { ...periodFields(period), timezone: zoneName() });

async function periodAround(patientId, atS, deviceId) {
  const [reports, uploads] = await Promise.all(["reports", "uploads"].map((of) => all(`/patients/${patientId}/${of}`)));
  const holds = (period) =>
    period.startS - 1 <= atS && atS < period.endS && (!period.deviceId || !deviceId || period.deviceId === deviceId);
  const found = [...reports.filter((each) => each.state === "draft"), ...uploads].map(periodOf).find(holds);
  if (!found) throw new Error("No draft covers this time. Start one on the Report tab, then add the strip");
  return found;
}

/** With no period, it goes to the draft or the upload that holds its time. */
export async function addStrip(patientId, period, { atS, deviceId, caption = "", lengthS = 7 }) {
  const draft = await openDraft(patientId, period ?? (await periodAround(patientId, atS, deviceId)));
  const strip = { start: iso(atS), device_id: deviceId, caption, length_s: lengthS };
  const changed = await post(`/patients/${patientId}/reports/${draft.id}/strips`, strip);
  toast("Added to the report");
  return changed;
}
