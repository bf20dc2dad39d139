// The list of the draft's patterns, and the one that is open.
import { $, badge, button, empty, fill, h, notice, update } from "../../js/dom.js";
import { capital } from "../../js/words.js";
import { changedFields, same } from "./compare.js";
import { compiledPattern } from "./compiled.js";
import { draft, faultyEntries, originalOf } from "./draft.js";
import { blankEntry, entryOf, faultsOf, patternOf } from "./entries.js";
import { patternForm } from "./form.js";
import { conditions, effectBadges, WINDOWS } from "./wording.js";

let open = null;
let form = null;
let review = null;
let edited = () => {};

const nameOf = (entry) => patternOf(entry).name;
const removed = () => draft.base.patterns.filter(({ name }) => !draft.entries.some((entry) => entry.origin === name || entry.name === name));

/** The server begins a pattern's warning with its name. The rest are about lost cover. */
export function sortedWarnings({ warnings, patterns }) {
  const names = patterns.map((pattern) => pattern.name).sort((a, b) => b.length - a.length);
  return warnings.map((text) => ({ text, name: names.find((name) => text.startsWith(`${name}: `)) }));
}

const warningsOf = (entry) =>
  (review ? sortedWarnings(review) : []).filter(({ name }) => name === nameOf(entry)).map(({ text, name }) => capital(text.slice(name.length + 2)));

/** What a change means beyond the pattern itself. */
function cautions(entry) {
  const [before, after] = [originalOf(entry), patternOf(entry)];
  const fields = before ? changedFields(before, after) : [];
  const outdated = /\d/.test(after.description) && !fields.includes("description") && fields.some((each) => /when|window|of_last/.test(each));
  return [
    fields.includes("name") && `Renaming ends the active alarms of ${before.name}, and patients' own limits for it stop applying.`,
    outdated && "Clinicians read the description as the title of its alarms and findings. Check that its numbers still hold.",
  ].filter(Boolean);
}

function mark(entry, faulty) {
  if (faulty) return badge("Unfinished", "high");
  const before = originalOf(entry);
  return [warningsOf(entry).length > 0 && badge("Warning", "medium"), !same(before, patternOf(entry)) && badge(before ? "Changed" : "New", "accent")];
}

function insert(entry, index = draft.entries.length) {
  draft.entries.splice(index, 0, entry);
  $("#find").value = "";
  choose(entry);
  edited();
}

function showIndex() {
  const [wanted, faulty] = [$("#find").value.trim().toLowerCase(), faultyEntries()];
  const summary = (entry) => conditions(patternOf(entry).when) || (entry.when.length ? "" : "Always");
  const shown = draft.entries.filter((entry) => `${entry.name} ${entry.description} ${summary(entry)}`.toLowerCase().includes(wanted));
  const item = (entry) =>
    h("li", { "data-key": entry.key },
      h("button.pick", { "aria-current": entry === open, "data-key": `open ${entry.key}`, onclick: () => choose(draft.entries.find(({ key }) => key === entry.key), true) },
        h("span.row.tight", h("b.grows", entry.name.trim() || "New pattern"), mark(entry, faulty.includes(entry)), effectBadges(entry)),
        h("span.muted.small", summary(entry))));
  const gone = (pattern) =>
    h("li.row.tight.gone", { "data-key": `removed ${draft.base.id} ${pattern.name}` }, h("s.grows", pattern.name),
      button("Restore", () => insert(entryOf(pattern, pattern.name)), { class: "small", "aria-description": pattern.name }));
  const group = (title, items) => items.length > 0 && h("div", { "data-key": title }, h("h2.group", title), h("ul", items));
  update($("#index"),
    group("Removed in the draft", removed().map(gone)),
    Object.entries(WINDOWS).map(([windowS, words]) => group(`Windows of ${words}`, shown.filter((entry) => entry.window_s === Number(windowS)).map(item))),
    !shown.length && empty(wanted ? "No pattern matches" : "No patterns"));
}

function replace(entry, ...others) {
  const index = draft.entries.indexOf(entry);
  draft.entries.splice(index, 1, ...others);
  choose(draft.entries[index] ?? draft.entries.at(-1));
  edited();
  $("#form h2")?.focus();
}

function header(entry) {
  const before = originalOf(entry);
  const copy = () => ({ ...structuredClone(entry), key: blankEntry().key, origin: null, name: `${entry.name.slice(0, 75)}-copy` });
  const tool = (label, work, kind = "") => button(label, work, { class: `small ${kind}`, "data-key": `${label} ${entry.key}` });
  return [
    h("h2.grows", { tabindex: -1 }, entry.name.trim() || "New pattern"),
    before && !same(before, patternOf(entry)) && tool("Undo changes", () => replace(entry, entryOf(before, before.name))),
    tool("Duplicate", () => insert(copy(), draft.entries.indexOf(entry) + 1)),
    tool("Remove pattern", () => replace(entry), "danger"),
  ];
}

/** Brings all but the fields themselves up to date. `latest` is the server's review of the draft. */
export function showEditor(latest = review) {
  review = latest;
  if (!open || !draft.entries.includes(open)) return choose(draft.entries.find((entry) => entry.name === open?.name) ?? draft.entries[0]);
  showIndex();
  const faults = faultsOf(open, draft.entries);
  const whole = !Object.keys(faults).length;
  form.check(faults);
  update($("#form header"), header(open));
  update($("#remarks"), whole && warningsOf(open).map((text) => notice(text, "medium")), cautions(open).map((text) => notice(text)));
  // An overtaken review stays, dimmed, so that the page does not jump while one types.
  const reviewed = review?.patterns.find((pattern) => pattern.name === nameOf(open));
  if (reviewed) update($("#compiled"), h("div", { "data-key": open.key }, compiledPattern(reviewed, review.explanation)));
  $("#compiled").classList.toggle("overtaken", !whole || !same(reviewed, patternOf(open)));
}

function choose(entry, byHand = false) {
  open = entry;
  fill($("#compiled"));
  if (!entry) {
    fill($("#form"), h("div.card", empty("The draft has no patterns", "Without any, only technical alarms are raised.")));
    return showIndex();
  }
  form = patternForm(entry, () => edited());
  fill($("#form"), h("section.card", { "aria-label": "Pattern" }, h("header"), form.element));
  showEditor();
  $("#index [aria-current=true]")?.scrollIntoView({ block: "nearest" });
  if (byHand) $("#form h2").focus();
}

/** Opens the first pattern that cannot be saved, at its first fault. False if there is none. */
export function showFault() {
  const [entry] = faultyEntries();
  if (!entry) return false;
  choose(entry);
  form.check(undefined, { all: true });
  $("#form [aria-invalid]")?.focus();
  return true;
}

export function startEditor(onEdit) {
  edited = onEdit;
  // The list sticks below the page's header, whose height changes with its banners.
  new ResizeObserver(([{ target }]) => $("#editor").style.setProperty("--top", `${target.offsetHeight}px`)).observe($(".top"));
  $("#find").addEventListener("input", showIndex);
  $("#add").addEventListener("click", () => {
    insert(blankEntry());
    $("#form input").focus();
  });
}
