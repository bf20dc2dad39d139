// Beats grouped by label and shape, and the beats of the group that is open.
import { get } from "../../js/api.js";
import { $, $$, empty, fill, h, icon } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { clock } from "../../js/time.js";
import { number } from "../../js/words.js";
import { path } from "../patient/head.js";
import { choose, LABELS, labelClass, scope, state, timesOf, when } from "./state.js";
import { BEAT, snippets, thumbnail } from "./thumbnails.js";

const PAGE = 36;
let listed = [];
/** Where the last group that was chosen stood, as it leaves the list once it is relabelled. */
let following = [];
let open = null;

const beatSnippets = (group, timesS) =>
  snippets(
    group.device_id,
    timesS.map((timeS) => timeS - BEAT.beforeS),
    BEAT,
  );

/** The label that most of this shape has, if that disagrees on whether it is ventricular. */
function doubt({ label, same_shape: kin }) {
  const [usual] = Object.entries(kin).sort((a, b) => b[1] - a[1])[0] ?? [label];
  return (usual === "V") !== (label === "V") && usual !== "Q" ? usual : null;
}

function chooseGroup(group, adding) {
  const others = adding ? (state.chosen?.groups ?? []) : [];
  const had = others.some((each) => each.id === group.id);
  const groups = had ? others.filter((each) => each.id !== group.id) : [...others, group];
  following = listed.slice(listed.indexOf(group) + 1).map((each) => each.id);
  choose(groups.length ? { groups } : null, group.examples_s[0]);
  openGroup(group);
}

function card(group) {
  const usual = doubt(group);
  const timing = group.timing < 0.9 && group.timing && `Early by ${Math.round(100 * (1 - group.timing))} %`;
  return h(
    "button.pick.group",
    {
      class: labelClass(group.label),
      "data-key": group.id,
      onclick: (event) => chooseGroup(group, event.ctrlKey || event.metaKey || event.shiftKey),
    },
    thumbnail(() => beatSnippets(group, group.examples_s)),
    h(
      "span.words",
      h("b", `${number(group.count, 0)} ${group.label}`),
      h("span.muted", group.shape ? timing : "Mixed"),
      usual && h("span.doubt", `Shaped like ${usual}`),
    ),
  );
}

function showGroups() {
  const doubtfulFirst = state.groups.toSorted((a, b) => Boolean(doubt(b)) - Boolean(doubt(a)));
  const sections = Object.keys(LABELS).map((label) => [label, doubtfulFirst.filter((each) => each.label === label)]);
  listed = sections.flatMap(([, groups]) => groups);
  const section = ([label, groups]) =>
    groups.length > 0 && [
      h("div.heading", h("h3", LABELS[label]), h("span.tally", number(state.review.beats[label], 0))),
      h("div.cards", groups.map(card)),
    ];
  fill($("#shapes"), listed.length ? sections.map(section) : empty("No beats in this period"));
  const still = open && listed.find((group) => group.id === open.group.id);
  if (still) openGroup(still, open.first);
  else showMembers(null);
  mark();
}

async function openGroup(group, first = 0) {
  const mine = { group, first, timesS: [] };
  open = mine;
  mine.timesS = [...timesOf(await get(`${path}/review/beats`, { ...scope(), group: group.id }))];
  mine.first = Math.min(first, PAGE * Math.floor((mine.timesS.length - 1) / PAGE));
  if (open === mine) showMembers(mine.timesS.length ? mine : null);
}

function chooseMember(timeS, event) {
  const had = state.chosen?.beatsS ?? [];
  const { timesS } = open;
  let beatsS = [timeS];
  if (event.shiftKey && timesS.includes(had[0])) {
    const [from, to] = [timesS.indexOf(had[0]), timesS.indexOf(timeS)].sort((a, b) => a - b);
    beatsS = [...new Set([had[0], ...timesS.slice(from, to + 1)])];
  } else if (event.ctrlKey || event.metaKey) {
    beatsS = had.includes(timeS) ? had.filter((each) => each !== timeS) : [...had, timeS];
  }
  choose(beatsS.length ? { beatsS } : null, timeS);
}

function showMembers(shown) {
  open = shown;
  if (!open) return fill($("#members"));
  const { group, first, timesS } = open;
  const page = timesS.slice(first, first + PAGE);
  const member = (timeS, index) =>
    h(
      "button.pick",
      {
        class: labelClass(group.label),
        "data-key": timeS,
        "aria-label": `Beat at ${clock(timeS)}`,
        onclick: (event) => chooseMember(timeS, event),
      },
      thumbnail(async () => [(await beatSnippets(group, page))[index]]),
    );
  const turn = (name, side, to) =>
    h(
      "button.small",
      {
        "aria-label": name,
        "data-key": name,
        disabled: to < 0 || to >= timesS.length,
        onclick: () => showMembers({ ...open, first: to }),
      },
      icon(side),
    );
  fill(
    $("#members"),
    h(
      "div.row.tight",
      h("h3", `Beats ${number(first + 1, 0)} to ${number(first + page.length, 0)} of the group`),
      h("span.muted.small", "Click one to correct it alone; with Ctrl or Shift, several."),
      h("div.segments.push", turn("Earlier beats", "left", first - PAGE), turn("Later beats", "right", first + PAGE)),
      h("button.small", { "data-key": "hide", onclick: () => showMembers(null) }, "Hide"),
    ),
    h("div.cards", page.map(member)),
  );
  mark();
}

function mark() {
  const keys = new Set([
    ...(state.chosen?.groups ?? []).map((each) => each.id),
    ...(state.chosen?.beatsS ?? []).map(String),
  ]);
  for (const each of $$("#shapes .pick, #members .pick")) each.ariaPressed = keys.has(each.dataset.key);
  const { chosen } = state;
  const within = chosen?.groups || chosen?.beatsS?.some((timeS) => open?.timesS.includes(timeS));
  if (open && chosen && !within) showMembers(null);
}

function step(direction) {
  const at = listed.findIndex((group) => group.id === state.chosen?.groups?.at(-1).id);
  const after = listed.find((group) => group.id === following.find((id) => listed.some((each) => each.id === id)));
  const group = at >= 0 ? listed[at + direction] : (after ?? listed[0]);
  if (!group) return;
  $('#views [value="shapes"]').click();
  chooseGroup(group, false);
  $(`#shapes [data-key="${group.id}"]`).scrollIntoView({ block: "nearest" });
}

fill($("#shapes"), h("p.empty", "Sorting the beats by shape…"));
when("groups", showGroups);
when("chosen", mark);
shortcut("g", "Next group of beats", () => step(1));
shortcut("G", "Previous group of beats", () => step(-1));
