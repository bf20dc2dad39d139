import { alarmTable } from "../../js/alarms.js";
import { all, get } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, empty, h, table, update } from "../../js/dom.js";
import { shortcut } from "../../js/keys.js";
import { follow } from "../../js/live.js";
import { addNote, periodAddress, signalAddress } from "../../js/patients.js";
import { plot } from "../../js/plot.js";
import { duration, moment, zones } from "../../js/time.js";
import { figure, lanesOf, ownFindings } from "../../js/tracks.js";
import { episodeName, isFault, loadMetrics, plain } from "../../js/words.js";
import { cursor } from "./cursor.js";
import { path, patientId } from "./head.js";
import { period } from "./period.js";

const LISTED = 30;
const chart = $("#chart");
const draw = plot(chart, { doubleClick: false, showAxisDragHandles: false });
const pointer = cursor(chart, () => shown, () => refresh());
const view = period({
  lengthS: 86_400,
  mostS: 400 * 86_400,
  fitted: true,
  onChange() {
    pointer.hide();
    refresh();
  },
});
let chosen = [];
let shown = null;
let drawn = null;

function listed(items, list) {
  const more = items.length > LISTED && h("p.padded.muted.small", `The latest ${LISTED} of ${items.length}. Zoom in for the others.`);
  return [list(items.slice(0, LISTED)), more];
}

function events(timeline, notes) {
  const marked = (mark, name, kind) => ({
    id: `${name} ${mark.start_s}`, name, kind, startS: mark.start_s,
    // Marks too close to draw apart come joined, and their span is then no episode's length.
    length: kind === "Episode" && mark.count > 1 ? `${mark.count} in ${duration(mark.end_s - mark.start_s)}` : duration(mark.end_s - mark.start_s),
  });
  const found = [
    ...timeline.episodes.filter((mark) => !isFault(mark.kind)).map((mark) => marked(mark, episodeName(mark.kind), "Episode")),
    ...ownFindings(timeline).map((mark) => marked(mark, plain(mark.kind), "Finding")),
    ...notes.map((note) => ({ id: note.id, name: note.text, kind: `Note by ${note.author}`, startS: Date.parse(note.time) / 1000 })),
  ].sort((a, b) => b.startS - a.startS);
  const columns = [
    ["Time", (each) => h("a", { href: signalAddress(patientId, each.startS - 5), title: "Open the signal" }, moment(each.startS)), "nowrap"],
    ["What", (each) => [h("span.prose", each.name), h("div.muted.small", each.kind)]],
    ["Length", (each) => each.length, "nowrap"],
  ];
  return listed(found, (rows) => table(columns, rows, empty("None in this period")));
}

const refresh = follow(async () => {
  const { start, end, startS, endS } = await view.resolve();
  const [timeline, alarms, notes, metrics] = await Promise.all([
    get(`${path}/timeline`, { start, end, metric: chosen }),
    all("/alarms", { patient_id: patientId, start, end }),
    all(`${path}/notes`, { start, end }),
    loadMetrics(),
  ]);
  shown = { timeline, metrics, lanes: lanesOf(timeline, alarms, notes) };
  update($("#no-data"), !timeline.tracks.length &&
    empty("Nothing was measured in this period", "“All data” goes to older data. A recording can be uploaded under ", h("a", { href: `${path}/files` }, "Files"), "."));
  update($("#alarms"), listed(alarms, (rows) => alarmTable(rows, { refresh, withPatient: false, whenEmpty: empty("None in this period") })));
  update($("#events"), events(timeline, notes));
  $("#zone").textContent = zones(startS, endS);
  $("#report").href = periodAddress(patientId, "/report", startS, endS);
  // Drawing in the middle of a drag would end it.
  if ($(".dragcover")) return;
  const first = drawn === null;
  if (drawn !== (drawn = JSON.stringify(shown))) await draw((width) => figure(shown, width));
  if (first) chart.on("plotly_relayout", (to) => "xaxis.range[0]" in to && view.go(to["xaxis.range[0]"], to["xaxis.range[1]"]));
}, { patientId, dataEveryS: 10 });

async function chooseTracks() {
  const metrics = Object.values(await loadMetrics());
  const value = chosen.length ? chosen : shown?.timeline.tracks.map((track) => track.metric);
  await dialog({
    title: "Tracks",
    wide: true,
    body: h("div.choices", field("Show these, where they were measured", "names", {
      type: "checkboxes", value, options: metrics.map((metric) => [metric.name, metric.label]), hint: "With none chosen, the usual tracks are shown.",
    })),
    action: "Show",
    submit: ({ names }) => (chosen = names),
  });
  refresh();
}

const note = () => addNote(patientId).then(refresh);
$("#tracks").addEventListener("click", chooseTracks);
$("#note").addEventListener("click", note);
shortcut("n", "Add a note", note);
