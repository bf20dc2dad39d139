import { asked, remember } from "../js/address.js";
import { calls } from "../js/alarms.js";
import { all } from "../js/api.js";
import { battery, contact, isCurrent, openAlarms, trend, vital } from "../js/bed.js";
import { $, $$, badge, busy, button, empty, fill, h, onPress, press, update } from "../js/dom.js";
import { shortcut } from "../js/keys.js";
import { follow } from "../js/live.js";
import { editPatient } from "../js/patients.js";
import { counted, loadKinds } from "../js/words.js";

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
let kinds = null;

const device = (each) =>
  h("div.device", kinds[each.kind].label, h("div.row.tight.muted.small", h("span", contact(each)), h("span.push", battery(each.battery_percent))));

function row(bed) {
  const calling = bed.alarms.find(calls);
  return h("tr", { "data-key": bed.id, class: calling && ["calling", calling.priority] },
    h("th", { scope: "row" },
      h("a.name", { href: `/patients/${bed.id}` }, bed.name),
      h("div.place", [bed.place, bed.simulated && !/simulated/i.test(bed.name) && "Simulated"].filter(Boolean).join(" · "))),
    h("td", vital(bed, "heart_rate")),
    h("td.roomy", trend(bed.trend)),
    h("td", vital(bed, "respiratory_rate")),
    h("td.roomy", vital(bed, "sdnn")),
    h("td", bed.alarms.length ? openAlarms(bed, refresh) : h("span.muted", "None")),
    h("td", bed.devices.length ? bed.devices.map(device) : badge("No device")));
}

function show() {
  if (!beds) return;
  const words = search.value.toLocaleLowerCase().split(/\s+/);
  const found = beds.filter((bed) =>
    words.every((word) => `${bed.name} ${bed.place}`.toLocaleLowerCase().includes(word)) && (!team.value || bed.team_id === team.value));
  const chosen = found.filter(FILTERS[filter]);
  const shown = new Set(chosen.slice(0, most));
  const unseen = beds.filter((bed) => !shown.has(bed) && FILTERS.unacknowledged(bed)).length;
  press($("#filters"), filter);
  for (const each of $$("#filters button")) $(".count", each).textContent = found.filter(FILTERS[each.value]).length;
  update($("#beds tbody"), [...shown].map(row));
  $("#beds").hidden = !shown.size;
  update($("#hidden-alarms"), unseen > 0 && h("div.notice.medium.row",
    `${counted(unseen, "patient")} with an unacknowledged alarm ${unseen === 1 ? "is" : "are"} not shown.`,
    button("Show everyone", showEveryone, { class: "small" })));
  update($("#rest"),
    !beds.length ? empty("No patients yet", "Add a patient, then upload a recording or have an admin enrol a device.")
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

async function loadTeams() {
  const teams = await all("/teams");
  fill(team, h("option", { value: "" }, "All care teams"), teams.map((each) => h("option", { value: each.id, selected: each.id === asked("team") }, each.name)));
  team.hidden = teams.length < 2;
}

const refresh = follow(async () => {
  [beds, kinds] = await Promise.all([all("/board"), loadKinds(), team.length || loadTeams()]);
  show();
}, { dataEveryS: 3 });

search.value = asked("q") ?? "";
search.addEventListener("input", changed);
search.addEventListener("keydown", (event) => event.key === "Enter" && $("#beds a.name")?.focus());
team.addEventListener("change", changed);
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
  const links = $$("#beds a.name");
  const at = links.findIndex((link) => link.closest("tr").contains(document.activeElement));
  links[Math.max(0, at + by)]?.focus();
};
shortcut("/", "Search", () => search.focus());
shortcut("j", "Next patient", step(1));
shortcut("k", "Previous patient", step(-1));
shortcut("a", "Acknowledge this patient's most urgent alarm", () => document.activeElement.closest("tr")?.querySelector("button")?.click());
