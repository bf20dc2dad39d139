// The list of versions, and one version with its changes and its backtest.
import { all, get } from "../../js/api.js";
import { badge, button, empty, facts, fill, h, notice } from "../../js/dom.js";
import { dateTime } from "../../js/time.js";
import { failure, latestOnly, listing, rowButton } from "../listing.js";
import { backtestCard } from "./backtest.js";
import { changeList, warningList } from "./changes.js";
import { differences } from "./compare.js";
import { sortedWarnings } from "./editor.js";

const MOST_COMPARABLE = 200;

const standing = (version) => (version.active ? badge("Active", "good") : version.last_activated_at ? badge("Was active") : badge("Never active", "accent"));

/** `page` is what the whole page offers: `active`, `link`, `activate`, `rollBack` and `edit`. */
export function versionList(page) {
  const into = h("div.card", h("p.empty", "Loading…"));
  const actions = (version) => [
    version.last_activated_at && !version.active && rowButton("Roll back", version, `To version ${version.id}`, () => page.rollBack(version.id)),
    page.link(version.id, "Open", { class: "button small", "aria-description": `Version ${version.id}` }),
  ];
  listing(into, {
    load: "/rulesets",
    limit: 25,
    whenEmpty: () => empty("No versions"),
    columns: [
      ["Version", (each) => page.link(each.id, `Version ${each.id}`, { class: "name" }), "nowrap"],
      ["State", standing, "nowrap"],
      ["Note", (each) => h("span.clamped", each.note), "wraps"],
      ["Patterns", (each) => each.pattern_count, "number roomy"],
      ["Saved", (each) => [dateTime(each.created_at), h("div.muted.small", each.created_by)], "nowrap"],
      ["Last activated", (each) => each.last_activated_at && dateTime(each.last_activated_at), "nowrap roomy"],
      ["Actions", actions, "actions"],
    ],
  }).refresh();
  return into;
}

function changesCard(version, others, active) {
  const usual = version.active ? (version.based_on ?? others.find((each) => each.id < version.id)?.id ?? others[0]?.id) : active.id;
  if (!usual) return null;
  const ids = [...new Set([usual, ...others.map((each) => each.id)])].sort((a, b) => b - a);
  const body = h("div", h("p.empty", "Loading…"));
  const against = h("select", { onchange: () => compare() },
    ids.map((id) => h("option", { value: id, selected: id === usual }, `version ${id}${id === active.id ? " (active)" : ""}`)));
  const compare = latestOnly(() => all(`/rulesets/${version.id}/diff`, { against: against.value }),
    (changes) => fill(body, changeList(changes)), (error) => fill(body, failure(error, compare)));
  compare();
  return h("section.card", { "aria-label": "Changes" }, h("header", h("h2", "Changes"), h("label.choice.push", "Compared with", against)), body);
}

export async function versionView(id, page) {
  const { active } = page;
  const [version, { items }] = await Promise.all([get(`/rulesets/${id}`), get("/rulesets", { limit: MOST_COMPARABLE })]);
  const fresh = !version.last_activated_at;
  const base = fresh && version.based_on && version.based_on !== active.id ? await get(`/rulesets/${version.based_on}`) : null;
  const behind = base && differences(base.patterns, active.patterns).length > 0;
  const main = version.active ? null
    : behind ? button(`Combine with version ${active.id}…`, () => page.edit(version, base), { class: "primary" })
    : fresh ? button("Activate…", () => page.activate(version, active), { class: "primary" })
    : button("Roll back to this version", () => page.rollBack(version.id), { class: "primary" });
  return [
    h("section.card",
      h("header", h("h2", `Version ${version.id}`), standing(version),
        h("span.row.tight.push", !behind && button("Edit", () => page.edit(version, active)), main)),
      h("div.padded.stack",
        version.note && h("p.prose", version.note),
        facts([
          ["Saved", `${dateTime(version.created_at)}, by ${version.created_by}`],
          ["Made from", version.based_on && page.link(version.based_on, `Version ${version.based_on}`)],
          ["Last activated", version.last_activated_at && dateTime(version.last_activated_at)],
          ["Patterns", version.pattern_count],
        ]),
        behind && notice(`Version ${active.id} by ${active.created_by} has become active since version ${base.id}, which this one was made from. Activating it would undo their changes, so combine the two.`, "medium"),
        warningList(sortedWarnings(version)))),
    changesCard(version, items.filter((each) => each.id !== version.id), active),
    !version.active && backtestCard(version, active.id),
  ];
}
