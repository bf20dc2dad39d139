import { asked, remember } from "../js/address.js";
import { acknowledgeButton, alarmLine } from "../js/alarms.js";
import { all } from "../js/api.js";
import { battery, contact, isCurrent, namedRhythm, openAlarms, trend, vital } from "../js/bed.js";
import { $, $$, badge, busy, button, empty, h, onPress, press, update } from "../js/dom.js";
import { calls, events, isAnswered } from "../js/events.js";
import { byUrgency, distinction, flags, lastWearer, particulars, standbyBadge } from "../js/identity.js";
import { shortcut } from "../js/keys.js";
import { follow } from "../js/live.js";
import { editPatient } from "../js/patients.js";
import { teamChoice } from "../js/teams.js";
import { counted } from "../js/words.js";

const ROWS_AT_ONCE = 100;
const FILTERS = {
  all: () => true,
  unacknowledged: (bed) => bed.alarms.some(calls),
  alarms: (bed) => bed.alarms.length > 0,
  stale: (bed) => !isCurrent(bed),
};

const [search, team] = [$("#search"), $("#team")];
let filter = Object.hasOwn(FILTERS, asked("show")) ? asked("show") : "all";
let most = ROWS_AT_ONCE;
let beds = null;
let compact = localStorage.getItem("board") === "compact";
let teams = false;

const device = (each) =>
  h("div.device", each.label, h("div.row.tight.muted.small", h("span", contact(each)), h("span.push", battery(each.battery_percent))));

function tone(bed) {
  const calling = bed.alarms.find(calls);
  // An answered arrest is still an arrest.
  const active = bed.alarms.find((alarm) => alarm.active && alarm.priority === "high" && !alarm.shelved);
  return [(active ?? calling)?.priority, (active ?? calling) && "marked", calling && "calling", bed.standby && "on-standby"];
}

const name = (bed) => h("a.name", { href: `/patients/${bed.id}` }, bed.name);
const noDevice = (bed) => !bed.devices.length && badge("No device", "accent");

const row = (bed) =>
  h("tr", { "data-key": bed.id, class: tone(bed) },
    h("th", { scope: "row" }, name(bed), h("div.row.tight.flags", h("span.place.if-any", lastWearer(bed) || particulars(bed)), noDevice(bed), flags(bed))),
    h("td.heart", vital(bed, "heart_rate"), namedRhythm(bed)),
    h("td.roomy", trend(bed.trend)),
    h("td.breathing", vital(bed, "respiratory_rate")),
    h("td.roomy", vital(bed, "sdnn")),
    h("td.alarms", standbyBadge(bed), openAlarms(bed, refresh), !bed.alarms.length && !bed.standby && h("span.muted.none", "None")),
    h("td.roomy", bed.devices.map(device)));

function line(bed) {
  const all = events(bed.alarms);
  const waiting = all.find((event) => !isAnswered(event));
  return h("li", { "data-key": bed.id, class: tone(bed) },
    h("span.place", bed.place),
    h("span.who", name(bed), bed.namesake && h("span.place", ` ${distinction(bed)}`), bed.last_wearer && h("span.place", " ", lastWearer(bed))),
    vital(bed, "heart_rate", { brief: true }),
    h("span.what", standbyBadge(bed),
      all.length ? alarmLine(all[0], bed.alarms.length - 1) : [noDevice(bed), namedRhythm(bed), flags(bed)]),
    waiting && acknowledgeButton(waiting, refresh));
}

function show() {
  if (!beds) return;
  const words = search.value.toLocaleLowerCase().split(/\s+/);
  const found = beds.filter((bed) =>
    words.every((word) => `${bed.name} ${bed.place} ${bed.record_number}`.toLocaleLowerCase().includes(word)) && (!team.value || bed.team_id === team.value));
  const chosen = found.filter(FILTERS[filter]);
  const shown = new Set(chosen.slice(0, most));
  const unseen = beds.filter((bed) => !shown.has(bed) && FILTERS.unacknowledged(bed)).length;
  press($("#filters"), filter);
  for (const each of $$("#filters button")) $(".count", each).textContent = found.filter(FILTERS[each.value]).length;
  update($("#beds tbody"), !compact && [...shown].map(row));
  update($("#lines"), compact && [...shown].map(line));
  $("#beds").hidden = compact || !shown.size;
  $("#compact").ariaPressed = compact;
  update($("#hidden-alarms"), unseen > 0 && h("div.notice.medium.row",
    `${counted(unseen, "patient")} with an unacknowledged alarm ${unseen === 1 ? "is" : "are"} not shown.`,
    button("Show everyone", showEveryone, { class: "small" })));
  update($("#rest"),
    !beds.length ? empty("Nobody is on the ward", "Add a patient, then give them a device. Those with only recordings are under “Off the ward”.")
    : !chosen.length ? empty("No patient matches", "Change the search or the filter.")
    : chosen.length > most && h("div.empty", button(`Show the other ${chosen.length - most}`, showRest)));
}

function changed() {
  remember({ q: search.value, show: filter !== "all" && filter, team: team.value });
  show();
}

function showRest() {
  most = Infinity;
  show();
}

function showEveryone() {
  [search.value, team.value, filter, most] = ["", "", "all", Infinity];
  changed();
}

const refresh = follow(async () => {
  [beds] = await Promise.all([all("/board"), teams || teamChoice(team, changed, asked("team"))]);
  beds.sort(byUrgency);
  teams = true;
  show();
}, { dataEveryS: 3 });

search.value = asked("q") ?? "";
search.addEventListener("input", changed);
search.addEventListener("keydown", (event) => event.key === "Enter" && $("#main a.name")?.focus());
$("#compact").addEventListener("click", () => {
  compact = !compact;
  localStorage.setItem("board", compact ? "compact" : "full");
  show();
});
onPress($("#filters"), (value) => {
  filter = value;
  changed();
});
$("#add").addEventListener("click", busy(async () => {
  const added = await editPatient();
  if (added) location.assign(`/patients/${added.id}`);
}));
// Values go stale without any event.
setInterval(show, 10_000);

const step = (by) => () => {
  const links = $$("#main a.name");
  const at = links.findIndex((link) => link.closest("tr, li").contains(document.activeElement));
  links[Math.max(0, at + by)]?.focus();
};
shortcut("/", "Search", () => search.focus());
shortcut("j", "Next patient", step(1));
shortcut("k", "Previous patient", step(-1));
shortcut("a", "Acknowledge this patient's most urgent alarm", () => document.activeElement.closest("tr, li")?.querySelector("button")?.click());
