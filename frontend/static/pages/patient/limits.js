// This patient's own limits: overrides of the ward's patterns.
import { get, put, remove } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, badge, button, empty, fill, h, notice } from "../../js/dom.js";
import { moment } from "../../js/time.js";
import { capital, COMPARISONS, limits, plain } from "../../js/words.js";
import { path } from "./head.js";

const PARTS = { when: "Matches when", clear: "Clears when" };

const bounds = (pattern, part) =>
  Object.entries(pattern[part] ?? {}).flatMap(([metric, own]) =>
    Object.keys(COMPARISONS).filter((sign) => (own[sign] ?? null) !== null).map((sign) => ({ metric, sign, name: `${part} ${metric} ${sign}` })));

function fields(pattern, override, metrics) {
  const input = (part) => ({ metric, sign, name }) =>
    field(`${PARTS[part]} ${metrics[metric].label.replace(/^[A-Z][a-z]/, (start) => start.toLowerCase())} is ${COMPARISONS[sign]}`, name, {
      type: "number", required: true, value: override?.[part][metric]?.[sign] ?? pattern[part][metric][sign],
      hint: `For everyone else: ${pattern[part][metric][sign]} ${metrics[metric].unit}`,
    });
  const priorities = ["high", "medium", "low"].map((each) => [each, capital(each)]);
  return [
    Object.keys(PARTS).map((part) => bounds(pattern, part).map(input(part))),
    pattern.actions.includes("alarm") && field("Priority", "priority", { type: "select", options: priorities, value: override?.priority ?? pattern.priority }),
    field("Switch this pattern off for this patient", "disabled", { type: "checkbox", value: override?.disabled }),
  ];
}

/** Only what differs from the ward's pattern, so that the rest follows its later versions. */
function changes(pattern, values) {
  const differing = (part, anyway = {}) => {
    const own = {};
    for (const { metric, sign, name } of bounds(pattern, part)) (own[metric] ??= {})[sign] = values[name];
    return Object.fromEntries(Object.entries(own).filter(([metric, given]) =>
      metric in anyway || Object.entries(given).some(([sign, value]) => value !== pattern[part][metric][sign])));
  };
  const priority = values.priority === pattern.priority ? null : values.priority;
  const when = differing("when");
  // A new limit drops the ward's limit for clearing on that metric; what the form showed must hold.
  const change = { when, clear: differing("clear", when), priority, disabled: values.disabled };
  if (!Object.keys({ ...change.when, ...change.clear }).length && !priority && !change.disabled) {
    throw new Error("These are the limits that everyone has. Change one, or cancel.");
  }
  return { pattern: pattern.name, reason: values.reason, ...change };
}

export async function editLimits(overrides, metrics, name) {
  const { patterns } = await get("/rulesets/active");
  const [part, reason] = [h("div.stack"), field("Reason", "reason", { required: true, maxlength: 4000, placeholder: "Athlete, known AF…" })];
  const options = patterns.map((pattern) => [pattern.name, [pattern.name, pattern.description].filter(Boolean).join(": ")]);
  const choice = field("Pattern", "pattern", { type: "select", options, value: name, onchange: show });
  const chosen = () => patterns.find((pattern) => pattern.name === $("select", choice).value);
  function show() {
    const override = overrides.find((each) => each.pattern === chosen().name);
    fill(part, fields(chosen(), override, metrics));
    $("input", reason).value = override?.reason ?? $("input", reason).value;
  }
  if (!patterns.length) return dialog({ title: "This patient's limits", body: h("p", "No patterns are active.") });
  show();
  return dialog({ title: "This patient's limits", body: [choice, part, reason], submit: (values) => put(`${path}/overrides`, changes(chosen(), values)) });
}

export function limitList(overrides, metrics, refresh) {
  const restore = (override) =>
    dialog({
      title: "Use the usual limits again?",
      body: h("p", `${override.pattern} will apply to this patient as it does to everyone.`),
      action: "Remove",
      danger: true,
      submit: () => remove(`${path}/overrides`, { pattern: override.pattern }),
    });
  const item = (each) =>
    h("li.stack.tight",
      h("div.row.tight", h("b", each.pattern),
        each.preset && badge(`Preset: ${plain(each.preset)}`),
        each.disabled && badge("Switched off", "accent"),
        each.priority && badge(`${capital(each.priority)} priority`, each.priority),
        !each.applies && badge("No longer among the active patterns"),
        h("span.row.tight.push",
          each.applies && button("Edit", () => editLimits(overrides, metrics, each.pattern).then(refresh), { class: "small", "aria-description": each.pattern }),
          button("Remove", () => restore(each).then(refresh), { class: "small danger", "aria-description": each.pattern }))),
      Object.entries(PARTS).map(([part, lead]) => Object.keys(each[part]).length > 0 && h("p", `${lead} ${limits(each[part], metrics)}`)),
      h("p.muted.small", `${each.reason} · ${each.by}, ${moment(each.at)}`),
      each.warnings.map((warning) => notice(warning, "medium")));
  return overrides.length ? h("ul.list", overrides.map(item)) : empty("The usual limits apply", "Set their own for an athlete, or for known AF.");
}
