import { asked, remember } from "../js/address.js";
import { alarmTable, notificationTable, urgency } from "../js/alarms.js";
import { all, get } from "../js/api.js";
import { $, button, empty, h, onPress, press, update } from "../js/dom.js";
import { follow, on } from "../js/live.js";

const PAGE = 100;
const MOST = 10_000;
const priority = $("#priority");
let view = ["closed", "undelivered"].includes(asked("show")) ? asked("show") : "open";
let limit = PAGE;

const VIEWS = {
  async open() {
    const alarms = (await all("/alarms", { open: true, priority: priority.value })).sort((a, b) => urgency(b) - urgency(a));
    const whenEmpty = empty(`No open ${priority.value} alarms`, "An alarm is open while it is active or unacknowledged.");
    return [alarmTable(alarms.slice(0, limit), { refresh, whenEmpty }), alarms.length > limit];
  },
  async closed() {
    const page = await get("/alarms", { open: false, priority: priority.value, limit });
    const whenEmpty = empty(`No closed ${priority.value} alarms`, "An alarm closes when it has ended and been acknowledged.");
    return [alarmTable(page.items, { refresh, whenEmpty }), page.next];
  },
  async undelivered() {
    const page = await get("/notifications", { failing: true, limit });
    return [notificationTable(page.items, empty("No notification has failed")), page.next];
  },
};

function showMore() {
  limit = Math.min(MOST, 2 * limit);
  return refresh();
}

const refresh = follow(async () => {
  const wanted = view;
  priority.value ||= asked("priority") ?? "";
  const [list, more] = await VIEWS[wanted]();
  press($("#views"), wanted);
  priority.hidden = wanted === "undelivered";
  update($("#list"), h("div", { "data-key": wanted }, list), more && limit < MOST && h("div.empty", button("Show more", showMore)));
});

function choose(value) {
  [view, limit] = [value, PAGE];
  remember({ show: view !== "open" && view, priority: priority.value });
  refresh();
}

onPress($("#views"), choose);
priority.addEventListener("change", () => choose(view));
on("status", () => view === "undelivered" && refresh());
