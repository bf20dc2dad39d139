// What differs between sets of patterns, and how two admins' changes combine. Patterns go by name.

const FIELDS = ["name", "description", "when", "window_s", "for_windows", "of_last", "actions", "priority", "clear"];

/** The same text for values that differ only in order, or in fields that are left empty. */
function canonical(value) {
  if (Array.isArray(value)) return value.toSorted();
  if (value?.constructor !== Object) return value ?? null;
  const given = Object.keys(value).sort().filter((key) => (value[key] ?? null) !== null);
  return given.length ? Object.fromEntries(given.map((key) => [key, canonical(value[key])])) : null;
}

const valueOf = (pattern, field) => (field === "of_last" ? (pattern.of_last ?? pattern.for_windows) : pattern[field]);
const agree = (a, b, field) => JSON.stringify(canonical(valueOf(a, field))) === JSON.stringify(canonical(valueOf(b, field)));
const byName = (patterns) => new Map(patterns.map((pattern) => [pattern.name, pattern]));

export const changedFields = (a, b) => FIELDS.filter((field) => !agree(a, b, field));
export const same = (a, b) => (a && b ? !changedFields(a, b).length : !a && !b);

/** A list of `{name, before, after}`, as the diff route gives. */
export function differences(before, after) {
  const [old, fresh] = [byName(before), byName(after)];
  return [...new Set([...old.keys(), ...fresh.keys()])]
    .map((name) => ({ name, before: old.get(name), after: fresh.get(name) }))
    .filter((each) => !same(each.before, each.after));
}

/** One pattern with the changes of both; null if both changed the same field. */
function both(base, mine, theirs) {
  if (!base || !mine || !theirs) return null;
  const own = changedFields(base, mine);
  const together = (fields) => fields.map((field) => field.replace("of_last", "for_windows"));
  const disputed = together(changedFields(base, theirs)).filter((field) => together(changedFields(mine, theirs)).includes(field));
  if (together(own).some((field) => disputed.includes(field))) return null;
  return { ...theirs, ...Object.fromEntries(own.map((field) => [field, valueOf(mine, field)])) };
}

/**
 * A three-way merge. `clashes` are the patterns that both changed, differently: even in different
 * fields, since a limit chosen for one window may be wrong for another. `result` takes one of
 * "mine", "theirs" and "both" for each.
 */
export function merge(basePatterns, myPatterns, theirPatterns) {
  const [base, mine, theirs] = [basePatterns, myPatterns, theirPatterns].map(byName);
  const sides = [...new Set([...theirs.keys(), ...mine.keys()])].map((name) => {
    const each = { name, base: base.get(name), mine: mine.get(name), theirs: theirs.get(name) };
    const settled = same(each.base, each.mine) || same(each.mine, each.theirs) ? "theirs" : same(each.base, each.theirs) && "mine";
    return { ...each, settled, both: both(each.base, each.mine, each.theirs) };
  });
  const clashes = sides.filter((each) => !each.settled);
  const result = (choices) => sides.map((each) => each[each.settled || choices[clashes.indexOf(each)]]).filter(Boolean);
  return { clashes, result };
}
