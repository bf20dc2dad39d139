import { asked, remember } from "../js/address.js";
import { extent, priorityBadge, remarks } from "../js/alarms.js";
import { get } from "../js/api.js";
import { $, badge, empty, fill, footPrinted, h, onPress, press } from "../js/dom.js";
import { began, events, isAnswered } from "../js/events.js";
import { byPlace, particulars } from "../js/identity.js";
import { teamChoice } from "../js/teams.js";
import { dateTime, duration, moment, seconds, zones } from "../js/time.js";
import { capital, counted } from "../js/words.js";

const MOST_LINES = 8;
let hours = asked("hours") === "12" ? 12 : 8;
let team = asked("team");
let turn = 0;

const line = (time, ...content) => h("li", h("span.when", moment(time)), h("div", content));

function alarmLine(event) {
  const lesser = (alarm) => alarm.title + (alarm.active && !event.active ? " (still active)" : "");
  const state = [
    event.active && h("b", "still active"),
    isAnswered(event) ? `acknowledged by ${event.acknowledged_by}` : h("b", "not acknowledged"),
    event.verdict !== null && `marked ${event.verdict}`,
    ...remarks(event).filter((remark) => remark !== "acknowledged"),
  ].filter(Boolean);
  return line(
    began(event),
    priorityBadge(event),
    " ",
    h("a", { href: `/alarms/${event.id}` }, event.title),
    event.episodes > 1 && `, ${event.episodes} episodes`,
    event.rest.length > 0 && `, with: ${event.rest.map(lesser).join("; ")}`,
    h(
      "div.muted.small",
      extent(event) && `${extent(event)} · `,
      state.map((each, index) => [index > 0 && " · ", each]),
    ),
  );
}

/** Every high or open alarm has a line. Of the others, those past the first few are counted. */
function alarmLines(alarms) {
  const all = events(alarms).sort((a, b) => b.urgency - a.urgency || seconds(began(b)) - seconds(began(a)));
  const listed = all.filter((event, index) => index < MOST_LINES || event.priority === "high" || event.urgency > 0);
  const counts = new Map();
  for (const { title } of all.filter((event) => !listed.includes(event)))
    counts.set(title, (counts.get(title) ?? 0) + 1);
  const rest = [...counts].map(([title, count]) => `${title} × ${count}`).join("; ");
  return [...listed.map(alarmLine), rest && h("li.muted", `Also: ${rest}`)].filter(Boolean);
}

const lengthS = (gap) => seconds(gap.end) - seconds(gap.start);

function gapLines(gaps) {
  const longest = gaps.toSorted((a, b) => lengthS(b) - lengthS(a)).slice(0, MOST_LINES);
  const total = duration(gaps.reduce((sum, gap) => sum + lengthS(gap), 0));
  const shown = gaps.length > longest.length ? `; the ${longest.length} longest are shown` : "";
  return [
    ...gaps
      .filter((gap) => longest.includes(gap))
      .map((gap) => line(gap.start, h("b", duration(lengthS(gap))), ` ${capital(gap.why)}`)),
    gaps.length > 1 && h("li.muted", `${total} in ${counted(gaps.length, "gap")}${shown}`),
  ].filter(Boolean);
}

const noteLine = (note) => line(note.time, h("span.prose", note.text), h("span.muted.small", ` ${note.author}`));
const part = (title, lines) => h("div", h("h3", title), lines.length ? h("ul.lines", lines) : h("p.muted", "None"));

const section = (patient) =>
  h(
    "section.card.handed-over",
    h(
      "header",
      h("h2", h("a.name", { href: `/patients/${patient.id}` }, patient.name)),
      h("span.muted", [particulars(patient), patient.indication].filter(Boolean).join(" · ")),
      patient.pacemaker && badge("Pacemaker"),
      patient.discharged_at && badge(`Discharged ${moment(patient.discharged_at)}`),
    ),
    h(
      "div.padded.parts",
      part("Alarms", alarmLines(patient.alarms)),
      part("Notes", patient.notes.map(noteLine)),
      part("Gaps in cover", gapLines(patient.gaps)),
    ),
  );

/** A document: it is made once, and does not change while it is read. */
async function load() {
  const mine = ++turn;
  remember({ hours: hours !== 8 && hours, team });
  press($("#hours"), hours);
  $("#print").disabled = true;
  const { start, end, patients } = await get("/handover", { hours, team_id: team });
  if (mine !== turn) return;
  $("#covers").textContent =
    `${counted(patients.length, "patient")}, ${dateTime(start)} to ${dateTime(end)}, ${zones(start, end)}`;
  footPrinted(`Hand-over: ${$("#covers").textContent}`);
  fill($("#patients"), patients.length ? patients.sort(byPlace).map(section) : empty("Nobody is on the ward"));
  $("#print").disabled = false;
}

onPress($("#hours"), (value) => {
  hours = Number(value);
  load();
});
teamChoice(
  $("#team"),
  (chosen) => {
    team = chosen;
    load();
  },
  team,
);
$("#print").addEventListener("click", () => print());
load();
