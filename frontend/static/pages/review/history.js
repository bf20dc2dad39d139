// Who corrected what and when, and undoing it.
import { $, button, empty, h, toast, update } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { duration, moment, seconds } from "../../js/time.js";
import { episodeName } from "../../js/words.js";
import { choose, LABELS, me, state, undo, when } from "./state.js";
import { beatsIn } from "./tools.js";

const MOST_SHOWN = 500;

function inWords({ action, beat_count: count, label, kind, new_kind: newKind, start, end }) {
  const [as, length] = [LABELS[label]?.toLowerCase(), duration(seconds(end) - seconds(start))];
  const episode = kind && `${episodeName(kind)} of ${length}`;
  return {
    relabel: `${beatsIn(count)} relabelled ${as}`,
    add_beat: `${beatsIn(count)} added as ${as}`,
    delete: `${beatsIn(count)} deleted`,
    mark_artefact: `${length} marked as artefact`,
    confirm_episode: `${episode} confirmed`,
    reject_episode: `${episode} rejected`,
    retype_episode: `${episode} retyped as ${newKind && episodeName(newKind).toLowerCase()}`,
    add_episode: `${episode} added`,
  }[action];
}

async function takeBack(correction) {
  const undone = await undo(correction);
  if (undone) toast(`Undone: ${inWords(undone)}`);
}

const item = (each) =>
  h(
    "li",
    { "data-key": `${each.id} ${each.revision}` },
    h(each.undone_at ? "s" : "b", inWords(each)),
    h(
      "div.row.tight",
      h(
        "span.muted.small",
        `${each.made_by}, ${moment(each.made_at)}`,
        each.undone_at && `; undone by ${each.undone_by}, ${moment(each.undone_at)}`,
      ),
      button("Show", () => choose(null, seconds(each.start)), { class: "small push" }),
      !each.undone_at && button("Undo", () => takeBack(each), { class: "small", "aria-description": inWords(each) }),
    ),
  );

async function show() {
  const name = await me;
  const { corrections } = state;
  const last = corrections.find((each) => each.made_by === name && !each.undone_at);
  Object.assign($("#undo"), { disabled: !last, title: last ? `Undo: ${inWords(last)} (u)` : "" });
  const listed = h("ol.list", corrections.slice(0, MOST_SHOWN).map(item));
  update($("#corrections"), corrections.length ? listed : empty("No corrections yet"));
}

when("review", show);
$("#undo").addEventListener("click", () => takeBack());
shortcut("u", "Undo your last correction", () => takeBack());
