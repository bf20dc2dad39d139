import { asked, askedTime, remember } from "../js/address.js";
import { alarmTable, notificationTable } from "../js/alarms.js";
import { all, get } from "../js/api.js";
import { $, button, empty, h, onPress, press, update } from "../js/dom.js";
import { events } from "../js/events.js";
import { byPlace, fullName } from "../js/identity.js";
import { follow, on } from "../js/live.js";
import { iso, wallClock } from "../js/time.js";

const PAGE = 100;
const MOST = 10_000;
const choices = { patient_id: $("#patient"), priority: $("#priority"), verdict: $("#verdict") };
const [from, to] = [$("#from"), $("#to")];
let view = ["closed", "all", "undelivered"].includes(asked("show")) ? asked("show") : "open";
let limit = PAGE;
const patients = new Map();

/** The start of a day, or of one after it, in the viewer's zone: a day is not always 24 hours. */
function midnight(date, later = 0) {
  const [year, month, day] = date.split("-").map(Number);
  return iso(new Date(year, month - 1, day + later) / 1000);
}

const filters = () => ({
  ...Object.fromEntries(Object.entries(choices).map(([name, select]) => [name, select.value])),
  start: from.value && from.validity.valid && midnight(from.value) || "",
  end: to.value && to.validity.valid && midnight(to.value, 1) || "",
});

/** Patients come while the page is open, and the first list leaves out unknown wearers. */
async function learnOf(alarms) {
  const unknown = [...new Set(alarms.map((alarm) => alarm.patient_id))].filter((id) => !patients.has(id));
  for (const each of await Promise.all(unknown.map((id) => get(`/patients/${id}`)))) patients.set(each.id, each);
}

async function alarms(params, which, advice) {
  const { start, end } = filters();
  if (start && end && end <= start) return [empty("The last day is before the first")];
  const page = await get("/alarms", { ...filters(), ...params, limit });
  await learnOf(page.items);
  const whenEmpty = Object.values(filters()).some(Boolean) ? empty(`No ${which} match`, "Change the filters.") : empty(`No ${which}`, advice);
  // Of past alarms, each has its own verdict and so its own row.
  return [alarmTable(params.open ? events(page.items) : page.items, { refresh, patients, whenEmpty }), page.next];
}

const VIEWS = {
  open: () => alarms({ open: true, order: "urgency" }, "open alarms", "An alarm is open while it is active or unacknowledged."),
  closed: () => alarms({ open: false }, "closed alarms", "An alarm closes when it has ended and been acknowledged."),
  all: () => alarms({}, "alarms"),
  async undelivered() {
    const page = await get("/notifications", { failing: true, limit });
    return [notificationTable(page.items, empty("No notification has failed")), page.next];
  },
};

function showMore() {
  limit = Math.min(MOST, 2 * limit);
  return refresh();
}

let prepared = false;
async function prepare() {
  const known = (await all("/patients")).sort(byPlace);
  for (const each of known) patients.set(each.id, each);
  choices.patient_id.append(...known.map((each) => h("option", { value: each.id }, fullName(each))));
  for (const [name, select] of Object.entries(choices)) select.value ||= asked(name) ?? "";
  for (const select of Object.values(choices)) select.selectedIndex = Math.max(0, select.selectedIndex);
  if (askedTime("start")) from.value = wallClock(askedTime("start")).slice(0, 10);
  if (askedTime("end")) to.value = wallClock(askedTime("end") - 1).slice(0, 10);
  prepared = true;
}

const refresh = follow(async () => {
  if (!prepared) await prepare();
  const wanted = view;
  const [list, more] = await VIEWS[wanted]();
  press($("#views"), wanted);
  $("#alarm-filters").hidden = wanted === "undelivered";
  update($("#list"), h("div", { "data-key": wanted }, list), more && limit < MOST && h("div.empty", button("Show more", showMore)));
});

function choose(value) {
  [view, limit] = [value, PAGE];
  remember({ show: view !== "open" && view, ...filters() });
  refresh();
}

onPress($("#views"), choose);
$("#alarm-filters").addEventListener("change", () => choose(view));
on("status", () => view === "undelivered" && refresh());
