// A period's report: unsaved until someone works on it, then a draft, then signed.
import { asked, askedTime, remember } from "../../js/address.js";
import { all, get, patch, post, remove, url } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, badge, busy, button, empty, fill, h, notice, toast } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { signalAddress } from "../../js/patients.js";
import { addStrip, openDraft, periodFields, periodOf, versionAddress } from "../../js/reports.js";
import { reviewAddress } from "../../js/review.js";
import { dateTime, duration, now, seconds, wallClock, zoneName } from "../../js/time.js";
import { capital } from "../../js/words.js";
import { path, patientId } from "./head.js";
import { period } from "./period.js";
import { fetchSheet, findingsShown, showSheet } from "./sheet.js";

const TONES = { draft: "finding", signed: "good" };
const conclusion = $("#conclusion");
const view = period({ lengthS: 86_400, mostS: 400 * 86_400, onChange: load });
/** What is on show: its period, its stored report if it has one, and its content's fingerprint. */
let shown = null;
/** The stored conclusion that the text in the box started from. */
let base = { conclusion: "", revision: 0 };
let turn = 0;

const own = (suffix = "") => `${path}/reports/${shown.report.id}${suffix}`;
const unsaved = () => conclusion.value.trim() !== base.conclusion;
const alike = (a, b) => JSON.stringify(periodFields(a)) === JSON.stringify(periodFields(b));

/** By its id in the address, or else the latest version for exactly the period asked for. */
async function wanted(reports) {
  const named = reports.find((each) => each.id === asked("id"));
  if (named) view.set(seconds(named.start), seconds(named.end));
  const visible = await view.resolve();
  if (named) return { span: periodOf(named), report: named };
  const [startS, endS] = [askedTime("start"), askedTime("end")];
  const span = { ...(startS && endS > startS ? { startS, endS } : visible), deviceId: asked("device_id") };
  span.endS = Math.min(span.endS, Math.floor(now()));
  // As the server does, so that the recording's draft is found however the address was rounded.
  const uploads = span.deviceId ? (await all(`${path}/uploads`)).map(periodOf) : [];
  const file = uploads.find((each) => each.deviceId === span.deviceId);
  if (file && file.startS < span.endS && span.startS < file.endS) {
    Object.assign(span, { startS: Math.max(span.startS, file.startS), endS: Math.min(span.endS, file.endS) });
  }
  return { span, report: reports.find((each) => alike(periodOf(each), span)) };
}

/** A report is a document: it does not change while it is read. */
async function load() {
  const mine = ++turn;
  $("#document").ariaBusy = "true";
  $("#print").disabled = $("#sign").disabled = true;
  const reports = await all(`${path}/reports`);
  const { span, report: listed } = await wanted(reports);
  const address = listed
    ? url(`${path}/reports/${listed.id}/document`)
    : url(`${path}/report/document`, { ...periodFields(span), timezone: zoneName() });
  const [sheet, report] = await Promise.all([fetchSheet(address), listed && get(`${path}/reports/${listed.id}`)]);
  if (mine !== turn) return;
  const editable = !report?.signed_at;
  const before = shown && alike(shown.span, span) && !shown.report?.signed_at && findingsShown();
  const fingerprint = showSheet(sheet, {
    addressOf: (time) => signalAddress(patientId, seconds(time) - 2, span.deviceId),
    removeStrip: editable && ((id) => edit(() => remove(own(`/strips/${id}`)))),
  });
  shown = { span, report, fingerprint, changed: editable && before && before !== findingsShown() };
  if (editable) follow(report ?? { conclusion: "", revision: 0 });
  else if (unsaved() && conclusion.value.trim() === report.conclusion) base = report;
  showControls(editable, reports);
  Object.assign($("#download"), { href: address, hidden: false });
  $("#document").ariaBusy = null;
  $("#print").disabled = $("#sign").disabled = false;
}

/** Typed text is never replaced. If someone else wrote meanwhile, theirs is shown beside it. */
function follow(stored) {
  const clash = unsaved() && ![base.conclusion, conclusion.value.trim(), ""].includes(stored.conclusion);
  if (!unsaved()) conclusion.value = stored.conclusion;
  const said = `${stored.edited_by ?? stored.created_by} wrote this meanwhile. Saving yours replaces it:\n\n`;
  if (clash) Object.assign($("#theirs"), { textContent: said + stored.conclusion, hidden: false });
  base = stored;
}

