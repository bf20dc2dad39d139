// The timeline's figure: lanes of marks above one track for each metric, on one time axis.
import { axisStyle, colour, label } from "./plot.js";
import { ticks } from "./ticks.js";
import { now, seconds } from "./time.js";
import { byGravity, episodeName, episodeTone, plain, shortName } from "./words.js";

export const MARGIN = { l: 150, r: 16, t: 26, b: 40 };
const LANE_PX = 20;
const GAP_PX = 18;
const LEAST_MARK_PX = 5;
const LONGEST_NAME = 22;

/** Findings, without those that only repeat an episode of their name: the pattern "bigeminy" finds bigeminy. */
export function ownFindings({ findings, episodes }) {
  return findings.filter((finding) => {
    const kind = finding.kind.replaceAll("-", "_");
    return !episodes.some((episode) => episode.kind === kind && episode.start_s <= finding.end_s && finding.start_s <= episode.end_s);
  });
}

/** Each lane is {name, marks}, and each mark {startS, endS, tone, text} with its `alarm` or `episode`. */
export function lanesOf(timeline, alarms, notes) {
  const byKind = (marks, describe) =>
    [...new Set(marks.map((mark) => mark.kind))].sort(byGravity).map((kind) => {
      const { name, tone, text = name } = describe(kind);
      const own = marks.filter((mark) => mark.kind === kind);
      return { name, marks: own.map((mark) => ({ startS: mark.start_s, endS: mark.end_s, tone, text, episode: mark })) };
    });
  const spans = (name, tone, text, runs) => ({ name, marks: runs.map(([startS, endS]) => ({ startS, endS, tone, text, px: 5 })) });
  // An alarm that recurred was not active all the while: a thread joins its first and latest episodes.
  const alarmMarks = (alarm) => {
    const [onsetS, sinceS, own] = [seconds(alarm.onset), seconds(alarm.since), { tone: `${alarm.priority}-solid`, alarm }];
    const latest = { ...own, startS: alarm.episodes > 1 ? sinceS : onsetS, endS: alarm.active ? now() : seconds(alarm.ended_at) };
    return alarm.episodes > 1 ? [{ ...own, startS: onsetS, endS: onsetS }, { ...own, startS: onsetS, endS: sinceS, px: 2, thread: true }, latest] : [latest];
  };
  // A lane for each priority: no alarm hides a higher one, and the priority is written out.
  const alarmLane = (priority) => ({ name: `${plain(priority)} alarms`, marks: alarms.filter((a) => a.priority === priority).flatMap(alarmMarks) });
  const noteMark = (note) => ({ startS: seconds(note.time), endS: seconds(note.time), tone: "good", text: `${note.author}: ${note.text}` });
  return [
    ...["high", "medium", "low"].map(alarmLane),
    ...byKind(timeline.episodes, (kind) => ({ name: episodeName(kind).length > LONGEST_NAME ? shortName(kind) : episodeName(kind), text: episodeName(kind), tone: episodeTone(kind) })),
    ...byKind(ownFindings(timeline), (kind) => ({ name: plain(kind), tone: "text", text: `Finding: ${kind}` })),
    ...byKind(timeline.no_hrv, (kind) => ({ name: `No HRV: ${shortName(kind)}`, tone: "edge", text: `${episodeName(kind)}: HRV is not measured` })),
    { name: "Notes", marks: notes.map(noteMark) },
    spans("Artifact", "edge", "Marked as artifact", timeline.artifacts),
    spans("Raw signal", "accent", "Raw signal is held", timeline.raw),
  ].filter((lane) => lane.marks.length || lane.name === "Raw signal");
}

function laneTraces(lanes, leastS) {
  const byStyle = {};
  lanes.forEach((lane, row) => {
    for (const { startS, endS, tone, px = 11 } of lane.marks) {
      const growS = Math.max(0, leastS - (endS - startS)) / 2;
      const { x, y } = (byStyle[`${tone} ${px}`] ??= { x: [], y: [], mode: "lines", line: { color: colour(tone), width: px } });
      x.push(startS - growS, endS + growS, null);
      y.push(row, row, null);
    }
  });
  // An axis is drawn only if a trace uses it.
  return [{ x: [], y: [] }, { x: [], y: [], xaxis: "x2" }, ...Object.values(byStyle)];
}

/** The runs of a column between its gaps, as lists of indices. */
function runs(column) {
  const found = [[]];
  column.forEach((value, index) => (value === null ? found.push([]) : found.at(-1).push(index)));
  return found.filter((run) => run.length);
}

