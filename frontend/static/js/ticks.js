// Marks for a time axis in Unix seconds. Plotly's own date axis knows no zones: on it, the hour
// that repeats when the clocks go back would be drawn over itself.
import { clock, day, offsetS, whichHour } from "./time.js";

const DAY_S = 86_400;
const STEPS_S = [10, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10_800, 21_600, 43_200, ...[1, 2, 7, 14, 28, 56].map((days) => days * DAY_S)];

export function ticks(startS, endS, most) {
  const stepS = STEPS_S.find((each) => (endS - startS) / each <= most) ?? STEPS_S.at(-1);
  // Every zone's offset is a whole number of quarter hours.
  const strideS = Math.min(stepS, 900);
  const tickvals = [];
  for (let timeS = Math.ceil(startS / strideS) * strideS; timeS <= endS; timeS += strideS) {
    if ((timeS + offsetS(timeS)) % stepS === 0) tickvals.push(timeS);
  }
  const date = (timeS) => day(timeS).replace(/ \d{4}$/, "");
  const ticktext = tickvals.map((timeS, index) => {
    if (stepS >= DAY_S) return date(timeS);
    const newDay = index === 0 || date(timeS) !== date(tickvals[index - 1]);
    const newOffset = index === 0 || whichHour(timeS) !== whichHour(tickvals[index - 1]);
    const below = [newDay && date(timeS), newOffset && whichHour(timeS)].filter(Boolean).join(" ");
    return clock(timeS).slice(0, stepS < 60 ? 8 : 5) + (below && `<br>${below}`);
  });
  return { tickvals, ticktext };
}
