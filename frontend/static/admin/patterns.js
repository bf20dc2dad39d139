// The patterns page. A draft is saved as a version, backtested, and only then activated.
import { asked, query } from "../js/address.js";
import { get, post } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, badge, button, empty, fill, h, notice, onPress, press, toast, update } from "../js/dom.js";
import { on } from "../js/live.js";
import { counted } from "../js/words.js";
import { confirmed } from "./dialogs.js";
import { debounced, failure, latestOnly } from "./listing.js";
import { askMerge, changeList, framed, warningList } from "./patterns/changes.js";
import { differences } from "./patterns/compare.js";
import { compiledTable } from "./patterns/compiled.js";
import { loadOffers, offerNotice } from "./patterns/defaults.js";
import * as drafts from "./patterns/draft.js";
import { showEditor, showFault, sortedWarnings, startEditor } from "./patterns/editor.js";
import { patternOf } from "./patterns/entries.js";
import { versionList, versionView } from "./patterns/versions.js";

const { draft } = drafts;
let active = await get("/rulesets/active");
let review = null;
let reviewError = null;
let activations = 0;

const viewName = () => (/^\d{1,15}$/.test(asked("version")) ? "version" : ["table", "versions"].includes(asked("show")) ? asked("show") : "edit");

function go(address = {}) {
  history.pushState(null, "", location.pathname + query(address));
  scrollTo(0, 0);
  return showView();
}

function link(version, text, attributes = {}) {
  function follow(event) {
    if (event.ctrlKey || event.metaKey || event.shiftKey) return;
    event.preventDefault();
    go({ version: String(version) });
  }
  return h("a", { href: `?version=${version}`, onclick: follow, ...attributes }, text);
}

/** An unfinished pattern counts as it was, so that typing in one does not report its cover as lost. */
function reviewable() {
  const faulty = drafts.faultyEntries();
  const whole = draft.entries.filter((entry) => !faulty.includes(entry)).map(patternOf);
  const stand = faulty.map(drafts.originalOf).filter((old) => old && !whole.some(({ name }) => name === old.name));
  return [...whole, ...stand];
}

function reviewed(found, error = null) {
  [review, reviewError] = [found, error];
  showDraft();
}

const reviewNow = latestOnly(() => post("/rulesets/review", { patterns: reviewable() }), reviewed, (error) => reviewed(null, error));
const reviewSoon = debounced(reviewNow);

function edited() {
  drafts.store();
  // Undoing the last change of a draft that is behind leaves nothing to merge.
  drafts.followActive(active);
  showDraft();
  reviewSoon();
}

async function discard() {
  const text = `Your changes to ${counted(drafts.draftChanges().length || 1, "pattern")} will be lost. Saved versions stay.`;
  if (!(await confirmed("Discard the draft", text, "Discard", () => drafts.begin(active)))) return;
  edited();
  await showView();
}

/** Sends the admin to the editor if some pattern is unfinished. */
async function isWhole() {
  if (!drafts.faultyEntries().length) return true;
  if (viewName() !== "edit") await go();
  return !showFault();
}

async function save() {
  if (!(await isWhole())) return;
  if (draft.savedAs && drafts.equals(draft.savedAs)) return go({ version: String(draft.savedAs.id) });
  const [patterns, base] = [drafts.draftPatterns(), draft.base];
  const checked = await post("/rulesets/review", { patterns });
  const saved = await dialog({
    title: "Save as a new version",
    wide: true,
    body: [
      framed(changeList(differences(base.patterns, patterns))),
      warningList(sortedWarnings(checked)),
      field("Note", "note", { type: "textarea", rows: 2, maxlength: 4000, autofocus: true, value: draft.note, hint: "Why, for the other admins. Saving changes nothing on the ward: you backtest and activate it next." }),
    ],
    action: "Save version",
    submit: ({ note }) => post("/rulesets", { patterns, note, based_on: base.id }),
  });
  if (!saved) return;
  Object.assign(draft, { savedAs: { id: saved.id, patterns }, note: saved.note });
  drafts.store();
  await go({ version: String(saved.id) });
}

async function takeUp(base, patterns, note) {
  const onto = active;
  const combined = differences(base.patterns, onto.patterns).length ? await askMerge(base.patterns, patterns, onto) : patterns;
  if (!combined) return;
  drafts.begin(onto, combined, note);
  edited();
  await go();
}

const combine = async () => (await isWhole()) && takeUp(draft.base, drafts.draftPatterns(), draft.note);

/** Makes the draft out of what `version` changed since `base`. */
async function edit(version, base) {
  if (version.active || (drafts.equals(version) && !drafts.isBehind(active))) return go();
  const unsaved = drafts.isEdited() && !drafts.equals(version) && !(draft.savedAs && drafts.equals(draft.savedAs));
  if (unsaved && !(await confirmed("Replace your draft", "Your draft has changes that are not saved. They will be lost.", "Replace", () => {}))) return;
  await takeUp(base, version.patterns, version.last_activated_at ? "" : version.note);
}

