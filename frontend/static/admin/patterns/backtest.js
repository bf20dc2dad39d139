// A version over stored history, beside the active one.
import { get, post } from "../../js/api.js";
import { badge, button, empty, fill, h, notice, table } from "../../js/dom.js";
import { periodAddress, signalAddress } from "../../js/patients.js";
import { dateTime, duration, iso, moment, now, seconds } from "../../js/time.js";
import { counted, number } from "../../js/words.js";
import { failure, listing, pageOf } from "../listing.js";
import { size } from "../sizes.js";

const PERIODS = [[30, "Last 30 days"], [1, "Last 24 hours"], [7, "Last 7 days"], [90, "Last 90 days"], ["", "All history"]];
const POLL_MS = 500;
const MARGIN_S = 1800;

const rate = (value) => value.toLocaleString("en-GB", { maximumSignificantDigits: 3 });

function span({ start, end, created_at: run }) {
  const until = seconds(end) < seconds(run) ? ` until ${dateTime(end)}` : "";
  return (seconds(start) > 0 ? `Since ${dateTime(start)}` : "In all history") + until;
}

function totals({ result, against_id: against, ruleset_id: own }) {
  const perDay = result.alarms_per_patient_day;
  const rows = [
    perDay && ["Alarms per patient-day", (side) => perDay[side], rate],
    ["Alarms", (side) => result[side].alarms, number],
    ["Requests for raw signal", (side) => result[side].raw_requests, number],
    ["Raw traffic, before compression", (side) => result[side].raw_bytes, size],
  ];
  function change([, value, words]) {
    const by = value("draft") - value("active");
    return by ? h("b", `${by > 0 ? "+" : "−"}${words(Math.abs(by))}`) : h("span.muted", "None");
  }
  return table([
    ["Total", ([label]) => label],
    [`Version ${against}`, ([, value, words]) => words(value("active")), "number nowrap"],
    [`Version ${own}`, ([, value, words]) => words(value("draft")), "number nowrap"],
    ["Change", change, "number nowrap"],
  ], rows.filter(Boolean));
}

function byPattern({ result, against_id: against, ruleset_id: own }) {
  const rows = Object.entries(result.patterns).map(([name, outcome]) => ({ name, ...outcome })).filter((row) => row.active || row.draft);
  const count = (field) => (row) => (row[field] ? number(row[field]) : h("span.muted", "0"));
  return table([
    ["Alarms by pattern", (row) => h("b", row.name), "wraps"],
    [`Version ${against}`, count("active"), "number"],
    [`Version ${own}`, count("draft"), "number"],
    ["Gained", count("gained"), "number"],
    ["Lost", count("lost"), "number"],
    ["Lost, true", (row) => (row.lost_marked_true ? badge(number(row.lost_marked_true), "high") : count("lost_marked_true")(row)), "number"],
    ["Lost, false", count("lost_marked_false"), "number"],
  ], rows.sort((a, b) => b.lost_marked_true - a.lost_marked_true || b.gained + b.lost - a.gained - a.lost), empty("Neither version raises an alarm"));
}

function examples(kind, found, total) {
  const into = h("div");
  async function load(params) {
    const page = pageOf(found, params);
    const patients = page.items.length ? (await get("/patients", { id: page.items.map((each) => each.patient_id) })).items : [];
    return { ...page, items: page.items.map((each) => ({ ...each, name: patients.find(({ id }) => id === each.patient_id)?.name })) };
  }
  const timeline = (each) => periodAddress(each.patient_id, "", seconds(each.start) - MARGIN_S, seconds(each.end) + MARGIN_S);
  const verdict = (each) => (each.verdict === null ? h("span.muted", "Not marked") : each.verdict ? badge("Marked true", "high") : badge("Marked false"));
  const columns = [
    ["Patient", (each) => [each.name ? h("a.name", { href: timeline(each) }, each.name) : "Erased patient", h("div.muted.small", each.pattern)], "wraps"],
    ["Began", (each) => [
      h("a", { href: signalAddress(each.patient_id, seconds(each.start)), title: "Open the signal" }, dateTime(each.start)),
      h("div.muted.small", `for ${duration(seconds(each.end) - seconds(each.start))}`),
    ], "nowrap"],
    kind === "lost" && ["Clinicians' verdict", verdict, "nowrap"],
  ];
  listing(into, { load, limit: 10, columns: columns.filter(Boolean), whenEmpty: () => empty(`No alarm is ${kind}`) }).refresh();
  const title = `${counted(total, "alarm")} ${kind}`;
  return h("section.card", { "aria-label": `Alarms ${kind}` }, h("header", h("h3", title), total > found.length && h("span.hint", `${found.length} are listed`)), into);
}

function outcome(backtest, activeId) {
  const { result, against_id: against } = backtest;
  if (backtest.state === "failed") return h("div.padded", notice("The backtest failed. The server's log has the cause.", "high"));
  if (!result.windows) return empty("No history to replay", `${span(backtest)}, no windows are stored. This says nothing about the version.`);
  const sum = (field) => Object.values(result.patterns).reduce((total, each) => total + each[field], 0);
  const lostTrue = sum("lost_marked_true");
  return h("div.padded.stack",
    against !== activeId && notice(`This compared with version ${against}, which is no longer active.`),
    lostTrue > 0 && notice(`This version would have missed ${counted(lostTrue, "alarm")} that clinicians marked true.`, "high"),
    result.draft.raw_requests < result.active.raw_requests &&
      notice("This version asks for less raw signal. The replay still sees all that was fetched, so it cannot show the alarms that only that signal raised."),
    h("p.muted", `${span(backtest)}: ${number(result.windows)} windows, ${rate(result.patient_days)} patient-days. Run by ${backtest.created_by}, ${moment(backtest.created_at)}.`),
    h("div.columns", h("div.card", totals(backtest)), h("div.card", byPattern(backtest))),
    h("div.columns", examples("lost", result.lost, sum("lost")), examples("gained", result.gained, sum("gained"))));
}

/** Shows the version's latest backtest, and follows it for as long as the card is on the page. */
export function backtestCard(version, activeId) {
  const body = h("div", h("p.empty", "Loading…"));
  const period = h("select.push", { "aria-label": "Period" }, PERIODS.map(([value, label]) => h("option", { value }, label)));
  const run = button("Run backtest", () =>
    post("/backtests", { ruleset_id: version.id, start: period.value ? iso(now() - 86_400 * period.value) : null }).then(show));
  const [bar, words] = [h("progress", { "aria-label": "Backtest" }), h("p.muted")];

  function show(backtest) {
    run.disabled = backtest?.state === "running";
    if (!backtest) return fill(body, empty("Not backtested yet", `See which alarms this version would have gained and lost against version ${activeId}.`));
    if (!run.disabled) return fill(body, outcome(backtest, activeId));
    bar.value = backtest.progress;
    words.textContent = backtest.progress ? `${Math.floor(100 * backtest.progress)} %, ${number(backtest.result.windows)} windows so far` : "Waiting for a worker…";
    if (!body.contains(bar)) fill(body, h("div.padded.stack", bar, words));
    setTimeout(() => body.isConnected && load(), POLL_MS);
  }

  const load = () =>
    get("/backtests", { ruleset_id: version.id, limit: 1 }).then((page) => show(page.items[0]), (error) => fill(body, failure(error, load)));

  load();
  return h("section.card", { "aria-label": "Backtest" }, h("header", h("h2", "Backtest"), period, run), body);
}
