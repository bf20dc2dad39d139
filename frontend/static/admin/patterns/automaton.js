// A DFA as SVG. States stand in every other column and edge labels in those between. An edge that
// spans more columns holds a slot in each, so that no line passes through a state or a label.
import { h, svg } from "../../js/dom.js";
import { metrics } from "./wording.js";

const CHARACTER = 6.7;
const LINE = 15;
const COLUMN_GAP = 30;
const ROW_GAP = 6;
const MARGIN = 26;
const WRAP_AT = 18;
const LEAST_SCALE = 0.8;
let serial = 0;

function wrapped(text) {
  const lines = [""];
  for (const word of text.split(" ")) {
    if (lines.at(-1) && lines.at(-1).length + word.length >= WRAP_AT) lines.push("");
    lines.push(`${lines.pop()} ${word}`.trim());
  }
  return lines;
}

const box = (kind, column, lines, padding) => ({
  kind, column, lines, before: [],
  width: Math.max(0, ...lines.map((line) => line.length)) * CHARACTER + 2 * padding,
  height: lines.length * LINE + padding,
});

function metricLabel(metric) {
  const { label, unit } = metrics[metric];
  return unit ? `${label} (${unit})` : label;
}

function stateBox({ id, layer, metric, matches }, compact) {
  const padding = compact ? 10 : 14;
  if (!metric) return box(matches.length ? "match" : "miss", 2 * layer, [matches.join(", ") || "No match"], padding);
  return { ...box("state", 2 * layer, compact ? [`q${id}`] : wrapped(metricLabel(metric)), padding), reads: metricLabel(metric) };
}

/** The boxes, and for each edge those that it passes in order. */
function routed({ states, edges }, compact) {
  const boxes = states.map((state) => stateBox(state, compact));
  const isMiss = (edge) => boxes[edge.target].kind === "miss";
  const routes = edges.toSorted((a, b) => isMiss(a) - isMiss(b)).map((edge) => {
    const [source, target] = [boxes[edge.source], boxes[edge.target]];
    const label = box("label", source.column + 1, compact ? [edge.label] : [edge.label, ...wrapped(edge.meaning)], 4);
    const route = [source, { ...label, meaning: `${source.reads}: ${edge.meaning}` }];
    while (route.at(-1).column + 1 < target.column) route.push(box("slot", route.at(-1).column + 1, [], 0));
    route.push(target);
    route.slice(1).forEach((each, index) => each.before.push(route[index]));
    return route;
  });
  return { boxes: [...new Set([...boxes, ...routes.flat()])], routes };
}

/** Each box goes level with those that lead to it, or as little below as there is room. */
function place(boxes) {
  let x = MARGIN;
  for (const column of [...new Set(boxes.map((each) => each.column))].sort((a, b) => a - b)) {
    const own = boxes.filter((each) => each.column === column);
    for (const each of own) each.y = each.before.reduce((sum, other) => sum + other.y / each.before.length, 0);
    const width = Math.max(...own.map((each) => each.width));
    let free = -Infinity;
    for (const each of own.sort((a, b) => a.y - b.y)) {
      each.y = Math.max(each.y, free + each.height / 2);
      free = each.y + each.height / 2 + ROW_GAP;
      Object.assign(each, { x, columnWidth: width });
    }
    x += width + COLUMN_GAP;
  }
  const top = Math.min(...boxes.map((each) => each.y - each.height / 2)) - 2;
  const bottom = Math.max(...boxes.map((each) => each.y + each.height / 2)) + 2;
  return { top, width: Math.ceil(x - COLUMN_GAP + 2), height: Math.ceil(bottom - top) };
}

function pathOf([source, ...rest]) {
  let [x, y] = [source.x + source.columnWidth, source.y];
  let path = `M${source.x + source.width} ${y}H${x}`;
  for (const each of rest) {
    const middle = (x + each.x) / 2;
    path += `C${middle} ${y} ${middle - 4} ${each.y} ${each.x - 7} ${each.y}`;
    [x, y] = [each === rest.at(-1) ? each.x : each.x + each.columnWidth, each.y];
    path += `H${x}`;
  }
  return path;
}

function shapeOf({ kind, x, y, width, height, lines, columnWidth, meaning }) {
  const left = kind === "label" ? x + (columnWidth - width) / 2 : x;
  const frame = (inset) =>
    svg("rect", { x: left + inset, y: y - height / 2 + inset, width: width - 2 * inset, height: height - 2 * inset, rx: 14 - inset });
  const line = (text, index) => svg("text", { x: left + width / 2, y: y + (index - (lines.length - 1) / 2) * LINE }, text);
  return svg("g", { class: kind }, meaning && svg("title", meaning), frame(0), (kind === "match" || kind === "miss") && frame(3), lines.map(line));
}

/** Over each column of states, the metric that they read. */
function headings(boxes, bottom) {
  const columns = new Map(boxes.filter((each) => each.reads).map((each) => [each.column, each]));
  return [...columns.values()].flatMap(({ x, reads }) =>
    wrapped(reads).map((line, index, lines) => svg("text", { class: "heading", x, y: bottom - (lines.length - index) * LINE }, line)));
}

/** `compact` is for the DFAs of a whole table: states are numbered, and edges give only their symbols. */
export function drawing(automaton, compact = false) {
  const { boxes, routes } = routed(automaton, compact);
  const { top: first, width, height: body } = place(boxes);
  const above = compact ? 3.5 * LINE : 0;
  const [top, height] = [first - above, body + above];
  const id = `arrow-${++serial}`;
  const edge = (d, kind) => svg("path", { d, class: ["edge", kind], "marker-end": `url(#${id})` });
  const steps = routes.map((route) => `${route[1].meaning}, leads to ${route.at(-1).lines.join(" ")}`);
  return h("div.scrolls.automaton", { tabindex: 0 },
    svg("svg", {
      width, viewBox: `0 ${top} ${width} ${height}`, style: `min-width: ${LEAST_SCALE * width}px`,
      role: "img", "aria-label": `DFA of ${automaton.patterns.join(", ") || "a pattern that cannot match"}`,
    },
      svg("desc", steps.join(". ")),
      svg("marker", { id, viewBox: "0 0 8 8", refX: 8, refY: 4, markerWidth: 8, markerHeight: 8, markerUnits: "userSpaceOnUse", orient: "auto" },
        svg("path", { d: "M0 0L8 4L0 8z" })),
      compact && headings(boxes, first),
      edge(`M2 ${boxes[0].y}H${MARGIN}`),
      routes.map((route) => edge(pathOf(route), route.at(-1).kind === "miss" && "to-miss")),
      boxes.filter((each) => each.kind !== "slot").map(shapeOf)));
}