function trackTraces(track, yaxis) {
  const { times_s: x, values, lows, highs, metric } = track;
  const pieces = runs(lows);
  const outline = (forth, back) => pieces.flatMap((run) => [...run.map((i) => forth[i]), ...run.toReversed().map((i) => back[i]), null]);
  // A line needs two points. A short burst of signal has extremes, but no five-minute mean.
  const alone = (column) => runs(column).filter((run) => run.length === 1).flat();
  const dots = [
    ...alone(values).map((i) => [x[i], values[i]]),
    ...alone(lows).filter((i) => values[i] === null).flatMap((i) => [[x[i], lows[i]], [x[i], highs[i]]]),
  ];
  const [color, faint] = [colour("accent"), `${colour("accent")}38`];
  return [
    { x: outline(x, x), y: outline(highs, lows), yaxis, mode: "lines", fill: "toself", fillcolor: faint, line: { color: faint, width: 1.5, simplify: false } },
    { x, y: values, yaxis, mode: "lines", line: { color, width: 1.5 }, meta: metric },
    { x: dots.map((dot) => dot[0]), y: dots.map((dot) => dot[1]), yaxis, mode: "markers", marker: { color, size: 4 } },
  ];
}

/** Small changes must not fill a track's height, or every steady patient would look unstable. */
function range(track, metric) {
  if (metric.unit === "%") return [-6, 106];
  const [low, high] = [Math.min(...track.lows.filter(Number.isFinite)), Math.max(...track.highs.filter(Number.isFinite))];
  const half = 0.56 * Math.max(high - low, 0.04 * (metric.high - metric.low));
  const bottom = Math.max((low + high) / 2 - half, low < 0 ? -Infinity : -0.08 * half);
  return [bottom, bottom + 2 * half];
}

export function figure({ timeline, lanes, metrics, trackPx = 96 }, width) {
  const { start_s: startS, end_s: endS, tracks } = timeline;
  const heights = [LANE_PX * lanes.length, ...tracks.map((track) => (track.metric === "heart_rate" ? 1.5 : 1) * trackPx)];
  const totalPx = heights.reduce((sum, each) => sum + each + GAP_PX, -GAP_PX);
  let topPx = 0;
  const domains = heights.map((heightPx) => {
    const domain = [Math.max(0, 1 - (topPx + heightPx) / totalPx), 1 - topPx / totalPx];
    topPx += heightPx + GAP_PX;
    return domain;
  });
  const plotPx = width - MARGIN.l - MARGIN.r;
  const gaps = timeline.gaps.map(([from, to]) => `M${from},0H${to}V1H${from}Z`).join("");
  const shortened = (name) => label(name.length > LONGEST_NAME ? `${name.slice(0, LONGEST_NAME - 1)}…` : name);
  const times = { ...axisStyle(), ...ticks(startS, endS, plotPx / 80), type: "linear", range: [startS, endS], anchor: "free", tickangle: 0 };
  const layout = {
    height: totalPx + MARGIN.t + MARGIN.b, margin: { ...MARGIN, pad: 4, autoexpand: false }, showlegend: false, hovermode: false, dragmode: "zoom",
    xaxis: { ...times, position: 0 },
    // The lower axis is often below the fold.
    xaxis2: { ...times, ticktext: times.ticktext.map((text) => text.split("<br>")[0]), position: 1, side: "top", overlaying: "x", fixedrange: true, showgrid: false },
    yaxis: {
      ...axisStyle(), domain: domains[0], range: [lanes.length - 0.5, -0.5], fixedrange: true,
      tickvals: lanes.map((_, row) => row), ticktext: lanes.map((lane) => shortened(lane.name)),
    },
    shapes: gaps ? [{ type: "path", path: gaps, yref: "paper", fillcolor: colour("edge"), opacity: 0.25, line: { width: 0 }, layer: "below" }] : [],
    annotations: [],
  };
  const data = laneTraces(lanes, ((endS - startS) / plotPx) * LEAST_MARK_PX);
  tracks.forEach((track, index) => {
    const [metric, domain] = [metrics[track.metric], domains[index + 1]];
    layout[`yaxis${index + 2}`] = { ...axisStyle(), domain, range: range(track, metric), fixedrange: true, nticks: heights[index + 1] < 90 ? 4 : 5 };
    layout.annotations.push({
      text: `<b>${label(metric.label).replace(/^(?=.{15})(.*) /, "$1<br>")}</b><br>${label(metric.unit)}`, font: { color: colour("text") },
      xref: "paper", x: 0, xanchor: "left", xshift: 12 - MARGIN.l, yref: "paper", y: domain[1], yanchor: "top", align: "left", showarrow: false,
    });
    data.push(...trackTraces(track, `y${index + 2}`));
  });
  return { data, layout };
}
