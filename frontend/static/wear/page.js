// The wearer's page: pairs a strap by a code, relays it, and says plainly whether anyone can see it.
import { $ } from "../js/dom.js";
import { call, now } from "./gateway.js";
import { Outbox } from "./outbox.js";
import { Relay } from "./relay.js";
import { Standby } from "./standby.js";
import { chooseStrap, identify } from "./strap.js";
import { Trace } from "./trace.js";

const KEPT = "heartloom-strap";
const NEW_CODE = "?new-code";
const BACKLOG_S = 10;

/** Only what changes is written, or a screen reader would say it again each time. */
function say(selector, text, tone) {
  const element = $(selector);
  if (element.textContent !== (text ?? "")) element.textContent = text ?? "";
  if (tone) element.className = `notice ${tone}`;
  element.hidden = !text;
}

const clockTime = (date) => date.toLocaleTimeString([], { timeStyle: "short" });
const isDisconnected = (outbox, standby) => standby.disconnected || outbox.fault?.status === 401;
const length = (seconds) => (seconds < 120 ? `${Math.round(seconds)} s` : `${Math.round(seconds / 60)} min`);

function whyUnable() {
  if (!isSecureContext) {
    return "Browsers allow Bluetooth only on a secure address, one that starts with https. Ask your care team to serve Heartloom over TLS, and to set HEARTLOOM_PUBLIC_URL.";
  }
  if (!navigator.bluetooth) {
    return "This browser cannot use Bluetooth. Open this page in Chrome or Edge, on Android, Windows, macOS or ChromeOS. Safari and Firefox cannot do it, nor can Chrome on an iPhone or iPad. Your care team can relay the strap from a computer instead.";
  }
  return null;
}

/** Runs what the wearer asked for, and shows why if it fails. */
const acting = (work) => async (event) => {
  event.preventDefault();
  const control = event.submitter ?? event.currentTarget;
  control.disabled = true;
  say("#problem", null);
  try {
    await work();
  } catch (error) {
    const noStrap =
      "No strap was chosen. If yours was not listed, check that Bluetooth is on and that you are wearing it.";
    say("#problem", error.name === "NotFoundError" ? noStrap : error.message);
  } finally {
    control.disabled = false;
  }
};

/** `paired` is the device that this browser has already, if any. */
function askForCode(paired) {
  const form = $("#pair");
  form.elements.code.value = location.hash.slice(1);
  $("#resume").hidden = !paired;
  form.hidden = false;
  form.onsubmit = acting(async () => {
    const strap = await chooseStrap();
    try {
      // The strap is asked what it is first, so that the code is not spent on one that is not there.
      const offer = { code: form.elements.code.value, strap: await identify(strap), label: strap.name ?? "" };
      const answer = await call("POST", "/pairings/redeem", null, JSON.stringify(offer));
      const device = { ...answer, name: offer.label, code: offer.code };
      localStorage.setItem(KEPT, JSON.stringify(device));
      history.replaceState(null, "", location.pathname);
      form.hidden = true;
      await wear(device, strap);
    } catch (error) {
      strap.gatt.disconnect();
      throw error;
    }
  });
}

/** The one line that says whether the wearer is being watched, and its tone. */
function verdict(relay, outbox, standby) {
  if (isDisconnected(outbox, standby)) {
    return ["Not watched: your care team has disconnected this strap. Ask them for a new code.", "high"];
  }
  if (!standby.assigned) {
    return ["Not watched: the ward no longer has this strap as yours. Ask your care team for a new code.", "high"];
  }
  if (standby.until) {
    return [
      `On standby until ${clockTime(standby.until)}, or until the strap is back on. You can take it off now.`,
      "medium",
    ];
  }
  if (relay.link?.starting) return ["Not watched yet: the strap's first signal can take a minute.", "medium"];
  if (!relay.link?.receiving) return ["Not watched: no signal is coming from the strap.", "high"];
  if (outbox.fault) {
    const cause = outbox.fault.status ? "is not taking your signal. It" : "cannot be reached. Your signal";
    return [`Not watched: the server ${cause} is kept, and will be sent.`, "high"];
  }
  if (relay.rateOnly) {
    return [
      "Not watched: this device gives a rate, but not each heartbeat. A watch or an armband will not do. If it is a chest strap, wet and tighten it.",
      "high",
    ];
  }
  if (relay.contact === false) {
    return [
      "The strap finds no heartbeat. Wet its electrodes and tighten it. If you feel unwell, call for help.",
      "medium",
    ];
  }
  return ["Your signal is reaching your care team.", "good"];
}

