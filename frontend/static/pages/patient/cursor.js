// What lies under the pointer on the timeline. A click or tap pins it, with the ways on from there.
import { alarmLink } from "../../js/alarms.js";
import { $, button, fill, h } from "../../js/dom.js";
import { addNote, signalAddress } from "../../js/patients.js";
import { dateTime } from "../../js/time.js";
import { MARGIN } from "../../js/tracks.js";
import { amount, number } from "../../js/words.js";
import { patientId } from "./head.js";

const REACH_PX = 6;
const LONG_WINDOW_S = 300;
const MOST_MARKS = 8;

/** The point whose step holds the time, or else the nearest within reach. */
function pointAt({ times_s: times, lows }, timeS, stepS, reachS) {
  const before = times.findLastIndex((each) => each <= timeS);
  if (before >= 0 && lows[before] !== null && timeS - times[before] < Math.max(stepS, LONG_WINDOW_S)) return before;
  return times.findIndex((each, index) => lows[index] !== null && Math.abs(each - timeS) <= reachS);
}

/** `shown()` gives {timeline, lanes, metrics}. */
export function cursor(chart, shown, refresh) {
  const [line, card] = [$("#cursor"), $("#readout")];
  let pinned = false;
  let downAt = null;

  function hide() {
    pinned = false;
    line.hidden = card.hidden = true;
  }

  function show(event) {
    const box = chart.getBoundingClientRect();
    const [x, plotPx] = [event.clientX - box.left, box.width - MARGIN.l - MARGIN.r];
    if (!shown() || x < MARGIN.l || x > MARGIN.l + plotPx) return hide();
    const { timeline, lanes, metrics } = shown();
    const perPxS = (timeline.end_s - timeline.start_s) / plotPx;
    const [timeS, reachS] = [timeline.start_s + (x - MARGIN.l) * perPxS, REACH_PX * perPxS];
    const marks = lanes.flatMap((lane) => lane.marks).filter((mark) => !mark.thread && mark.startS - reachS <= timeS && timeS <= mark.endS + reachS);
    const values = timeline.tracks.map((track) => {
      const i = pointAt(track, timeS, timeline.step_s, reachS);
      if (i < 0) return null;
      const { label, unit } = metrics[track.metric];
      const spread = [...new Set([number(track.lows[i]), number(track.highs[i])])].join("–");
      const reading = track.values[i] === null ? h("b", `${spread} ${unit}`) : [h("b", amount(track.values[i], unit)), spread.includes("–") && h("span.muted", ` (${spread})`)];
      return h("div.row", label, h("span.push", reading));
    });
    // A pixel can be hours wide: go to a brief episode itself, or to where signal is held.
    const brief = marks.find((mark) => mark.episode && mark.endS - mark.startS < 2 * reachS);
    const held = timeline.raw.find(([from, to]) => from - reachS <= timeS && timeS <= to + reachS);
    const signalS = brief ? brief.startS - 5 : held ? Math.max(held[0], Math.min(timeS, held[1] - 30)) : timeS;
    fill(card,
      h("b", dateTime(timeS)),
      values,
      timeline.gaps.some(([from, to]) => from <= timeS && timeS < to) && h("div.muted", "Nothing was received"),
      [...new Set(marks.map((mark) => mark.alarm ?? mark.text))].slice(0, MOST_MARKS).map((each) => h("div.mark", each.id ? alarmLink(each) : each)),
      pinned
        ? h("div.row.tight", h("a.button.small.primary", { href: signalAddress(patientId, signalS) }, "Open the signal"),
          button("Add a note here", () => addNote(patientId, timeS).then(hide).then(refresh), { class: "small" }))
        : h("div.muted", "Click for the signal, drag to zoom"));
    line.hidden = card.hidden = false;
    card.classList.toggle("pinned", pinned);
    line.style.left = `${x}px`;
    card.style.left = `${x + 14 + card.offsetWidth < box.width ? x + 14 : x - 14 - card.offsetWidth}px`;
    card.style.top = `${Math.max(0, Math.min(event.clientY - box.top - 20, box.height - card.offsetHeight))}px`;
  }

  chart.addEventListener("pointermove", (event) => pinned || (event.buttons ? hide() : show(event)));
  chart.addEventListener("pointerleave", () => pinned || hide());
  chart.addEventListener("pointerdown", (event) => (downAt = event.clientX));
  // On the window, because Plotly covers the page while a button is down.
  addEventListener("pointerup", (event) => {
    const clicked = downAt !== null && Math.abs(event.clientX - downAt) < REACH_PX;
    downAt = null;
    if (card.contains(event.target) || $("dialog[open]")) return;
    pinned = clicked;
    if (clicked) show(event);
    else hide();
  });
  addEventListener("keydown", (event) => event.key === "Escape" && hide());
  return { hide };
}
