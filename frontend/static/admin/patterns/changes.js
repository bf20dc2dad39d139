// Differences between versions as a reader sees them, and the dialog that merges two admins' work.
import { dialog } from "../../js/dialog.js";
import { badge, empty, h, notice } from "../../js/dom.js";
import { capital } from "../../js/words.js";
import { changedFields, differences, merge } from "./compare.js";
import { conditions, PARTS } from "./wording.js";

const replaced = (old, fresh) => [old && h("del", old), old && fresh && h("span.muted", " → "), fresh && h("ins", fresh)];

/** One line for each metric, so that the limit that moved stands out from those that did not. */
const limitLines = (before, after) =>
  Object.keys({ ...before, ...after }).map((metric) => {
    const [old, fresh] = [before, after].map((each) => each[metric] && conditions({ [metric]: each[metric] }));
    return h("div", old === fresh ? old : replaced(old, fresh));
  });

function lines(before, after) {
  const whole = before ?? after;
  const fields = before && after
    ? changedFields(before, after).map((field) => field.replace("of_last", "for_windows"))
    : Object.keys(PARTS).filter((field) => whole[field] && (whole.actions.includes("alarm") || field !== "priority"));
  function line(field) {
    const [heading, words] = PARTS[field];
    const content = !before || !after ? words(whole)
      : ["when", "clear"].includes(field) && before[field] && after[field] ? limitLines(before[field], after[field])
      : replaced(words(before), words(after));
    return [h("dt", heading), h("dd", content)];
  }
  return h("dl.change", Object.keys(PARTS).filter((field) => fields.includes(field)).map(line));
}

export function changeList(changes) {
  const item = ({ name, before, after }) =>
    h("li.stack.tight", h("div.row.tight", h("b", name), before && after ? badge("Changed", "accent") : after ? badge("Added", "good") : badge("Removed", "high")), lines(before, after));
  return changes.length ? h("ul.list", changes.map(item)) : empty("No differences");
}

export const framed = (content) => h("div.card", content);

export const warningList = (warnings) =>
  warnings.map(({ text, name }) => (name ? notice(text, "medium") : notice([h("b", "Lost cover in these patterns. "), text], "high")));

function clashField(clash, index, active) {
  const sides = { theirs: `keep version ${active.id}'s`, mine: "keep mine", both: "keep both changes" };
  const option = ([side, label]) => (side !== "both" || clash.both) &&
    h("label.option",
      h("input", { type: "radio", name: `clash ${index}`, value: side, required: true }),
      h("div.stack.tight", h("b", capital(label)), clash[side] ? lines(clash.base, clash[side]) : "The pattern is removed"));
  return h("fieldset.stack.tight", h("legend", `You both changed ${clash.name}`), Object.entries(sides).map(option));
}

/** Resolves to the active version's patterns with my changes since `base`, or to null if cancelled. */
export function askMerge(base, mine, active) {
  const { clashes, result } = merge(base, mine, active.patterns);
  const theirs = differences(base, active.patterns).filter(({ name }) => !clashes.some((clash) => clash.name === name));
  return dialog({
    title: `Combine with version ${active.id}`,
    wide: true,
    body: [
      h("p", `Your changes go on top of version ${active.id}, as a draft. Nothing is activated yet.`),
      theirs.length > 0 && [h("h3", `Kept from version ${active.id}, by ${active.created_by}`), framed(changeList(theirs))],
      clashes.map((clash, index) => clashField(clash, index, active)),
    ],
    action: "Combine",
    submit: (values) => result(clashes.map((_, index) => values[`clash ${index}`])),
  });
}
