// What can be said of whatever is chosen, as buttons and as keys.
import { dialog, field } from "../../js/dialog.js";
import { $, button, fill, h } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { RUNS, runLabelField } from "../../js/review.js";
import { clock, duration, iso, seconds } from "../../js/time.js";
import { episodeName, isFault, number } from "../../js/words.js";
import { describe } from "./episodes.js";
import { choose, correct, firstFrom, LABELS, scope, sourceAt, state, when } from "./state.js";

const LABEL_KEYS = { N: "n", S: "s", V: "v", "/": "p", Q: "q" };
const KINDS = "af vt ventricular_run svt vf pause asystole bradycardia tachycardia bigeminy trigeminy paced".split(" ");
const HINT = "Choose a group, an episode or a beat, or drag across the ECG.";

export const beatsIn = (count) => `${number(count, 0)} ${count === 1 ? "beat" : "beats"}`;

/** One tool for each label, and one that deletes. `change(given)` makes the correction. */
const beatTools = (change) => [
  ...Object.entries(LABEL_KEYS).map(([label, key]) => [key, LABELS[label], () => change({ action: "relabel", label })]),
  ["x", "Delete", () => change({ action: "delete" })],
];

function onBeats(beatsS, next) {
  const byDevice = new Map();
  for (const timeS of beatsS) {
    const { device_id: id } = sourceAt(timeS);
    if (!byDevice.has(id)) byDevice.set(id, []);
    byDevice.get(id).push(iso(timeS));
  }
  return beatTools((given) =>
    correct(
      [...byDevice].map(([device_id, beats]) => ({ ...given, device_id, beats })),
      given.label ? next : null,
    ),
  );
}

function forGroups({ groups }) {
  const count = groups.reduce((sum, group) => sum + group.count, 0);
  const what = groups.length > 1 ? `${groups.length} groups` : `This ${groups[0].label} group`;
  const change = (given) =>
    correct(groups.filter(({ label }) => label !== given.label).map(({ id }) => ({ ...given, ...scope(), group: id })));
  return [`${what}: ${beatsIn(count)}`, beatTools(change)];
}

const forBeats = ({ beatsS }) => [
  beatsS.length > 1 ? beatsIn(beatsS.length) : `The beat at ${clock(beatsS[0])}`,
  onBeats(beatsS, { beatsS }),
];

function forPoint({ pointS }) {
  const add = (label) =>
    correct([{ action: "add_beat", label, beats: [iso(pointS)], device_id: sourceAt(pointS).device_id }], {
      beatsS: [pointS],
    });
  return ["Add a beat here", Object.entries(LABEL_KEYS).map(([label, key]) => [key, LABELS[label], () => add(label)])];
}

const askKind = (title, action, kinds, submit) =>
  dialog({
    title,
    body: field("Kind", "kind", { type: "select", options: kinds.map((kind) => [kind, episodeName(kind)]) }),
    action,
    submit: ({ kind }) => submit(kind),
  });

function forStretch({ fromS, toS }) {
  const own = { start: iso(fromS), end: iso(toS), device_id: sourceAt((fromS + toS) / 2).device_id };
  const timesS = state.beats?.timesS ?? [];
  const beatsS = [...timesS.slice(firstFrom(timesS, fromS), firstFrom(timesS, toS))];
  const add = (kind) => correct([{ action: "add_episode", kind, ...own }]);
  return [
    `${duration(toS - fromS)}, ${beatsIn(beatsS.length)}`,
    [
      ["a", "Artefact", () => correct([{ action: "mark_artefact", ...own }])],
      ["t", "Episode…", () => askKind("Add an episode", "Add", KINDS, add)],
      ...(beatsS.length ? onBeats(beatsS, null) : []),
    ],
  ];
}

function forEpisode({ episode }) {
  const { kind, start, end, device_id } = episode;
  const title = `${episodeName(kind)}, ${describe(episode)}`;
  if (isFault(kind)) return [title, []];
  const decide = (action, more) => correct([{ action, kind, start, end, device_id, ...more }]);
  const rejectRun = () =>
    dialog({
      title: "Reject this episode",
      body: runLabelField(),
      action: "Reject",
      submit: ({ label }) => decide("reject_episode", { label }),
    });
  const retype = (chosen) => decide("retype_episode", { new_kind: chosen });
  const others = KINDS.filter((each) => each !== kind);
  // A little beyond its first and last beats, which lie on its very edges.
  const around = { start: iso(seconds(start) - 0.1), end: iso(seconds(end) + 0.1), device_id };
  return [
    title,
    [
      ["y", "Confirm", () => decide("confirm_episode")],
      ["r", "Reject", RUNS.includes(kind) ? rejectRun : () => decide("reject_episode")],
      ["t", "Retype…", () => askKind("Retype this episode", "Retype", others, retype)],
      ["a", "Artefact", () => correct([{ action: "mark_artefact", ...around }])],
    ],
  ];
}

/** A title, and [key, name, work] for each tool. */
function offered() {
  const { chosen } = state;
  if (!chosen) return [null, []];
  if (chosen.groups) return forGroups(chosen);
  if (chosen.beatsS) return forBeats(chosen);
  if (chosen.episode) return forEpisode(chosen);
  return chosen.pointS ? forPoint(chosen) : forStretch(chosen);
}

function show() {
  const [title, tools] = offered();
  const tool = ([key, name, work]) =>
    button([name, h("kbd", { "aria-hidden": true }, key)], work, {
      class: "small",
      "data-key": name,
      "aria-keyshortcuts": key,
    });
  fill($("#tools"), h(title ? "b" : "span.muted", { role: "status" }, title ?? HINT), tools.map(tool));
}

const MEANINGS = {
  ...Object.fromEntries(
    Object.entries(LABEL_KEYS).map(([label, key]) => [key, `Label as ${LABELS[label].toLowerCase()}`]),
  ),
  x: "Delete the chosen beats",
  a: "Mark as artefact",
  y: "Confirm the episode",
  r: "Reject the episode",
  t: "Retype the episode, or make one of the stretch",
};
for (const [key, meaning] of Object.entries(MEANINGS)) {
  shortcut(key, meaning, () => offered()[1].find(([each]) => each === key)?.[2]());
}
shortcut("Escape", "Choose nothing", () => choose(null));
when("chosen", show);
show();
