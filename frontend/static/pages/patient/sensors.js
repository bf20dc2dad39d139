import { all } from "../../js/api.js";
import { $, badge, empty, facts, fill, h, update } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { axisStyle, colour, plot } from "../../js/plot.js";
import { path, patientId } from "./head.js";
import { period } from "./period.js";

const HEIGHT_PX = 260;
const view = period({ lengthS: 43_200, mostS: 86_400, onChange: () => refresh() });
let cards = [];
let outline = null;

/** Plotly knows no zones, so times go in as the viewer's wall clock, with one offset for all. */
function localised({ data, layout = {} }, { startS, endS }) {
  const offsetMs = -60_000 * new Date(endS * 1000).getTimezoneOffset();
  const wall = (ms) => (Array.isArray(ms) ? ms.map(wall) : typeof ms === "number" ? new Date(ms + offsetMs).toISOString().slice(0, -1) : ms);
  const isDate = (axis = "x") => layout[axis.replace("x", "xaxis")]?.type === "date";
  const moved = (item, keys) => ({ ...item, ...Object.fromEntries(keys.filter((key) => key in item).map((key) => [key, wall(item[key])])) });
  const placed = (items = [], keys) => items.map((item) => (isDate(item.xref) ? moved(item, keys) : item));
  const axes = new Set(["xaxis", "yaxis", ...Object.keys(layout).filter((key) => /^[xy]axis\d*$/.test(key))]);
  const styled = (axis = {}) => ({ ...axisStyle(), automargin: true, ...(axis.type === "date" ? moved(axis, ["range"]) : axis) });
  return {
    // A bar with a base is as long as its x.
    data: data.map((trace) => (isDate(trace.xaxis) ? moved(trace, trace.orientation === "h" && "base" in trace ? ["base"] : ["x", "x0"]) : trace)),
    layout: {
      height: HEIGHT_PX,
      margin: { l: 56, r: 16, t: 30, b: 36 },
      hoverlabel: { bgcolor: colour("surface"), font: { color: colour("text") } },
      // A zoom outlasts new data, but not a change of period.
      uirevision: view.current().live ? endS - startS : `${startS} ${endS}`,
      ...layout,
      ...Object.fromEntries([...axes].map((name) => [name, styled(layout[name])])),
      shapes: placed(layout.shapes, ["x0", "x1"]),
      annotations: placed(layout.annotations, ["x"]),
    },
  };
}

function card(panel) {
  const [summary, chart, caption] = [h("div"), h("div", { role: "img", "aria-label": panel.title }), h("p.muted.small")];
  const element = h("section.card", h("header", h("h3", panel.title)), h("div.padded.stack", summary, panel.figure && chart, caption));
  return { element, summary, caption, draw: panel.figure && plot(chart) };
}

const refresh = follow(async () => {
  const shown = await view.resolve();
  const views = await all(`${path}/views`, { start: shown.start, end: shown.end });
  if (outline !== (outline = JSON.stringify(views.map((each) => each.panels.map((panel) => [panel.title, !panel.figure]))))) {
    for (const chart of document.querySelectorAll(".js-plotly-plot")) Plotly.purge(chart);
    cards = views.map((each) => each.panels.map(card));
    fill($("#views"),
      views.map((each, index) => [h("h2.row", each.label, each.uploaded && badge("Uploaded")), h("div.panels", cards[index].map((made) => made.element))]),
      !views.length && h("div.card", empty("No sensor measured in this period", "“All data” goes to older data.")));
  }
  views.flatMap((each) => each.panels).forEach((panel, index) => {
    const { summary, caption, draw } = cards.flat()[index];
    update(summary, facts(panel.facts));
    summary.hidden = !panel.facts.length;
    Object.assign(caption, { textContent: panel.caption, hidden: !panel.caption });
    draw?.(() => localised(structuredClone(panel.figure), shown));
  });
}, { patientId, dataEveryS: 10 });
