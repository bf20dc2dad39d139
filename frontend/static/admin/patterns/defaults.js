// Offers the default patterns that a release brought and this installation has never had.
import { get } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, button, h, notice } from "../../js/dom.js";
import { counted } from "../../js/words.js";
import { changeList, framed } from "./changes.js";
import { differences } from "./compare.js";
import * as drafts from "./draft.js";

const KEY = `heartloom defaults declined by ${$("#heading").dataset.username}`;
let offers = [];
let declined = "";
try {
  declined = localStorage.getItem(KEY);
} catch {
  // Without storage, the offer comes back with the page.
}

const signature = () => JSON.stringify(offers.map(({ after }) => after));

/** Call again when another version has become active. */
export async function loadOffers() {
  offers = (await get("/rulesets/new-defaults")).items;
}

/** The offers that the draft has not taken up. */
function remaining() {
  const changed = new Set(drafts.draftChanges().map(({ name }) => name));
  return offers.filter(({ name }) => !changed.has(name));
}

function choice(offer, index) {
  const { name, before, edited } = offer;
  const label = `${before ? "Update" : "Add"} ${name}`;
  return h(
    "div.stack.tight",
    field(label, `take ${index}`, { type: "checkbox", value: !edited }),
    edited && notice("This pattern was edited here. Updating it replaces those edits.", "medium"),
    framed(changeList(differences(before ? [before] : [], [offer.after]))),
  );
}

async function review(changed) {
  const listed = remaining();
  const chosen = await dialog({
    title: "New default patterns",
    wide: true,
    body: [
      h("p", "Those that you tick go into your draft. Nothing changes on the ward until you activate it."),
      listed.map(choice),
    ],
    action: "Add to draft",
    submit: (values) => listed.filter((_, index) => values[`take ${index}`]),
  });
  if (!chosen) return;
  const byName = new Map(drafts.draftPatterns().map((pattern) => [pattern.name, pattern]));
  for (const { name, after } of chosen) byName.set(name, after);
  drafts.begin(drafts.draft.base, [...byName.values()], drafts.draft.note || "Default patterns of this release");
  changed();
}

function decline(changed) {
  declined = signature();
  try {
    localStorage.setItem(KEY, declined);
  } catch {
    // As above.
  }
  changed();
}

/** `isWhole` resolves to whether the draft can be rebuilt, and `changed` redraws the page. */
export function offerNotice(isWhole, changed, { mayHide = true } = {}) {
  const count = remaining().length;
  if (!count || (mayHide && declined === signature())) return null;
  return h(
    "div.notice.row",
    { "data-key": "defaults" },
    h("span.grows", `This release has ${counted(count, "new or changed default pattern")}, not in use here.`),
    button("Review them…", async () => (await isWhole()) && review(changed), { class: "small" }),
    mayHide && button("Hide", () => decline(changed), { class: "small" }),
  );
}