function showControls(editable, reports) {
  const { report, span } = shown;
  $("#state").textContent = report ? `${capital(report.state)}, version ${report.version}` : "Not saved";
  $("#review").href = reviewAddress(patientId, periodFields(span));
  $("#editor").hidden = !editable;
  $("#signed").hidden = editable;
  const small = (label, work, tone) => button(label, work, { class: ["small", tone] });
  fill(
    $("#more"),
    report?.left_out.length > 0 && small("Restore suggested strips", () => edit(() => remove(own("/left-out")))),
    report && small("Discard draft", discard, "danger"),
  );
  const next = report?.amended_by_id && h("a", { href: versionAddress(patientId, report.amended_by_id) }, "Open it");
  fill(
    $("#standing"),
    shown.changed && notice("The findings have just changed. Read them again before you sign.", "medium screen-only"),
    report?.state === "superseded"
      ? notice(["Superseded: a later version is signed. ", next], "medium")
      : report?.outdated && notice("The data or its corrections have changed since this was signed.", "medium"),
  );
  fill(
    $("#signed"),
    h("p", "A signed report never changes. An amendment is a new version, and this one is kept."),
    !editable && unsaved() && notice(`Your unsaved conclusion:\n\n${conclusion.value}`, "medium prose"),
    next ? h("p", "There is a later version. ", next.cloneNode(true)) : h("div", button("Amend", amend)),
  );
  fill($("#versions"), reports.length ? h("ul.list", reports.map(versionItem)) : empty("None yet"));
}

function versionItem(each) {
  const { startS, endS } = periodOf(each);
  const link = { href: versionAddress(patientId, each.id), "aria-current": each.id === shown.report?.id };
  const by = each.signed_at ? `${each.signed_by}, ${dateTime(each.signed_at)}` : `begun by ${each.created_by}`;
  return h(
    "li",
    h(
      "div.row.tight",
      h("a", link, `${duration(endS - startS)} from ${dateTime(startS)}`),
      badge(capital(each.state), TONES[each.state]),
    ),
    h("p.muted.small", `Version ${each.version}, ${by}`),
  );
}

/** Stores the draft and the typed conclusion. What is on show, and so its fingerprint, stays. */
async function save() {
  shown.report ??= await openDraft(patientId, shown.span);
  remember({ id: shown.report.id });
  if (!unsaved()) return;
  base = await patch(own(), { conclusion: conclusion.value, revision: base.revision });
  conclusion.value = base.conclusion;
  $("#theirs").hidden = true;
}

/** Shows the result, and after a refusal too, since that means someone else has changed things. */
async function edit(work = () => {}) {
  try {
    await save();
    await work();
  } finally {
    await load();
  }
}

async function sign() {
  if (!conclusion.value.trim()) {
    conclusion.focus();
    return toast("Write a conclusion first", "medium");
  }
  const body = [
    h("p.notice.prose", conclusion.value),
    h("p", "You sign this conclusion with the figures and strips on the page. They can then never change."),
  ];
  const { fingerprint } = shown;
  if (!(await dialog({ title: `Sign the report on ${$("h1").textContent}`, body, action: "Sign", submit() {} })))
    return;
  await edit(() => post(own("/sign"), { fingerprint, revision: base.revision }));
}

async function amend() {
  const draft = await dialog({
    title: "Amend the report",
    body: field("Reason", "reason", { required: true, maxlength: 200, hint: "It is printed on the new version" }),
    action: "Start a new version",
    submit: (values) => post(own("/amend"), values),
  });
  if (!draft) return;
  remember({ id: draft.id });
  await load();
}

async function discard() {
  const body = h("p", "Its conclusion and choice of strips are lost. Corrections stay.");
  const submit = () => remove(own());
  if (!(await dialog({ title: "Discard the draft", body, action: "Discard", danger: true, submit }))) return;
  conclusion.value = base.conclusion;
  remember(periodFields(shown.span));
  await load();
}

async function pickStrip() {
  const { startS } = shown.span;
  const lengths = [7, 14, 21, 28].map((each) => [each, `${each} s`]);
  const time = { type: "datetime-local", step: 1, required: true, value: wallClock(startS), "data-near": startS };
  const added = await dialog({
    title: "Add a strip",
    body: [
      field("From", "start", { ...time, hint: "The review page adds the strip that it shows, with no typing" }),
      field("Length", "length", { type: "select", options: lengths }),
      field("Caption", "caption", { maxlength: 200 }),
    ],
    action: "Add",
    submit: ({ start, length, caption }) =>
      addStrip(patientId, shown.span, { atS: seconds(start), lengthS: Number(length), caption }),
  });
  if (added) await edit();
}

$("#sign").addEventListener("click", busy(sign));
$("#save").addEventListener(
  "click",
  busy(() => edit(() => toast("Saved"))),
);
$("#add-strip").addEventListener("click", pickStrip);
$("#print").addEventListener("click", () => print());
shortcut("p", "Print", () => $("#print").click());
addEventListener("beforeunload", (event) => unsaved() && !$("#editor").hidden && event.preventDefault());
load();
