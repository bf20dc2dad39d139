// Raw signal on ECG paper. One SVG unit is a millimetre, so squares stay square at any size, and
// a printed strip has its true scale.
import { h, svg } from "./dom.js";
import { clock, seconds } from "./time.js";
import { episodeName, isFault, number } from "./words.js";

export const LEFT_MM = 10;
export const TRACE_MM = 250;
const HEAD_MM = 5;
const FOOT_MM = 5;
const HALF_LABEL_MM = 4.5;
const LONGEST_INTERVAL_S = 30;

export const isEcg = (input) => input.name === "ecg";
export const holdsSamples = (signal) => signal.inputs.some((input) => input.samples[0].some((value) => value !== null));

const text = (x, y, kind, content) => svg("text", { x: x.toFixed(2), y, class: kind }, content);
const percentiles = (values, shares) => {
  const sorted = Float64Array.from(values.filter((value) => value !== null)).sort();
  return shares.map((share) => sorted[Math.floor(share * (sorted.length - 1))] ?? 0);
};

function grid(widthMm, heightMm, stepMm) {
  let d = "";
  for (let x = 0; x <= widthMm; x += stepMm) d += `M${x} 0V${heightMm}`;
  for (let y = 0; y <= heightMm; y += stepMm) d += `M0 ${y}H${widthMm}`;
  return svg("path", { d, class: stepMm === 1 ? "fine" : "bold" });
}

/** Every sample is drawn, and the pen lifts where one is missing. */
function pen(values, xOf, yOf) {
  const move = (value, i) => `${(values[i - 1] ?? null) === null ? "M" : "L"}${xOf(i).toFixed(2)} ${yOf(value).toFixed(2)}`;
  return svg("path", { class: "trace", d: values.map((value, i) => (value === null ? "" : move(value, i))).join("") });
}

function missingRuns(values) {
  const runs = [];
  values.forEach((value, i) => {
    if (value !== null) return;
    if (runs.at(-1)?.[1] === i) runs.at(-1)[1] += 1;
    else runs.push([i, i + 1]);
  });
  return runs;
}

function beatMarks(signal, fromS, toS, xOf) {
  const { sample_rate_hz: rateHz, samples } = signal.inputs[0];
  const faults = signal.episodes.filter((episode) => isFault(episode.kind));
  const zeroS = seconds(signal.start);
  // Across missing or unreadable signal, the time between two marks is no interval of the heart.
  const unbroken = (a, b) =>
    !samples[0].slice(Math.floor(a * rateHz), Math.ceil(b * rateHz)).includes(null) &&
    !faults.some((fault) => seconds(fault.start) < zeroS + b && zeroS + a < seconds(fault.end));
  return signal.beats_s.flatMap((beatS, i) => {
    const beforeS = signal.beats_s[i - 1] ?? -Infinity;
    const middleS = (beforeS + beatS) / 2;
    const kind = signal.beat_labels[i] ?? "N";
    // Cut off at the paper's edge, 1024 would read as 102.
    const labelMm = Math.min(xOf(middleS), xOf(toS) - HALF_LABEL_MM);
    const fits = labelMm - xOf(beforeS) > HALF_LABEL_MM && beatS - beforeS < LONGEST_INTERVAL_S;
    return [
      beatS >= fromS && beatS < toS && text(xOf(beatS), 3.6, ["beat", "SV/".includes(kind) && "ectopic", (signal.machine_labels?.[i] ?? kind) !== kind && "corrected"], kind),
      middleS >= fromS && middleS < toS && fits && unbroken(beforeS, beatS) &&
        text(labelMm, 3.6, "interval", Math.round(1000 * (beatS - beforeS))),
    ];
  });
}

function episodeBands(signal, fromS, toS, xOf, heightMm) {
  const zeroS = seconds(signal.start);
  let freeMm = LEFT_MM + 6;
  let bands = 0;
  let reachedMm = 0;
  return signal.episodes.map((episode) => {
    const [x, right] = [xOf(Math.max(fromS, seconds(episode.start) - zeroS)), xOf(Math.min(toS, seconds(episode.end) - zeroS))];
    if (right <= x) return null;
    const name = episodeName(episode.kind);
    bands = x < reachedMm ? (bands + 1) % 3 : 0;
    reachedMm = Math.max(reachedMm, right);
    const labelMm = Math.max(Math.min(x + 1, xOf(toS) - 1.5 * name.length), freeMm);
    freeMm = labelMm + 1.5 * name.length + 2;
    return svg("g", { class: ["episode", isFault(episode.kind) && "fault"] },
      svg("rect", { x, y: heightMm - 0.6 - 0.5 * bands, width: right - x, height: bands ? 0.35 : 0.6 }), text(labelMm, heightMm - 1.8, null, name));
  });
}

