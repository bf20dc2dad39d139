// The review of a recording or a period: its parts, and the ways of moving through it.
import { $, $$, onPress, press, toast } from "../../js/dom.js";
import { shortcut, showShortcuts } from "../../js/keys.js";
import { addStrip } from "../../js/reports.js";
import { episodeName } from "../../js/words.js";
import { patientId } from "../patient/head.js";
import "./arriving.js";
import { stepEpisode } from "./episodes.js";
import "./history.js";
import "./plots.js";
import "./shapes.js";
import { choose, firstFrom, sourceAt, state } from "./state.js";
import { measure, shown, turn } from "./strip.js";
import { reported } from "./summary.js";

const SAME_BEAT_S = 0.05;

function showView(name) {
  press($("#views"), name);
  for (const view of $$(".found")) view.hidden = view.id !== name;
}

/** To the next beat, or the last before, that has one of these labels. */
function stepBeat(direction, wanted, name) {
  if (!state.beats) return;
  const { timesS, labels } = state.beats;
  const fromS = state.chosen?.beatsS?.at(-1) ?? state.atS;
  let beat = firstFrom(timesS, fromS + direction * SAME_BEAT_S) - (direction < 0 ? 1 : 0);
  while (beat in timesS && !wanted.includes(labels[beat])) beat += direction;
  if (beat in timesS) choose({ beatsS: [timesS[beat]] }, timesS[beat]);
  else toast(`No ${direction > 0 ? "later" : "earlier"} ${name}`, "accent");
}

async function addToReport() {
  if (!shown.startS) return;
  const atS = Math.max(shown.startS, state.atS - 3.5);
  const caption = state.chosen?.episode && episodeName(state.chosen.episode.kind);
  await addStrip(patientId, await reported(), { atS, caption, deviceId: sourceAt(state.atS).device_id });
}

const controls = [
  ["#earlier", "ArrowLeft", "Page back", () => turn(-1)],
  ["#later", "ArrowRight", "Page on", () => turn(1)],
  ["#next-episode", "e", "Next episode", () => stepEpisode(1)],
  ["#previous-episode", "E", "Previous episode", () => stepEpisode(-1)],
  ["#next-ectopic", "b", "Next ectopic beat", () => stepBeat(1, "VS", "ectopic beat")],
  ["#previous-ectopic", "B", "Previous ectopic beat", () => stepBeat(-1, "VS", "ectopic beat")],
  [null, ".", "Next beat", () => stepBeat(1, "NSVQ/", "beat")],
  [null, ",", "Previous beat", () => stepBeat(-1, "NSVQ/", "beat")],
  ["#calipers", "c", "Calipers; Tab chooses a leg and the arrows move it", measure.toggle],
  ["#to-strips", "i", "Add this strip to the report", addToReport],
];
for (const [selector, key, meaning, run] of controls) {
  if (selector) $(selector).addEventListener("click", run);
  shortcut(key, meaning, () => state.review?.start && run());
}
$("#keys").addEventListener("click", showShortcuts);
onPress($("#views"), showView);
showView("shapes");
