// One pattern's form. It writes straight into its entry.
import { field } from "../../js/dialog.js";
import { $, $$, button, fill, h } from "../../js/dom.js";
import { duration } from "../../js/time.js";
import { capital, COMPARISONS } from "../../js/words.js";
import { blankRow, MOST_WINDOWS } from "./entries.js";
import { ACTIONS, metrics, WINDOWS } from "./wording.js";

const FIRING = { once: "At once", running: "After n windows running", among: "When k of the last n match" };
const PRIORITIES = ["high", "medium", "low"].map((each) => [each, capital(each)]);
const METRICS = Object.values(metrics).map((each) => [each.name, each.label]).sort((a, b) => a[1].localeCompare(b[1]));

const faultId = (name) => `fault-${name.replace(" ", "-")}`;
const faultLine = (name) => h("span.fault", { id: faultId(name), "data-fault": name });
const checked = (name) => ({ "data-checked": name, "aria-describedby": faultId(name) });

function select(label, options, value, choose) {
  return h("select", { "aria-label": label, "data-key": label, onchange: (event) => choose(event.target.value) },
    options.map(([each, text]) => h("option", { value: each, selected: each === String(value) }, text)));
}

/** `changed()` follows every keystroke. `check(faults)` marks the fields. */
export function patternForm(entry, changed) {
  const element = h("div.sections");
  const remarks = h("div.stack.tight", { id: "remarks", role: "status" });
  const touched = new Set();
  let showAll = Boolean(entry.name);

  function set(target, name, value, { redraw = false } = {}) {
    target[name] = value;
    if (redraw) draw();
    changed();
  }

  function text(label, name, attributes) {
    const made = field(label, name, { value: entry[name], autocomplete: "off", oninput: (event) => set(entry, name, event.target.value), ...checked(name), ...attributes });
    made.append(faultLine(name));
    return made;
  }

  function chooseMetric(part, row, name) {
    const isFirstChoice = part === "when" && entry.when.length === 1 && !entry.origin && !touched.has("window");
    if (isFirstChoice) entry.window_s = metrics[name].default_window_s;
    set(row, "metric", name, { redraw: true });
  }

  function limits(part, noun) {
    const line = (row, index) => {
      const [label, { unit, low, high }] = [`${noun} ${index + 1}`, metrics[row.metric]];
      return h("div.limit",
        select(`${label}: metric`, METRICS, row.metric, (name) => chooseMetric(part, row, name)),
        select(`${label}: comparison`, Object.entries(COMPARISONS), row.sign, (sign) => set(row, "sign", sign)),
        h("span.choice",
          h("input", {
            type: "number", step: "any", value: row.value, "aria-label": `${label}: value${unit && ` in ${unit}`}`,
            oninput: (event) => set(row, "value", event.target.value), ...checked(`${part} ${index}`),
          }),
          h("span.unit", unit)),
        h("span.hint.roomy", `Plausible: ${low} to ${high}`),
        button("Remove", () => {
          set(entry, part, entry[part].filter((other) => other !== row), { redraw: true });
          $(`[data-key="add ${part}"]`, element).focus();
        }, { class: "small quiet", "aria-label": `Remove ${label.toLowerCase()}` }),
        faultLine(`${part} ${index}`));
    };
    function add() {
      set(entry, part, [...entry[part], blankRow(entry.when[0]?.metric)], { redraw: true });
      $(`[data-key="${noun} ${entry[part].length}: metric"]`, element).focus();
    }
    return [entry[part].map(line), h("div.row", button(`Add ${noun.toLowerCase()}`, add, { class: "small", "data-key": `add ${part}` }), faultLine(part))];
  }

  function firing() {
    const count = (name, label) =>
      h("input", { type: "number", min: 1, max: MOST_WINDOWS, value: entry[name], "aria-label": label, oninput: (event) => set(entry, name, event.target.value), ...checked(name) });
    return [
      h("div.row",
        select("Fires", Object.entries(FIRING), entry.firing, (value) => set(entry, "firing", value, { redraw: true })),
        entry.firing === "running" && h("span.choice", count("for_windows", "Windows that must match"), "windows running"),
        entry.firing === "among" && h("span.choice", count("for_windows", "Windows that must match"), "of the last", count("of_last", "Among the last windows"), "windows"),
        h("span.hint.span")),
      faultLine("for_windows"), faultLine("of_last"),
    ];
  }

  function action([name, [label, meaning]]) {
    const toggle = (event) =>
      set(entry, "actions", [...entry.actions.filter((other) => other !== name), ...(event.target.checked ? [name] : [])], { redraw: true });
    return h("div.action",
      h("label.choice", h("input", { type: "checkbox", checked: entry.actions.includes(name), onchange: toggle, "data-key": name, "aria-description": meaning }), label),
      h("span.hint", meaning));
  }

  const section = (title, ...children) => h("div.section", { role: "group", "aria-label": title }, h("h3", title), h("div.stack.tight", children));

  function draw() {
    const alarms = entry.actions.includes("alarm");
    fill(element,
      h("div.naming",
        text("Name", "name", { maxlength: 80 }),
        text("Description", "description", { maxlength: 300, placeholder: "The title of its alarms and findings" })),
      section("Matches when", limits("when", "Limit"), remarks),
      section("Window", h("div.row",
        select("Window length", Object.entries(WINDOWS), entry.window_s, (value) => touched.add("window") && set(entry, "window_s", Number(value))),
        h("span.hint", "10 s windows need raw signal; a power-saving shirt sends five-minute summaries"))),
      section("Fires", firing()),
      section("Then", Object.entries(ACTIONS).map(action), faultLine("actions")),
      alarms && section("Priority", h("div", select("Alarm priority", PRIORITIES, entry.priority, (value) => set(entry, "priority", value)))),
      (alarms || entry.clear.length > 0) && section("Clears",
        h("p.lead", "On a measured window that does not match", entry.clear.length ? ", and only if:" : ". A limit of its own stops it flapping."),
        limits("clear", "Clearing limit")));
  }

  let latest = {};

  /** A field that is still empty and was never visited is not yet wrong. */
  function check(faults = latest, { all = false } = {}) {
    [latest, showAll] = [faults, showAll || all];
    for (const line of $$("[data-fault]", element)) {
      const name = line.dataset.fault;
      const control = $(`[data-checked="${name}"]`, element);
      const waiting = control?.value === "" && !control.validity.badInput && !touched.has(name) && !showAll;
      line.textContent = waiting ? "" : (faults[name] ?? "");
      if (control) control.ariaInvalid = line.textContent ? "true" : null;
    }
    const windows = { once: 0, running: entry.for_windows, among: entry.of_last }[entry.firing];
    $(".span", element).textContent = windows > 0 && !faults.for_windows && !faults.of_last ? `That is ${duration(windows * entry.window_s)}` : "";
  }

  element.addEventListener("input", (event) => touched.add(event.target.dataset.checked));
  draw();
  return { element, check };
}
