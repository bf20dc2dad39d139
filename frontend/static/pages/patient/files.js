import { all, csrfHeader, get, Problem, remove, url } from "../../js/api.js";
import { dialog, onSubmit } from "../../js/dialog.js";
import { $, badge, button, empty, fill, h, notice, toast, update } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { periodAddress, signalAddress } from "../../js/patients.js";
import { reportAddress } from "../../js/reports.js";
import { reviewAddress } from "../../js/review.js";
import { dateTime, duration, iso, moment, now, seconds } from "../../js/time.js";
import { capital, loadKinds } from "../../js/words.js";
import { path, patientId } from "./head.js";
import { periodFields } from "./period.js";

const POLL_MS = 1000;
const MOST_BYTES = 2 ** 30;
const STAGES = { waiting: "Waiting", reading: "Reading", analysing: "Analysing" };
const [uploadForm, exportForm] = [$("#upload"), $("#export")];
let timer = null;
let failures = null;

/** XMLHttpRequest, because fetch does not tell how much has been sent. */
function transfer(method, address, body, bar) {
  return new Promise((resolve, reject) => {
    const request = Object.assign(new XMLHttpRequest(), { responseType: "blob" });
    request.open(method, address);
    for (const header of Object.entries(csrfHeader())) request.setRequestHeader(...header);
    bar.removeAttribute("value");
    bar.hidden = false;
    (body ? request.upload : request).onprogress = (event) => event.lengthComputable && (bar.value = event.loaded / event.total);
    request.onloadend = async () => {
      bar.hidden = true;
      if (request.status >= 200 && request.status < 300) return resolve(request);
      const explained = request.response?.type.includes("json");
      reject(new Problem(request.status, explained ? JSON.parse(await request.response.text()) : null));
    };
    request.send(body);
  });
}

/** The reader names a field in backticks; here it gets the label that it has in the form. */
const withLabels = (text) =>
  capital(text).replaceAll(/`(\w+)`/g, (whole, name) => {
    const label = uploadForm.elements[name]?.labels?.[0]?.firstChild.textContent.trim();
    return label ? `“${label}”` : whole;
  });

const removeUpload = (upload) =>
  dialog({
    title: "Remove recording?",
    body: h("p", `${upload.name} will be removed, with its signal, its corrections and everything measured from it. Signed reports stay.`),
    action: "Remove",
    danger: true,
    submit: () => remove(`${path}/uploads/${upload.id}`),
  });

function uploadItem(upload) {
  const [startS, endS] = [seconds(upload.start), seconds(upload.end)];
  const link = (label, href) => h("a.button.small", { href }, label);
  return h("li.stack.tight", { "data-key": upload.id },
    h("div.row.tight", h("b", upload.name),
      upload.state === "done" ? badge("Analysed", "good") : upload.state === "failed" ? badge("Not read", "high")
        : badge(`${STAGES[upload.state]}, ${Math.floor(100 * upload.progress)} %`, "accent"),
      h("span.row.tight.push",
        upload.state === "done" && [
          link("Timeline", periodAddress(patientId, "", startS, endS)),
          link("Signal", signalAddress(patientId, startS, upload.device_id)),
          link("Review", reviewAddress(patientId, { device_id: upload.device_id })),
          link("Report", reportAddress(patientId, { startS, endS, deviceId: upload.device_id })),
        ],
        button("Remove", () => removeUpload(upload).then(refresh), { class: "small danger", "data-key": `remove ${upload.id}`, "aria-description": upload.name }))),
    upload.state in STAGES && h("progress", { value: upload.progress, "aria-label": `Progress of ${upload.name}` }),
    upload.error && notice(withLabels(upload.error), "high"),
    upload.start && h("p", `${duration(endS - startS)} from ${dateTime(startS)}`),
    upload.notes.map((note) => h("p.muted.small", withLabels(note))),
    h("p.muted.small", `Uploaded by ${upload.uploaded_by}, ${moment(upload.created_at)}`));
}

async function prepareForms(uploads) {
  const [kinds, devices, extent] = await Promise.all([loadKinds(), all("/devices", { patient_id: patientId }), get(`${path}/extent`)]);
  if (!uploadForm.sensor.length) fill(uploadForm.sensor, Object.values(kinds).map((kind) => h("option", { value: kind.name }, kind.label)));
  const option = (each) => h("option", { value: each.id, "data-key": each.id }, [kinds[each.kind].label, each.label].filter(Boolean).join(": "));
  update(exportForm.device_id, h("option", { value: "" }, "The one that holds most"), devices.map(option));
  if (!("edited" in exportForm.dataset) && !exportForm.contains(document.activeElement)) {
    const endS = Math.min(now(), seconds(extent.last ?? extent.last_raw ?? now()));
    fill($("#export-period"), periodFields({ startS: Math.max(endS - 86_400, seconds(extent.first ?? 0)), endS }));
  }
  // A file that could not be read is usually settled by one of the options.
  const failed = uploads.filter((upload) => upload.state === "failed").map((upload) => upload.id);
  if (failures && failed.some((id) => !failures.includes(id))) $("details", uploadForm).open = true;
  failures = failed;
}

const refresh = follow(async () => {
  const uploads = await all(`${path}/uploads`);
  await prepareForms(uploads);
  update($("#uploads"), uploads.length ? h("ul.list", uploads.map(uploadItem)) : empty("No recordings yet"));
  clearTimeout(timer);
  if (uploads.some((upload) => upload.state in STAGES)) timer = setTimeout(refresh, POLL_MS);
}, { patientId });

uploadForm.timezone.value = Intl.DateTimeFormat().resolvedOptions().timeZone;
onSubmit(uploadForm, async () => {
  if ([...uploadForm.file.files].reduce((sum, file) => sum + file.size, 0) > MOST_BYTES) throw new Error("A recording may be up to 1 GiB");
  const answer = await transfer("POST", url(`${path}/uploads`), new FormData(uploadForm), $("progress", uploadForm));
  toast(answer.status === 200 ? "This patient already has this file" : "File received");
  await refresh();
});

exportForm.addEventListener("input", () => {
  exportForm.dataset.edited = "";
  exportForm.device_id.disabled = !exportForm.what.value.startsWith("signal");
});
onSubmit(exportForm, async ({ what, start, end, device_id }) => {
  const [kind, format] = what.split(" ");
  const params = { start: iso(start), end: iso(end), ...(format && { format, device_id, all_leads: true }) };
  const answer = await transfer("GET", url(`${path}/export/${kind}`, params), null, $("progress", exportForm));
  const href = URL.createObjectURL(answer.response);
  h("a", { href, download: answer.getResponseHeader("Content-Disposition").split('"')[1] }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
});
