// The counts of the period, what the reviewer should know of it, and its reanalysis.
import { all, post, put } from "../../js/api.js";
import { dialog } from "../../js/dialog.js";
import { $, button, empty, facts, fill, h, notice, update } from "../../js/dom.js";
import { periodOf, reportAddress } from "../../js/reports.js";
import { reviewAddress } from "../../js/review.js";
import { dateTime, day, duration, now, seconds } from "../../js/time.js";
import { capital, number } from "../../js/words.js";
import { path, patientId } from "../patient/head.js";
import { periodFields } from "../patient/period.js";
import { refresh, scope, sourceAt, state, when } from "./state.js";

const uploads = all(`${path}/uploads`).then((items) => items.filter((upload) => upload.device_id));
const percent = (share) => (share > 0 && share < 0.001 ? "<0.1 %" : `${number(100 * share)} %`);

/** The period of the report. An upload's is its own, so that the worklist finds the report. */
export async function reported() {
  const upload = (await uploads).find((each) => each.device_id === state.device);
  const whole = upload && state.startS <= seconds(upload.start) + 10 && state.endS >= seconds(upload.end) - 10;
  return whole ? periodOf(upload) : { startS: state.startS, endS: state.endS, deviceId: state.device };
}

function counts({ beats, hrv, held_s: heldS, analysed_s: analysedS }) {
  const total = Object.values(beats).reduce((sum, count) => sum + count, 0);
  const of = (label) => [
    h("span", { "data-count": label }, number(beats[label], 0)),
    beats[label] > 0 && h("span.muted.small", ` (${percent(beats[label] / total)})`),
  ];
  return facts([
    ["Beats", number(total, 0)],
    ["Ventricular", of("V")],
    ["Supraventricular", of("S")],
    ["Paced", beats["/"] > 0 && of("/")],
    ["Unsure", beats.Q > 0 && of("Q")],
    ["SDNN", hrv.sdnn && `${number(hrv.sdnn, 0)} ms`],
    ["Analysed", `${duration(analysedS)}${heldS - analysedS >= 1 ? ` of ${duration(heldS)}` : ""}`],
  ]);
}

const analyseLead = (source, lead) => put(`${path}/uploads/${source.upload_id}/lead`, { lead }).finally(refresh);

const reanalyse = () =>
  dialog({
    title: "Analyse this period again?",
    body: h(
      "p",
      "The present engine reads the stored signal afresh. Corrections stand, and nobody is alarmed or paged.",
    ),
    action: "Reanalyse",
    submit: () => post(`${path}/reanalyses`, scope()),
  }).then(refresh);

function adviceOn(source) {
  const offer = (text, label, work) =>
    h("div.notice.accent.row", h("span", text), button(label, work, { class: "small", "data-key": label }));
  const analysed = source.leads.find((lead) => lead.analysed);
  const cleaner = source.leads.find((lead) => lead.name === source.cleaner_lead);
  return [
    cleaner &&
      offer(
        `Lead ${cleaner.name} looks cleaner than ${analysed.name}, which was analysed: in a sample, ` +
          `${percent(cleaner.clean_share)} of it can be read, against ${percent(analysed.clean_share)}.`,
        `Analyse ${cleaner.name}`,
        () => analyseLead(source, cleaner.name),
      ),
    source.outdated &&
      offer(`${source.label} was analysed by an earlier engine, which found less.`, "Analyse it again", reanalyse),
    source.left_out_s >= 1 &&
      notice([
        `${duration(source.left_out_s)} of ${source.label} overlap another recording, which counts for that time. `,
        h("a", { href: reviewAddress(patientId, { ...scope(), device_id: source.device_id }) }, "See it alone"),
      ]),
  ];
}

function advice({ reanalysis, sources }) {
  if (reanalysis?.state === "running") {
    const bar = h("progress", { value: reanalysis.progress, "aria-label": "Progress of the reanalysis" });
    return h("div.notice.accent.row", `Analysing again, ${percent(reanalysis.progress)}`, bar);
  }
  const failure = reanalysis?.error && notice(`The last reanalysis failed. ${capital(reanalysis.error)}.`, "medium");
  return [failure, sources.map(adviceOn)];
}

function showLeads() {
  const source = sourceAt(state.atS);
  const option = ({ name, analysed }) => h("option", { value: name, selected: analysed }, `Analyse ${name}`);
  update($("#lead"), source.leads.map(option));
  Object.assign($("#lead"), {
    hidden: source.leads.length < 2,
    disabled: state.review.reanalysis?.state === "running",
  });
}

async function show() {
  const { review } = state;
  $("#desk").hidden = !review.start;
  $("#nothing").hidden = Boolean(review.start);
  $("#reanalyse").disabled = !review.start || review.reanalysis?.state === "running";
  const upload = h("a", { href: `${path}/files` }, "upload a recording");
  fill($("#nothing"), empty("Nothing to review in this period", "Choose other dates, or ", upload, "."));
  update($("#counts"), review.start && counts(review));
  update($("#advice"), advice(review));
  if (!state.startS || !state.endS) return;
  const until = dateTime(state.endS).replace(`${day(state.startS)}, `, "");
  $("#dates").textContent = `${dateTime(state.startS)} – ${until}`.replaceAll(/(\d\d:\d\d):\d\d/g, "$1");
  $("#to-report").href = reportAddress(patientId, await reported());
}

uploads.then((items) => {
  const option = ({ device_id: id, name }) => h("option", { value: id, selected: id === state.device }, name);
  const live = state.device && !items.some((each) => each.device_id === state.device);
  const own = live && option({ device_id: state.device, name: "One device" });
  fill($("#recording"), h("option", { value: "" }, "All devices"), own, items.map(option)).hidden =
    !items.length && !live;
});
$("#recording").addEventListener("change", ({ target }) =>
  location.assign(reviewAddress(patientId, { device_id: target.value })),
);
$("#dates").addEventListener("click", () =>
  dialog({
    title: "Choose a period",
    body: periodFields({ startS: state.startS ?? now() - 86_400, endS: state.endS ?? now() }),
    action: "Show",
    submit({ start, end }) {
      const days = (seconds(end) - seconds(start)) / 86_400;
      if (!(days > 0 && days <= 15)) throw new Error("The end must be after the start, by 15 days at most");
      location.assign(reviewAddress(patientId, { start, end, device_id: state.device }));
    },
  }),
);
$("#lead").addEventListener("change", ({ target }) => {
  target.blur();
  return analyseLead(sourceAt(state.atS), target.value);
});
$("#reanalyse").addEventListener("click", reanalyse);
when("review", show);
when("review moved", () => state.review.start && showLeads());
