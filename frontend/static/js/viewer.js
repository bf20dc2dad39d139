// The viewer of raw signal, as templates/viewer.html lays it out.
import { all, get, post } from "./api.js";
import { calipers } from "./calipers.js";
import { $, button, empty, fill, h, notice, svg, update } from "./dom.js";
import { shortcut } from "./keys.js";
import { follow } from "./live.js";
import { BEAT_KEY, holdsSamples, isEcg, paper, scaleText, TRACE_MM } from "./paper.js";
import { addNote } from "./patients.js";
import { clock, day, iso, moment, now, seconds, typed, wallClock, zone } from "./time.js";
import { episodeName, isFault, loadKinds } from "./words.js";

const WINDOW_S = 300;
const AROUND_S = 900;
const CONTEXT_S = 10;
const ASK_AGAIN_MS = 3000;
// On a phone the paper is cut into more and shorter rows, or its squares could not be seen.
const narrow = matchMedia("screen and (max-width: 700px)");
const traceMm = () => (narrow.matches ? 100 : TRACE_MM);
const mostRows = () => (narrow.matches ? 6 : 3);

/** How much signal to show before an event: one row. */
export const leadInS = () => traceMm() / 25;

/** With no `startS` it follows the newest signal. `onMove(startS or null, deviceId)` tells of paging. */
export function viewer({ patientId, startS = null, deviceId = null, onMove = () => {} }) {
  const path = `/patients/${patientId}`;
  const [sheet, state, around] = [$("#sheet"), $("#signal-state"), $("#around")];
  const scale = () => ({ mmPerS: Number($("#speed").value), mmPerMv: Number($("#gain").value) });
  const rowS = () => traceMm() / scale().mmPerS;
  const measure = calipers(sheet, scale, (reading) => {
    $("#reading").textContent = reading;
    $("#calipers").ariaPressed = Boolean(reading);
  });
  let following = startS === null;
  let rows = mostRows();
  let drawn = null;
  let sources = null;
  let timer = null;
  let turn = 0;

  async function loadSources() {
    const [devices, uploads, kinds] = await Promise.all([all("/devices", { patient_id: patientId }), all(`${path}/uploads`), loadKinds()]);
    const name = (device) => [kinds[device.kind].label, device.label].filter(Boolean).join(": ");
    fill($("#source"), h("option", { value: "" }, "Any device"), devices.map((d) => h("option", { value: d.id, selected: d.id === deviceId }, name(d))));
    $("#source").hidden = devices.length < 2;
    return { devices, uploads, kinds };
  }

  async function load() {
    const mine = turn;
    sources ??= await loadSources();
    const extent = await get(`${path}/extent`);
    if (!extent.first && !extent.last_raw && !sources.devices.length) {
      const upload = h("a", { href: `${path}/files` }, "upload a recording");
      return fill(sheet, empty("No signal yet", "An admin can enrol a device for this patient, or you can ", upload, "."));
    }
    // The page that is being measured stays still.
    const stays = !following || (drawn && measure.inUse());
    const newestS = Math.floor(Math.min(now(), seconds(extent.last_raw ?? now())));
    // Of several rows, the last fills up while the others stand still.
    const fromS = stays ? startS : (rows > 1 ? rowS() * Math.ceil(newestS / rowS()) : newestS) - rows * rowS();
    const period = (marginS) => ({ start: iso(fromS - marginS), end: iso(fromS + mostRows() * rowS() + marginS) });
    const [signal, timeline, requests] = await Promise.all([
      get(`${path}/signal`, { ...period(CONTEXT_S), device_id: deviceId }),
      get(`${path}/timeline`, { ...period(AROUND_S), metric: "heart_rate", points: 200 }),
      all(`${path}/raw-requests`, period(0)),
    ]);
    if (mine !== turn) return;
    const wanted = signal.inputs.flatMap((input) => input.channels).length > 4 || signal.leads.length > 3 ? 1 : mostRows();
    if (rows !== (rows = wanted) && following) return load();
    startS = fromS;
    show(signal);
    showAround(timeline);
    showState(signal, requests, extent);
  }

  function show(signal) {
    const calibrated = sources.uploads.find((upload) => upload.device_id === signal.device_id)?.calibrated ?? true;
    const options = { startS, rows, ...scale(), calibrated, traceMm: traceMm() };
    $("#at").value = document.activeElement === $("#at") ? $("#at").value : wallClock(startS);
    $("#latest").ariaPressed = following;
    $("#gain").hidden = !isEcg(signal.inputs[0]) || !calibrated;
    $("#strip-caption").textContent = `${sources.kinds[signal.kind].label}, ${day(startS)}, ${clock(startS)} ${zone(startS)}. ${scaleText(signal, options)}.`;
    $("#strip-key").textContent = isEcg(signal.inputs[0]) ? BEAT_KEY : "Each channel is scaled to its own range. N marks a beat; intervals in ms.";
    if (drawn === (drawn = JSON.stringify([options, signal]))) return;
    measure.clear();
    fill(sheet, paper(signal, options));
  }

  function showAround({ start_s: fromS, end_s: toS, raw, episodes }) {
    const percent = (timeS) => (100 * (timeS - fromS)) / (toS - fromS);
    const bar = (kind, a, b, y, height, title) =>
      svg("rect", { class: kind, x: `${percent(a)}%`, width: `${Math.max(0.25, percent(b) - percent(a))}%`, y, height }, title && svg("title", title));
    const jump = (event) => {
      const box = event.currentTarget.getBoundingClientRect();
      go(fromS + ((event.clientX - box.left) / box.width) * (toS - fromS) - (rows * rowS()) / 2);
    };
    update(around,
      h("span", clock(fromS).slice(0, 5)),
      svg("svg", { "data-key": `${fromS} ${toS}`, onclick: jump, role: "img", "aria-label": "Where raw signal and episodes lie in the surrounding half hour" },
        raw.map(([a, b]) => bar("held", a, b, 13, 5, "Raw signal is held")),
        episodes.map((e) => bar(isFault(e.kind) ? "fault" : "episode", e.start_s, e.end_s, 4, 7, episodeName(e.kind))),
        bar("shown", startS, startS + rows * rowS(), 1, 20)),
      h("span", clock(toS).slice(0, 5)));
  }

  /** Says why signal is missing, and offers to ask the node for it. */
  function showState(signal, requests, extent) {
    clearTimeout(timer);
    const { sample_rate_hz: rateHz, samples } = signal.inputs[0];
    const device = sources.devices.find((each) => each.id === signal.device_id);
    // A node that streams is about to send the last few seconds anyway.
    const pastS = Math.min(rows * rowS(), now() - startS - (device?.mode === "full" ? 30 : 0));
    const page = samples[0].slice(CONTEXT_S * rateHz, (CONTEXT_S + Math.max(0, pastS)) * rateHz);
    const missing = page.filter((value) => value === null).length >= rateHz;
    const old = following && extent.last_raw && now() - seconds(extent.last_raw) > 60;
    const askable = !device?.uploaded && !device?.revoked;
    const waiting = requests.some((request) => request.state === "open");
    const refused = requests.findLast((request) => request.state === "declined" || request.state === "expired");
    const answer = refused && (refused.state === "expired" ? "The node did not answer." : `The node declined: ${refused.answer || "it no longer has this signal"}.`);
    const askButton = (label, from, to) => askable && button(label, () => ask(from, to), { class: "small", "data-key": `ask ${from}` });
    if (waiting && missing) {
      timer = setTimeout(refresh, ASK_AGAIN_MS);
      update(state, notice("The node has been asked for this signal. It will appear here when it arrives.", "accent"));
    } else if (missing) {
      const from = Math.floor(startS / WINDOW_S) * WINDOW_S;
      const lack = holdsSamples(signal) ? "Part of this signal is not held." : "No raw signal is held for this time.";
      update(state, h("div.notice.row", h("span", lack, " ", answer),
        askButton("Ask the node for it", from, Math.ceil((startS + rows * rowS()) / WINDOW_S) * WINDOW_S)));
    } else if (old) {
      update(state, h("div.notice.row", h("span", `This is not live: the newest raw signal ends at ${moment(extent.last_raw)}.`),
        askable && button("Ask the node for the last minute", askForLastMinute, { class: "small" })));
    } else update(state);
  }

  async function ask(fromS, toS) {
    const asked = await post(`${path}/raw-requests`, { start: iso(fromS), end: iso(toS), device_id: deviceId });
    await refresh();
    if (!asked.items.length) update(state, notice("The node has sent all that it measured at this time."));
  }

  async function askForLastMinute() {
    const toS = Math.floor(now());
    await post(`${path}/raw-requests`, { start: iso(toS - 60), end: iso(toS), device_id: deviceId });
    go(toS - rows * rowS());
  }

  function go(timeS) {
    following = timeS === null;
    if (!following) startS = Math.round(Math.min(timeS, now()));
    turn += 1;
    measure.clear();
    onMove(following ? null : startS, deviceId);
    refresh();
  }

  const refresh = follow(load, { patientId, dataEveryS: 2 });
  const page = (direction) => () => startS !== null && go(startS + direction * rows * rowS());
  const controls = [
    ["#earlier", "ArrowLeft", "Page back", page(-1)],
    ["#later", "ArrowRight", "Page on", page(1)],
    ["#latest", ".", "Follow the newest signal", () => go(null)],
    ["#calipers", "c", "Calipers; Tab chooses a leg and the arrows move it", measure.toggle],
    ["#note", "n", "Add a note at this time", () => addNote(patientId, startS)],
    ["#print", "p", "Print the strip", () => print()],
  ];
  for (const [selector, key, meaning, run] of controls) {
    $(selector).addEventListener("click", run);
    shortcut(key, meaning, run);
  }
  $("#at").addEventListener("change", ({ target }) => target.value && target.validity.valid && go(typed(target.value, startS ?? now())));
  $("#source").addEventListener("change", ({ target }) => {
    deviceId = target.value || null;
    go(following ? null : startS);
  });
  for (const selector of ["#gain", "#speed"]) $(selector).addEventListener("change", refresh);
  narrow.addEventListener("change", refresh);
  return { go };
}
