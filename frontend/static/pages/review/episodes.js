// Episodes by kind, and the way from one to the next.
import { $, $$, badge, empty, fill, h, toast } from "../../js/dom.js";
import { duration, moment, seconds } from "../../js/time.js";
import { counted, episodeName, isFault, number } from "../../js/words.js";
import { choose, state, when } from "./state.js";
import { snippets, thumbnail } from "./thumbnails.js";

const FIRST_SHOWN = 5;
const MORE = 50;
const AROUND = { lengthS: 8, points: 400 };
const LEAD_IN_S = 2;
const SLOW_KINDS = ["bradycardia", "pause", "asystole"];
const shown = {};
const byRate = new Set();
let drawn = null;

export const lengthS = ({ start, end }) => seconds(end) - seconds(start);
const keyOf = ({ kind, start }) => `${kind} ${start}`;

export function describe(episode) {
  const beats = episode.beats > 2 && episode.beats < 200 && counted(episode.beats, "beat");
  const rate = episode.beats > 2 && episode.rate_bpm && `${number(episode.rate_bpm, 0)} /min`;
  return [duration(lengthS(episode)), beats, rate].filter(Boolean).join(", ");
}

/** A short one stands in the middle of the strip; a long one begins near its left. */
const chooseEpisode = (episode) => choose({ episode }, seconds(episode.start) + Math.min(lengthS(episode) / 2, 2));

const card = (episode) =>
  h(
    "button.pick",
    { "data-key": keyOf(episode), onclick: () => chooseEpisode(episode) },
    thumbnail(() => snippets(episode.device_id, [seconds(episode.start) - LEAD_IN_S], AROUND)),
    h(
      "span.words",
      h("b", describe(episode)),
      episode.status !== "found" && badge(episode.status === "added" ? "By a reviewer" : "Confirmed", "good"),
      h("span.muted", moment(episode.start)),
    ),
  );

function section([kind, own]) {
  const slow = SLOW_KINDS.includes(kind);
  const rate = (episode) => (episode.rate_bpm ? (slow ? -episode.rate_bpm : episode.rate_bpm) : -1000);
  const sorted = byRate.has(kind) ? own.toSorted((a, b) => rate(b) - rate(a)) : own;
  const count = shown[kind] ?? FIRST_SHOWN;
  const order = ({ target }) => {
    if (target.value) byRate.add(kind);
    else byRate.delete(kind);
    target.blur();
    show();
  };
  const more = () => {
    shown[kind] = count + MORE;
    show();
  };
  return [
    h(
      "div.heading",
      h("h3", episodeName(kind)),
      h("span.tally", number(own.length, 0)),
      own.length > 1 &&
        own.some((episode) => episode.beats > 2) &&
        h(
          "select.small.push",
          { "aria-label": `Order of ${episodeName(kind)}`, onchange: order },
          h("option", { value: "" }, "Longest first"),
          h("option", { value: "rate", selected: byRate.has(kind) }, slow ? "Slowest first" : "Fastest first"),
        ),
    ),
    h(
      "div.cards.wide",
      sorted.slice(0, count).map(card),
      own.length > count && h("button.small.quiet", { onclick: more }, `Show more (${own.length - count} left)`),
    ),
  ];
}

function show() {
  const { episodes } = state.review;
  const kinds = [...new Set(episodes.map((episode) => episode.kind))];
  const sections = kinds.map((kind) => section([kind, episodes.filter((episode) => episode.kind === kind)]));
  fill($("#episodes"), kinds.length ? sections : empty("No episodes were found", "Drag across the ECG to add one."));
  mark();
}

function mark() {
  const key = state.chosen?.episode && keyOf(state.chosen.episode);
  for (const each of $$("#episodes .pick")) each.ariaPressed = each.dataset.key === key;
}

/** In order of time, and past faults of the signal. */
export function stepEpisode(direction) {
  const inTime = state.review.episodes
    .filter((episode) => !isFault(episode.kind))
    .sort((a, b) => seconds(a.start) - seconds(b.start));
  const at = inTime.findIndex((episode) => state.chosen?.episode && keyOf(episode) === keyOf(state.chosen.episode));
  const next =
    at >= 0
      ? inTime[at + direction]
      : direction > 0
        ? inTime.find((episode) => seconds(episode.start) >= state.atS)
        : inTime.findLast((episode) => seconds(episode.start) < state.atS);
  if (next) chooseEpisode(next);
  else toast(`No ${direction > 0 ? "later" : "earlier"} episode`, "accent");
}

when("review", () => {
  if (drawn !== state.review.episodes) show();
  drawn = state.review.episodes;
});
when("chosen", mark);