function callState(calledAt, outbox, standby) {
  if (outbox.callWaiting) return ["Your call has not gone through yet. If you need help now, phone for it.", "high"];
  // The call of an unassigned device does alarm, but under no name or place.
  if (!standby.assigned)
    return ["The ward cannot tell that this call is yours. If you need help, phone for it.", "high"];
  return [`Your call of ${clockTime(calledAt)} has reached the ward's alarms.`, "good"];
}

function uploadState(outbox) {
  if (outbox.behindS < BACKLOG_S) return outbox.fault ? "Trying again" : "Up to date";
  return `${length(outbox.behindS)} to send${outbox.durable ? "" : "; do not close this page"}`;
}

async function wear(device, chosen) {
  const outbox = await Outbox.open(device);
  const trace = new Trace($("#trace"), $("#trace-caption"), device.kind === "ecg-shirt" ? device.sample_rate_hz : null);
  const relay = new Relay(device, outbox, trace);
  const standby = new Standby(device.token);
  await standby.follow();
  // Few browsers give a strap back after a reload without asking.
  const strap = chosen ?? (await navigator.bluetooth.getDevices?.())?.find((each) => each.name === device.name);
  if (strap) relay.listenTo(strap);
  let calledAt = outbox.callWaiting ? new Date() : null;

  function show() {
    const refused = isDisconnected(outbox, standby);
    const needsCode = refused || !standby.assigned;
    if (refused) relay.link?.stop();
    say("#verdict", ...verdict(relay, outbox, standby));
    say("#standby", needsCode ? null : standby.until ? "It is back on" : "I am taking it off");
    say("#link", (!refused && relay.link?.state) || "Not connected");
    say("#link-cause", !refused && relay.link?.cause ? `Last try: ${relay.link.cause}.` : null);
    say("#upload", refused ? "Disconnected" : uploadState(outbox));
    say("#bpm", String(relay.bpm ?? "–"));
    say("#battery", relay.batteryPercent === null ? "–" : `${relay.batteryPercent} %`);
    $("#reconnect").hidden = Boolean(relay.link) || needsCode;
    $("#new-code").hidden = !needsCode;
    if (calledAt) say("#called", ...callState(calledAt, outbox, standby));
  }

  $("#reconnect").onclick = acting(async () => relay.listenTo(await chooseStrap(device.name)));
  $("#new-code").onclick = () => location.assign(NEW_CODE);
  $("#standby").onclick = acting(() => standby.toggle());
  $("#call").onclick = () => {
    calledAt = new Date();
    outbox.add({ start: now(), button: true });
    outbox.send().then(show);
    show();
  };
  $("#forget").onclick = () => {
    const unsent =
      outbox.behindS > BACKLOG_S ? ` ${length(outbox.behindS)} of signal has not been sent, and will be lost.` : "";
    if (!confirm(`You will no longer be watched, and will need a new code to start again.${unsent}`)) return;
    relay.link?.stop();
    outbox.clear();
    localStorage.removeItem(KEPT);
    // Time for the strap to be told to stop.
    setTimeout(() => location.reload(), 500);
  };
  addEventListener("beforeunload", (event) => relay.link?.receiving && event.preventDefault());
  addEventListener("pagehide", () => relay.link?.stop());
  setInterval(() => outbox.behindS > 1.5 && outbox.send(), 1000);
  setInterval(show, 250);
  setInterval(() => document.hidden || trace.draw(now()), 50);
  keepAwake();
  say("#strap-name", device.name || "Strap");
  $("#unwatched").hidden = relay.wantsEcg;
  $("#worn").hidden = false;
  show();
}

/** A phone that locks its screen soon stops the page. The browser drops the lock whenever the page is hidden. */
function keepAwake() {
  const request = () => document.hidden || navigator.wakeLock?.request().catch(() => null);
  document.addEventListener("visibilitychange", request);
  request();
}

function start() {
  const unable = whyUnable();
  if (unable) return say("#problem", unable);
  // Held until the page closes: two pages would send each other's backlog, and fight over the strap.
  const elsewhere = setTimeout(
    say,
    2000,
    "#problem",
    "This page is open in another tab, and a browser relays only one strap. Use that tab, or close it to go on here.",
  );
  navigator.locks.request(KEPT, () => {
    clearTimeout(elsewhere);
    say("#problem", null);
    const device = JSON.parse(localStorage.getItem(KEPT));
    // The link that paired this strap may be opened again, from a message or the history.
    if (device && location.hash === `#${device.code}`) history.replaceState(null, "", location.pathname);
    if (device && !location.hash && location.search !== NEW_CODE) {
      wear(device).catch((error) => say("#problem", error.message));
    } else askForCode(device);
    return new Promise(() => {});
  });
}

// A new code's link, opened in this tab, changes only the fragment. So does going back to a page that was stopped.
addEventListener("hashchange", () => location.reload());
addEventListener("pageshow", (event) => event.persisted && location.reload());
start();
