import { asked } from "../js/address.js";
import { all } from "../js/api.js";
import { $, empty, h } from "../js/dom.js";
import { dateTime, iso, typed, zone } from "../js/time.js";
import { capital } from "../js/words.js";
import { patientFilter } from "./dialogs.js";
import { filters, listing, patientLink, setOptions, shortId } from "./listing.js";

const ID = /^[0-9a-f]{8}-[0-9a-f-]{27}/;
const BUILT_IN = ["Heartloom", "(command line)", "(bootstrap token)"];

function patient({ patient_id: id, patient_name: name }) {
  if (name) return patientLink(id, name);
  return id && h("a.muted", { href: `/admin/audit?patient_id=${id}` }, `Erased patient ${shortId(id)}`);
}

/** Where the thing that an entry names can be seen. */
function addressOf({ action, subject, patient_name: stored }) {
  const [id, version] = [subject.match(ID)?.[0], subject.match(/^version (\d+)/)?.[1]];
  if (version && /patterns|backtest/.test(action)) return `/admin/patterns?version=${version}`;
  if (id && stored && action.endsWith("alarm")) return `/alarms/${id}`;
  return id && action.includes("device") && `/admin/devices?q=${id}`;
}

function subject(entry) {
  if (!entry.subject) return null;
  const href = addressOf(entry);
  return h(href ? "a" : "span", { href, title: entry.subject }, entry.subject.replace(ID, shortId));
}

function params() {
  const { start, end, ...rest } = filter.values();
  // The fields hold whole minutes, and the last one counts.
  return { ...rest, start: start && iso(start), end: end && iso(typed(end, 2 ** 32) + 60) };
}

const entries = listing($("#list"), {
  load: "/audit",
  params,
  limit: 100,
  whenEmpty: () => filter.orNoMatch(empty("No entries yet")),
  columns: [
    ["Time", (each) => h("time", { datetime: each.at, title: zone(each.at) }, dateTime(each.at)), "nowrap"],
    ["User", (each) => each.actor, "wraps"],
    ["Action", (each) => h(each.action.startsWith("read ") ? "span.muted" : "span", capital(each.action))],
    ["Patient", patient, "wraps"],
    ["Subject", subject, "wraps"],
  ],
});

const [users, onlyPatient] = await Promise.all([all("/users"), patientFilter($("#patient"), () => filter.apply())]);
const actors = new Set([...users.map((user) => user.username), ...BUILT_IN, asked("actor")].filter(Boolean));
setOptions($("#actor"), [...actors].map((name) => [name, name]));
const filter = filters(["reads", "actor", "action", "start", "end"], entries.restart, () => ({ patient_id: onlyPatient()?.id }));
entries.refresh();
