import { all } from "../js/api.js";
import { $, badge, empty, h, table, update } from "../js/dom.js";
import { particulars } from "../js/identity.js";
import { follow } from "../js/live.js";
import { periodFields, periodOf, reportAddress, versionAddress } from "../js/reports.js";
import { reviewAddress } from "../js/review.js";
import { ago, dateTime, duration, seconds } from "../js/time.js";
import { episodeName } from "../js/words.js";

const MOSTLY = 0.9;
const WINDOW_S = 10;
const STATES = {
  analysing: ["Being analysed"],
  unreviewed: ["Awaits review", "accent"],
  draft: ["Draft", "finding"],
  outdated: ["Corrected since signing", "finding"],
};

function links(item) {
  const { id, name } = item.patient;
  const link = (label, href) => h("a.button.small", { href, "aria-description": name }, label);
  return [
    link("Review", reviewAddress(id, periodFields(periodOf(item)))),
    link("Report", item.report_id ? versionAddress(id, item.report_id) : reportAddress(id, periodOf(item))),
  ];
}

function found({ machine_found: kinds, urgent, state, analysed_s: analysedS, start, end }) {
  const [worst, ...rest] = kinds.map(episodeName);
  const little = analysedS < MOSTLY * (seconds(end) - seconds(start) - WINDOW_S) && state !== "analysing";
  if (little && !analysedS) return h("b", "Nothing could be analysed");
  return [
    urgent ? h("b", `▲ ${worst}`) : (worst ?? (state !== "analysing" && h("span.muted", "No episode of note"))),
    rest.length > 0 && h("div.place", rest.join(", ")),
    little && h("div", h("b", `Only ${duration(analysedS)} could be analysed`)),
  ];
}

const columns = [
  [
    "Patient",
    ({ patient }) => [
      h("a.name", { href: `/patients/${patient.id}` }, patient.name),
      h("div.place", particulars(patient)),
      h("div.place", patient.indication),
    ],
  ],
  [
    "Recording",
    ({ name, start, end }) => [
      name ?? "All devices",
      h("div.place", `${duration(seconds(end) - seconds(start))} from ${dateTime(start)}`),
    ],
  ],
  ["The machine found", found],
  ["State", ({ state, since }) => [badge(...STATES[state]), h("div.place", ago(since))]],
  ["Actions", links, "actions"],
];

follow(
  async () => {
    const items = (await all("/worklist")).toSorted((a, b) => b.urgent - a.urgent);
    const nothing = empty("Nothing awaits review", "An upload comes here by itself, and a live period with its draft.");
    update($("#worklist"), table(columns, items, nothing));
    $("#worklist").ariaBusy = null;
  },
  { dataEveryS: 30 },
);
