// The alarm sound, and the button that says whether it can really be heard.
import { $, fill, h, icon } from "./dom.js";

const REPEAT_MS = 8000;
const HIGH_PRIORITY = { pitchHz: 880, onsetsS: [0, 0.2, 0.4, 0.8, 1, 2, 2.2, 2.4, 2.8, 3] };
const CONNECTION_LOST = { pitchHz: 440, onsetsS: [0, 0.3] };

const toggle = $("#sound");
// Nobody stands at a display to switch it on.
const usual = document.body.dataset.role === "display" ? "on" : "off";
export const wanted = () => (localStorage.getItem("sound") ?? usual) === "on";
let audio = null;
let tune = null;
let timer = null;

function play({ pitchHz, onsetsS }) {
  if (!wanted() || audio?.state !== "running") return;
  for (const onsetS of onsetsS) {
    const at = audio.currentTime + onsetS;
    const tone = new OscillatorNode(audio, { type: "triangle", frequency: pitchHz });
    const level = new GainNode(audio, { gain: 0 });
    level.gain.setTargetAtTime(0.4, at, 0.008).setTargetAtTime(0, at + 0.11, 0.01);
    tone.connect(level).connect(audio.destination);
    tone.start(at);
    tone.stop(at + 0.19);
  }
}

/** Repeats while a high-priority alarm calls, or while none could be shown. */
export function sound({ calling, lost }) {
  const next = calling ? HIGH_PRIORITY : lost ? CONNECTION_LOST : null;
  if (next === tune) return;
  tune = next;
  clearInterval(timer);
  if (!tune) return;
  play(tune);
  timer = setInterval(() => play(tune), REPEAT_MS);
}

// A browser may keep a page silent until it is touched, and the button must not then say "on".
function show() {
  if (wanted() && !audio) audio = Object.assign(new AudioContext(), { onstatechange: show });
  const blocked = wanted() && audio.state !== "running";
  const label = blocked ? "Tap to allow sound" : wanted() ? "Sound on" : "Sound off";
  toggle.ariaPressed = wanted() && !blocked;
  fill(toggle, icon(wanted() && !blocked ? "sound" : "muted"), h("span", { class: blocked ? "badge medium" : "wordy" }, label));
}

toggle.addEventListener("click", async (event) => {
  event.stopPropagation();
  localStorage.setItem("sound", toggle.ariaPressed === "true" ? "off" : "on");
  show();
  await audio?.resume();
  play(tune ?? { ...HIGH_PRIORITY, onsetsS: [0] });
});
addEventListener("click", () => audio?.resume());
addEventListener("keydown", (event) => event.target === toggle || audio?.resume());
addEventListener("storage", show);
show();
