import { number } from "../js/words.js";

const UNITS = ["B", "kB", "MB", "GB", "TB"];

export function size(bytes) {
  const step = Math.min(UNITS.length - 1, Math.floor(Math.log10(Math.max(1, bytes)) / 3));
  return `${number(bytes / 1000 ** step)} ${UNITS[step]}`;
}
