// The frame of every signed-in page: banner, connection, calling alarms, theme and account.
import { post, Problem } from "./api.js";
import { dialog, field } from "./dialog.js";
import { $, $$, busy, fill, h, notice, toast } from "./dom.js";
import { shortcut, showShortcuts } from "./keys.js";
import { on, outOfDate, whyLost } from "./live.js";
import { sound, wanted } from "./sound.js";
import { clock, moment, now, zoneName } from "./time.js";
import { counted } from "./words.js";

const title = document.title;
const isDisplay = document.body.dataset.role === "display";
let status = null;
let lost = false;
let signedOut = false;
let said = "";

function warnings() {
  if (signedOut) return [];
  if (lost) {
    const since = status ? ` since ${moment(status.time)}` : "";
    const why = whyLost() && ` ${whyLost()}.`;
    return [[`No connection${since}.${why} This page is out of date and shows no new alarms. Trying again…`, "high solid"]];
  }
  const found = (status?.problems ?? []).map((problem) => [problem, "high solid"]);
  if (outOfDate()) found.push([`Part of this page is out of date. ${outOfDate()}. Trying again…`, "high solid"]);
  if (status?.failing_notifications) {
    const count = counted(status.failing_notifications, "notification");
    found.push([`${count} of open alarms could not be sent.`, "medium", !isDisplay && "/alarms?show=undelivered"]);
  }
  if (status?.set_aside) {
    const count = counted(status.set_aside, "delivery from a device was", "deliveries from devices were");
    const admin = document.body.dataset.role === "admin";
    found.push([`${count} set aside without analysis.${admin ? "" : " Tell an admin."}`, "medium", admin && "/admin/system"]);
  }
  return found;
}

function show() {
  const calling = signedOut ? [] : (status?.calling ?? []);
  const found = warnings();
  // Rewritten only on a change, or a screen reader would read it out every few seconds.
  if (said !== (said = JSON.stringify(found))) {
    fill($("#banner"), found.map(([text, tone, href]) => notice([text, " ", href && h("a", { href }, "See which")], tone)));
  }
  if (lost || status) {
    document.body.dataset.connection = lost ? "lost" : "live";
    $("#connection").textContent = signedOut ? "Signed out" : lost ? "Not connected" : `Live ${clock(now()).slice(0, 5)}`;
  }
  Object.assign($("#calling"), {
    hidden: !calling.length,
    href: isDisplay ? "/wall" : calling.length === 1 ? `/alarms/${calling[0]}` : "/alarms",
    textContent: `!!! ${counted(calling.length, "high alarm")}`,
  });
  if (!isDisplay) $("#open-count").textContent = status?.open_events || "";
  document.title = (signedOut ? "Not watching · " : lost ? "Not connected · " : calling.length ? `(${calling.length}) ` : "") + title;
  sound({ calling: calling.length > 0, lost });
}

on("status", (latest) => {
  // Signed in again in another tab, which also changed the token that forms send.
  if (signedOut) return location.reload();
  status = latest;
  show();
});
on("connection", (connected) => {
  lost = signedOut || !connected;
  show();
});

// The sign-in page is silent, so a page that someone may be listening to stays, and sounds.
addEventListener("signedout", () => {
  if (signedOut) return;
  const signIn = `/sign-in?${new URLSearchParams({ next: location.pathname + location.search })}`;
  if (!wanted() && !isDisplay) return location.assign(signIn);
  signedOut = lost = true;
  for (const open of $$("dialog[open]")) open.close();
  $("#main").hidden = true;
  $("#main").after(h("div.not-watching.high.solid", { role: "alert" },
    h("h1", "This page is no longer watching"),
    h("p", `Its sign-in ended at ${moment(now())}. It shows no patients and no alarms.`),
    isDisplay ? h("p", "Ask an admin for a new display link.") : h("a.button", { href: signIn }, "Sign in")));
  show();
});

addEventListener("unhandledrejection", (event) => {
  if (!(event.reason instanceof Problem)) return;
  event.preventDefault();
  if (!signedOut) toast(event.reason.message, "high");
});

$("#theme").addEventListener("click", () => {
  localStorage.setItem("theme", document.documentElement.dataset.theme === "dark" ? "light" : "dark");
  dispatchEvent(new Event("storage"));
});
$("#change-password")?.addEventListener("click", () =>
  dialog({
    title: "Change password",
    body: [
      field("Current password", "current", { type: "password", required: true, autocomplete: "current-password" }),
      field("New password", "new", {
        type: "password", required: true, minlength: 10, autocomplete: "new-password",
        hint: "Ten characters or more. Your other sign-ins will end.",
      }),
    ],
    submit: (values) => post("/me/password", values).then(() => toast("Password changed")),
  }));
$("#sign-out")?.addEventListener("click", busy(() => post("/sign-out").then(() => location.assign("/sign-in"))));
$("#shortcuts")?.addEventListener("click", showShortcuts);
shortcut("?", "Show these shortcuts", showShortcuts);
if (!isDisplay) {
  shortcut("w", "Go to the ward", () => location.assign("/"));
  shortcut("m", "Go to the wall", () => location.assign("/wall"));
  shortcut("l", "Go to the list of alarms", () => location.assign("/alarms"));
}
for (const element of $$("[data-zone]")) element.textContent = zoneName();