/** The ECG at its gain, in a row that grows to hold it; any other input scaled to its own range. */
function placement(input, values, whole, { mmPerMv, rowMm }) {
  const [low, high] = percentiles(isEcg(input) ? values : whole, [0, 1]);
  const room = (heightMm) => heightMm - HEAD_MM - FOOT_MM;
  if (!isEcg(input)) {
    const heightMm = input.channels.length > 4 ? 10 : 25;
    const inset = heightMm === 10 ? 1 : HEAD_MM;
    const mmPerUnit = (heightMm - 2 * inset) / (high - low || 1);
    return { heightMm, yOf: (value) => heightMm / 2 - (value - (low + high) / 2) * mmPerUnit, range: [low, high] };
  }
  const heightMm = Math.min(80, Math.max(rowMm, 5 * Math.ceil(((high - low) * mmPerMv + HEAD_MM + FOOT_MM) / 5)));
  const [median] = percentiles(values, [0.5]);
  const middle = (high - low) * mmPerMv <= room(heightMm) ? (low + high) / 2 : median;
  return { heightMm, yOf: (value) => heightMm / 2 - (value - middle) * mmPerMv };
}

function row(signal, input, channel, fromS, options) {
  const { mmPerS, mmPerMv, calibrated, traceMm } = options;
  const widthMm = LEFT_MM + traceMm;
  const toS = fromS + traceMm / mmPerS;
  const rateHz = input.sample_rate_hz;
  const first = Math.ceil(fromS * rateHz);
  const values = input.samples[channel].slice(first, Math.floor(toS * rateHz) + 1);
  const xOf = (timeS) => LEFT_MM + (timeS - fromS) * mmPerS;
  const xOfSample = (i) => xOf((first + i) / rateHz);
  const { heightMm, yOf, range } = placement(input, values, input.samples[channel], { ...options, rowMm: input.rowMm ?? options.rowMm });
  const leading = input === signal.inputs[0] && channel === 0;
  const lead = leading && signal.leads?.length > 1 ? `${signal.leads.find((each) => each.analysed).name}, analysed` : input.lead;
  const name = lead ? `Lead ${lead}` : input.channels.length > 1 ? `${input.label} ${input.channels[channel]}` : input.label;
  const startS = seconds(signal.start) + fromS;
  const footMm = 5 * Math.round((heightMm + mmPerMv) / 10);
  const breaths = signal.inputs.length > 1 && input === signal.inputs[1] ? signal.breaths_s.filter((t) => t >= fromS && t < toS) : [];
  const gap = ([from, to]) => {
    const [x, width] = [xOfSample(from), Math.min(widthMm, xOfSample(to)) - xOfSample(from)];
    return svg("g", { class: "missing" }, svg("rect", { x, width, height: heightMm }), width > 25 && text(x + width / 2, heightMm / 2 + 1, null, "No signal held"));
  };
  return svg("svg", {
    viewBox: `0 0 ${widthMm} ${heightMm}`, style: `--width: ${widthMm}mm`, class: ["strip", !isEcg(input) && "other"], role: "group",
    "aria-label": `${name} from ${clock(startS)}`, "data-start-s": startS, "data-millivolts": isEcg(input) && calibrated,
  },
    isEcg(input) && grid(widthMm, heightMm, 1), grid(widthMm, heightMm, 5),
    missingRuns(values).map(gap),
    isEcg(input) && calibrated && svg("path", { class: "trace calibration", d: `M0 ${footMm}h2.5v${-mmPerMv}h${0.2 * Math.min(mmPerS, 25)}v${mmPerMv}h1.5` }),
    pen(values, xOfSample, yOf),
    leading && [beatMarks(signal, fromS, toS, xOf), episodeBands(signal, fromS, toS, xOf, heightMm), text(1, heightMm - 1.8, "time", clock(startS))],
    lead && text(1, leading ? 7.5 : 3.6, "lead", lead),
    breaths.map((breathS) => text(xOf(breathS), 3.6, "beat", "▾")),
    range && text(widthMm - 1, heightMm - 1.8, "channel", `${name}: ${number(range[0], 2)} to ${number(range[1], 2)} ${input.unit}`));
}

/** `rows` lines of paper from `startS`, each with every channel and every lead. */
export function paper(signal, { startS, rows = 1, mmPerS = 25, mmPerMv = 10, rowMm = 35, calibrated = true, traceMm = TRACE_MM }) {
  const options = { mmPerS, mmPerMv, rowMm, calibrated, traceMm };
  const others = (signal.leads ?? []).filter((lead) => !lead.analysed);
  const [first, ...rest] = signal.inputs;
  const inputs = [first, ...others.map((lead) => ({ ...first, lead: lead.name, samples: [lead.samples], rowMm: 15 })), ...rest];
  const line = (_, index) => {
    const fromS = startS - seconds(signal.start) + (index * traceMm) / mmPerS;
    return h("div.line", inputs.map((input) => input.channels.map((_, channel) => row(signal, input, channel, fromS, options))));
  };
  return h("div.paper", Array.from({ length: rows }, line));
}

export function scaleText(signal, { mmPerS = 25, mmPerMv = 10, calibrated = true } = {}) {
  const gain = !isEcg(signal.inputs[0]) ? "" : calibrated ? `, ${mmPerMv} mm/mV` : ", amplitude not calibrated";
  return `${mmPerS} mm/s${gain}, ${number(signal.inputs[0].sample_rate_hz, 2)} Hz`;
}

export const BEAT_KEY = "N normal, S early atrial, V ventricular, / paced, Q unsure; intervals in ms. The labels are automatic, unless underlined.";
