import { all, get } from "../../js/api.js";
import { $, badge, empty, facts, fill, h, notice, table } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { BEAT_KEY, paper, scaleText } from "../../js/paper.js";
import { signalAddress } from "../../js/patients.js";
import { plot } from "../../js/plot.js";
import { dateTime, duration, iso, now, seconds, zones } from "../../js/time.js";
import { figure, lanesOf } from "../../js/tracks.js";
import { amount, capital, counted, episodeName, isFault, loadMetrics, number, plain } from "../../js/words.js";
import { path, patientId } from "./head.js";
import { period } from "./period.js";

const STRIP_S = 10;
const RATE_STRIPS = { typical: "Typical rate", slowest: "Slowest rate with signal", fastest: "Fastest rate with signal" };
const view = period({ lengthS: 86_400, mostS: 400 * 86_400, onChange: load });
const draw = plot($("#chart"), { staticPlot: true });
let turn = 0;

const percent = (value) => (value === null ? "–" : value > 0 && value < 0.1 ? "under 0.1 %" : `${number(value, 1)} %`);
const none = (text) => h("p.padded.muted", text);

function coverage({ start, end, coverage: covered }) {
  const lengthS = seconds(end) - seconds(start);
  const share = (timeS) => `${duration(timeS)} (${percent(lengthS ? (100 * timeS) / lengthS : null)})`;
  return facts([
    ["Period", duration(lengthS)],
    ["Wear time", share(covered.worn_s)],
    ["With a heart rate", share(covered.heart_rate_s)],
    ["Raw signal analysed", share(covered.analysed_s)],
  ]);
}

function measurements({ spreads, totals }, metrics) {
  const value = (key) => (each) => number(each[key]);
  const name = (each) => [metrics[each.metric].label, h("span.muted", ` ${metrics[each.metric].unit}`)];
  const total = ({ metric, total: sum }) => [metrics[metric].label, metrics[metric].unit === "s" ? duration(sum) : amount(sum, metrics[metric].unit)];
  const columns = [
    ["Metric", name],
    ["Lowest", value("low"), "number"],
    ["Mean", value("mean"), "number"],
    ["Highest", value("high"), "number"],
    ["Measured for", (each) => duration(each.measured_s), "number nowrap"],
  ];
  return [
    table(columns, spreads, none("Nothing was measured.")),
    totals.length > 0 && h("div.padded.stack.tight", h("p.muted.small", "Counted in the raw signal:"), facts(totals.map(total))),
  ];
}

function burden({ device_id: deviceId, label, uploaded, coverage: covered, episodes }) {
  const analysed = duration(covered.analysed_s);
  const partly = covered.analysed_s < 0.9 * covered.worn_s;
  const columns = [
    [uploaded ? `${label}, uploaded` : label, (each) => episodeName(each.kind)],
    ["Count", (each) => each.count, "number"],
    ["In all", (each) => duration(each.total_s), "number nowrap"],
    ["Longest", (each) => h("a", { href: signalAddress(patientId, seconds(each.longest_start) - 5, deviceId) }, duration(each.longest_s)), "number nowrap"],
    [partly ? "Of analysed" : "Burden", (each) => percent(each.percent), "number nowrap"],
    partly && ["Of worn", (each) => (isFault(each.kind) ? "–" : percent(Math.min(100, (100 * each.total_s) / covered.worn_s))), "number nowrap"],
  ].filter(Boolean);
  return [
    table(columns, episodes, none(covered.analysed_s ? `${label}: no episodes in ${analysed} of analysed signal.` : `${label}: no readable raw signal, so episodes were not looked for.`)),
    episodes.length > 0 && !partly && h("p.padded.muted.small", `Burden is the share of ${analysed} of analysed signal.`),
    partly && covered.analysed_s > 0 && h("div.padded", notice(
      `Only ${analysed} of ${duration(covered.worn_s)} worn could be analysed as raw signal. Episodes outside it are not counted, and a shirt that saves power sends signal mostly when something looks wrong. So the share of analysed time may overstate the burden, and that of worn time understate it.`, "small")),
  ];
}

const alarmCounts = (alarms) =>
  table([
    ["Alarm", (each) => each.title],
    ["Priority", (each) => badge(capital(each.priority), each.priority)],
    ["Count", (each) => each.count, "number"],
    ["True", (each) => each.marked_true, "number"],
    ["False", (each) => each.marked_false, "number"],
  ], alarms, none("No alarms."));

async function strip(chosen, uploads) {
  const startS = seconds(chosen.start);
  const signal = await get(`${path}/signal`, { start: iso(startS - STRIP_S), end: iso(startS + 2 * STRIP_S), device_id: chosen.device_id });
  const calibrated = uploads.find((upload) => upload.device_id === chosen.device_id)?.calibrated ?? true;
  const title = chosen.heart_rate ? `${RATE_STRIPS[chosen.shows]}: ${amount(chosen.heart_rate, "/min")}` : `${episodeName(chosen.shows)}: the start of the longest`;
  return h("figure",
    h("figcaption.row", h("b", title), h("a", { href: signalAddress(patientId, startS, chosen.device_id) }, dateTime(startS)),
      h("span.muted.small.push", scaleText(signal, { calibrated }))),
    paper(signal, { startS, calibrated, rowMm: 30 }));
}

/** A report is a document: it is made once, and does not change while it is read. */
async function load() {
  const mine = ++turn;
  $("#report").ariaBusy = "true";
  $("#print").disabled = true;
  const { start, end } = await view.resolve();
  const [report, timeline, alarms, notes, uploads, metrics] = await Promise.all([
    get(`${path}/report`, { start, end }),
    get(`${path}/timeline`, { start, end }),
    all("/alarms", { patient_id: patientId, start, end }),
    all(`${path}/notes`, { start, end }),
    all(`${path}/uploads`),
    loadMetrics(),
  ]);
  const strips = await Promise.all(report.strips.map((each) => strip(each, uploads)));
  if (mine !== turn) return;
  $("#covers").textContent = `${dateTime(report.start)} to ${dateTime(report.end)}, ${zones(report.start, report.end)}. Made ${dateTime(now())}.`;
  fill($("#coverage"), coverage(report));
  fill($("#measurements"), measurements(report, metrics));
  fill($("#burden"), report.devices.length ? report.devices.map(burden) : none("Nothing was received."));
  fill($("#alarm-counts"), alarmCounts(report.alarms));
  fill($("#remarks"), report.findings.length + notes.length === 0 ? none("None.") : h("ul.list",
    report.findings.map((each) => h("li", h("b", plain(each.pattern)), ` in ${counted(each.windows, "window")}`)),
    notes.map((note) => h("li", h("p.prose", note.text), h("p.muted.small", `${note.author}, ${dateTime(note.time)}`)))));
  fill($("#strips"), strips.length ? [strips, h("p.muted.small", BEAT_KEY)] : empty("No ECG is held for this period"));
  await draw((width) => figure({ timeline, metrics, lanes: lanesOf(timeline, alarms, notes), trackPx: 64 }, width));
  $("#report").ariaBusy = null;
  $("#print").disabled = false;
}

$("#print").addEventListener("click", () => print());
shortcut("p", "Print", () => $("#print").click());
load();