async function setActive(version) {
  active = version;
  await loadOffers();
  if (drafts.followActive(active)) reviewSoon();
  await (viewName() === "edit" ? showDraft() : showView());
}

async function checkActive() {
  const known = activations;
  const latest = await get("/rulesets/active");
  if (known !== activations || latest.id === active.id) return;
  toast(`Version ${latest.id} by ${latest.created_by} is active now.`, "accent");
  await setActive(latest);
}

/** `seen` is the version that the admin believes to be active; the server refuses if it is not. */
async function replace(seen, version) {
  activations++;
  try {
    const answer = await post(`/rulesets/${version.id}/activate`, { replaces: seen.id });
    activations++;
    toast(`Version ${answer.id} is active`);
    await setActive(answer);
  } catch (error) {
    if (error.status !== 409) throw error;
    await checkActive();
    const text = `Another admin has just activated version ${error.body.active}. Your version ${version.id} is still saved: look at their changes first.`;
    dialog({ title: "Nothing was activated", body: h("p", text) });
  }
}

function activate(version, seen) {
  const [warnings, changes] = [sortedWarnings(version), differences(seen.patterns, version.patterns)];
  const losesCover = warnings.some(({ name }) => !name);
  return dialog({
    title: `Activate version ${version.id}`,
    wide: true,
    body: [
      h("p", `It replaces version ${seen.id} for every frame from now on.`,
        changes.some(({ after }) => !after) && " Active alarms of removed patterns end, and still need acknowledging."),
      framed(changeList(changes)),
      warningList(warnings),
      losesCover && field("I accept that a cardiac arrest may raise no urgent alarm", "accepted", { type: "checkbox", required: true }),
    ],
    action: "Activate",
    danger: losesCover,
    submit: () => replace(seen, version),
  });
}

/** One click, unless that version leaves an arrest without cover. */
async function rollBack(id) {
  const seen = active;
  const version = await get(`/rulesets/${id}`);
  await (sortedWarnings(version).some(({ name }) => !name) ? activate(version, seen) : replace(seen, version));
}

function showDraft() {
  const [isEdited, view] = [drafts.isEdited(), viewName()];
  const saved = isEdited && draft.savedAs && drafts.equals(draft.savedAs);
  const here = view === "edit" || view === "table";
  update($("#standing"),
    h("span.muted", { "data-key": active.id }, link(active.id, `Version ${active.id}`), " is active"),
    isEdited && badge(saved ? `Draft saved as version ${draft.savedAs.id}` : `Unsaved draft: ${counted(drafts.draftChanges().length || 1, "change")}`, "accent"),
    here && button("Discard", discard, { disabled: !isEdited, "data-key": "discard" }),
    here && button(saved ? "Backtest and activate" : "Review and save…", save, { class: "primary", disabled: !isEdited, "data-key": "save" }));
  update($("#notices"), view === "versions" && offerNotice(isWhole, () => (edited(), go()), { mayHide: false }), here && [
    drafts.isBehind(active) && h("div.notice.medium.row", { "data-key": "behind" },
      h("span.grows", `Version ${active.id} by ${active.created_by} has become active since you began this draft from version ${draft.base.id}.`),
      button("Combine the two…", combine, { class: "small" })),
    offerNotice(isWhole, edited),
    reviewError && h("div.notice.high.row", { "data-key": "unchecked" }, h("span.grows", `The draft could not be checked. ${reviewError.message}`), button("Try again", reviewNow, { class: "small" })),
    review && warningList(sortedWarnings(review).filter(({ name }) => !name)),
  ]);
  if (view === "edit") showEditor(review);
}

const page = { get active() { return active; }, link, activate, rollBack, edit };
const VIEWS = {
  edit: () => null,
  async table() {
    const { explanation } = await post("/rulesets/review", { patterns: reviewable() });
    return compiledTable(explanation, drafts.isEdited() ? "Your draft" : `Version ${active.id}`);
  },
  versions: () => versionList(page),
  version: () => versionView(asked("version"), page),
};

function show(content) {
  const view = viewName();
  press($("#views"), view === "version" ? "versions" : view);
  [$("#editor").hidden, $("#view").hidden] = [view !== "edit", view === "edit"];
  fill($("#view"), content);
  showDraft();
}

const showView = latestOnly(() => VIEWS[viewName()](), show, (error) =>
  show(h("div.card", error.status === 404 ? empty(error.message) : failure(error, showView))));

await loadOffers();
drafts.restore(active);
drafts.onOtherTab(() => {
  drafts.restore(active);
  showDraft();
  reviewSoon();
});
startEditor(edited);
onPress($("#views"), (view) => go({ show: view !== "edit" && view }));
addEventListener("popstate", showView);
// A failure here shows in the shell's banner, and the next status tries again.
on("status", () => document.hidden || checkActive().catch(() => {}));
showView();
reviewNow();
