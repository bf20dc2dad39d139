// The draft: a version and one admin's changes to it. The browser keeps it until it is active or discarded.
import { $, toast } from "../../js/dom.js";
import { differences } from "./compare.js";
import { entryOf, hasFaults, patternOf } from "./entries.js";

const KEY = `heartloom draft 1 of ${$("#heading").dataset.username}`;
let warned = false;

/** `base` is `{id, patterns}`. `savedAs` is the version, in that form, that the draft was last saved as. */
export const draft = { base: null, entries: [], savedAs: null, note: "" };

export const draftPatterns = () => draft.entries.map(patternOf);
export const faultyEntries = () => draft.entries.filter((entry) => hasFaults(entry, draft.entries));
export const draftChanges = () => differences(draft.base.patterns, draftPatterns());
export const isEdited = () => draft.entries.length !== draft.base.patterns.length || draftChanges().length > 0;
export const equals = (version) =>
  draft.entries.length === version.patterns.length && !differences(version.patterns, draftPatterns()).length;
export const originalOf = (entry) => draft.base.patterns.find((pattern) => pattern.name === entry.origin);

export function store() {
  try {
    if (isEdited()) localStorage.setItem(KEY, JSON.stringify(draft));
    else localStorage.removeItem(KEY);
  } catch {
    if (!warned) toast("This browser cannot keep the draft. Save it before you leave the page.", "high");
    warned = true;
  }
}

/** Begins again from `base`, with these patterns as its changes. */
export function begin(base, patterns = base.patterns, note = "") {
  const known = new Set(base.patterns.map((pattern) => pattern.name));
  const entries = patterns.map((pattern) => entryOf(pattern, known.has(pattern.name) ? pattern.name : null));
  Object.assign(draft, { base: { id: base.id, patterns: base.patterns }, entries, savedAs: null, note });
}

export function restore(active) {
  begin(active);
  try {
    Object.assign(draft, JSON.parse(localStorage.getItem(KEY)));
    faultyEntries();
    followActive(active);
  } catch {
    begin(active);
  }
}

/** Moves the draft on to the active version wherever that needs no merge. True if it moved. */
export function followActive(active) {
  const unchanged = !differences(draft.base.patterns, active.patterns).length;
  if (unchanged && draft.base.id === active.id) return false;
  if (!isEdited() || equals(active)) begin(active);
  else if (unchanged) Object.assign(draft, { base: { ...draft.base, id: active.id }, savedAs: null });
  else return false;
  store();
  return true;
}

export const isBehind = (active) => differences(draft.base.patterns, active.patterns).length > 0;

/** One admin's tabs share the draft, so that none writes over another's work. */
export const onOtherTab = (changed) => addEventListener("storage", (event) => event.key === KEY && changed());
