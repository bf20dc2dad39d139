// Names, numbers and limits as a clinician reads them.
import { all } from "./api.js";

const EPISODES = {
  af: "Atrial fibrillation", vt: "Ventricular tachycardia", vf: "Ventricular fibrillation", svt: "Supraventricular tachycardia",
  ventricular_run: "Ventricular run", bigeminy: "Ventricular bigeminy", trigeminy: "Ventricular trigeminy", paced: "Paced rhythm",
};
const SHORT = { af: "AF", vt: "VT", vf: "VF", svt: "SVT", bigeminy: "Bigeminy", trigeminy: "Trigeminy", paced: "Paced" };
/** The gravest first. Each family is also the name of a colour. */
const FAMILIES = {
  arrest: ["vf", "asystole", "vt"],
  ventricular: ["ventricular_run", "bigeminy", "trigeminy"],
  atrial: ["af", "svt"],
  paced: ["paced"],
  finding: ["pause", "bradycardia", "tachycardia"],
};
const GRAVITY = Object.values(FAMILIES).flat();
export const COMPARISONS = { gt: "above", gte: "at least", lt: "below", lte: "at most", eq: "exactly" };

export const capital = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const plain = (name) => capital(name.replaceAll(/[_-]/g, " "));
export const episodeName = (kind) => EPISODES[kind] ?? plain(kind);
export const isFault = (kind) => /^(unreadable|artefact|.*_off)$/.test(kind);
export const shortName = (kind) => SHORT[kind] ?? episodeName(kind);
export const episodeTone = (kind) => (isFault(kind) ? "edge" : (Object.keys(FAMILIES).find((family) => FAMILIES[family].includes(kind)) ?? "finding"));
const rank = (kind) => (GRAVITY.includes(kind) ? GRAVITY.indexOf(kind) : GRAVITY.length + isFault(kind));
export const byGravity = (a, b) => rank(a) - rank(b) || a.localeCompare(b);
export const counted = (count, one, many = `${one}s`) => `${count} ${count === 1 ? one : many}`;

export function number(value, digits = Math.abs(value) < 10 ? 1 : 0) {
  return value.toLocaleString("en-GB", { maximumFractionDigits: digits });
}

export const amount = (value, unit) => `${number(value)} ${unit}`.trim();

function catalogue(path, key) {
  let loaded = null;
  return async () => (loaded ??= Object.fromEntries((await all(path)).map((item) => [item[key], item])));
}

export const loadMetrics = catalogue("/metrics", "name");
export const loadKinds = catalogue("/device-kinds", "kind");

/** "Heart rate at least 40 and below 60 /min; SDNN below 20 ms" */
export function limits(conditions, metrics) {
  const describe = ([name, bounds]) => {
    const given = Object.keys(COMPARISONS).filter((sign) => (bounds[sign] ?? null) !== null);
    const range = given.map((sign) => `${COMPARISONS[sign]} ${bounds[sign]}`).join(" and ");
    return `${metrics[name]?.label ?? name} ${range} ${metrics[name]?.unit ?? ""}`.trim();
  };
  return Object.entries(conditions ?? {}).map(describe).join("; ");
}
