// An entry is a pattern as typed. It keeps its numbers as text, so that a half-made one can be stored.
import { COMPARISONS } from "../../js/words.js";
import { metrics } from "./wording.js";

export const MOST_WINDOWS = 360;

const newKey = () => crypto.getRandomValues(new Uint32Array(2)).join("-");

const rowsOf = (conditions) =>
  Object.entries(conditions ?? {}).flatMap(([metric, bounds]) =>
    Object.keys(COMPARISONS).filter((sign) => (bounds[sign] ?? null) !== null).map((sign) => ({ metric, sign, value: String(bounds[sign]) })));

function conditionsOf(rows) {
  const conditions = {};
  for (const { metric, sign, value } of rows) (conditions[metric] ??= {})[sign] = value === "" ? "…" : Number(value);
  return conditions;
}

/** `origin` is its name in the version that the draft began from; null for a new pattern. */
export function entryOf(pattern, origin) {
  const among = pattern.of_last ?? pattern.for_windows;
  return {
    ...pattern,
    key: newKey(),
    origin,
    when: rowsOf(pattern.when),
    clear: rowsOf(pattern.clear),
    firing: among > pattern.for_windows ? "among" : among > 1 ? "running" : "once",
    for_windows: String(among > 1 ? pattern.for_windows : 2),
    of_last: String(among > pattern.for_windows ? among : Math.min(MOST_WINDOWS, Math.max(3, among + 1))),
  };
}

export const blankRow = (metric = "heart_rate") => ({ metric, sign: "gte", value: "" });

export const blankEntry = () => ({
  ...entryOf({ name: "", description: "", actions: ["alarm"], priority: "medium", window_s: 300, for_windows: 1 }, null),
  when: [blankRow()],
});

export const patternOf = (entry) => ({
  name: entry.name === entry.origin ? entry.name : entry.name.trim(),
  description: entry.description,
  when: conditionsOf(entry.when),
  window_s: entry.window_s,
  for_windows: entry.firing === "once" ? 1 : Number(entry.for_windows),
  of_last: entry.firing === "among" ? Number(entry.of_last) : null,
  actions: entry.actions,
  priority: entry.priority,
  clear: entry.clear.length ? conditionsOf(entry.clear) : null,
});

/** What the server would refuse, as text by the name of its field. */
export function faultsOf(entry, entries) {
  const { name, for_windows: needed, of_last: among } = patternOf(entry);
  const faults = {};
  if (!name) faults.name = "Give it a name.";
  else if (/(?! )[\p{C}\p{Z}]/u.test(name)) faults.name = "The name holds an invisible character.";
  else if (entries.some((other) => other !== entry && [other.name, other.name.trim()].includes(name))) faults.name = "Another pattern has this name.";
  for (const part of ["when", "clear"]) {
    entry[part].forEach(({ metric, sign, value }, index) => {
      const first = entry[part].findIndex((row) => row.metric === metric && row.sign === sign);
      if (value === "" || !Number.isFinite(Number(value))) faults[`${part} ${index}`] = "Enter a number.";
      else if (first < index) faults[`${part} ${index}`] = `${metrics[metric].label} has such a limit already.`;
    });
  }
  const isCount = (count) => Number.isInteger(count) && count >= 1 && count <= MOST_WINDOWS;
  if (!isCount(needed)) faults.for_windows = `Enter a whole number from 1 to ${MOST_WINDOWS}.`;
  else if (among !== null && !(isCount(among) && among >= needed)) faults.of_last = `Enter a whole number from ${needed} to ${MOST_WINDOWS}.`;
  if (!entry.actions.length) faults.actions = "Choose at least one.";
  else if (entry.actions.includes("artifact") && needed > 1) faults.actions = "An artifact is one window, so this pattern must fire at once.";
  return faults;
}

export const hasFaults = (entry, entries) => Object.keys(faultsOf(entry, entries)).length > 0;
