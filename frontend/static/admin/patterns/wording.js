// Patterns in plain words.
import { badge } from "../../js/dom.js";
import { duration } from "../../js/time.js";
import { capital, limits, loadMetrics } from "../../js/words.js";

export const metrics = await loadMetrics();
export const WINDOWS = { 10: "10 seconds", 300: "5 minutes" };
export const ACTIONS = {
  alarm: ["Raise an alarm", "Shown on the ward, and sent to the patient's contacts"],
  request_raw: ["Ask for raw signal", "The node sends the window's signal, unless it is held"],
  finding: ["Record a finding", "A mark on the timeline and in the report"],
  artifact: ["Mark an artifact", "Holds back the window's low and medium alarms"],
};
const SHORT_ACTIONS = { request_raw: "Raw", finding: "Finding", artifact: "Artifact" };
const SIGNS = { high: "!!!", medium: "!!", low: "!" };

export const conditions = (given) => limits(given, metrics);

export function persistence({ for_windows: needed, of_last: among, window_s: windowS }) {
  if (among > needed) return `In ${needed} of the last ${among} windows (${duration(among * windowS)})`;
  return needed === 1 ? "At once" : `For ${needed} windows running (${duration(needed * windowS)})`;
}

/** By field: its heading, and its value in words. */
export const PARTS = {
  description: ["Description", (pattern) => pattern.description || "None"],
  when: ["Matches when", (pattern) => conditions(pattern.when) || "Always"],
  window_s: ["Window", (pattern) => WINDOWS[pattern.window_s]],
  for_windows: ["Fires", persistence],
  actions: ["Actions", (pattern) => pattern.actions.map((action) => ACTIONS[action][0]).join("; ")],
  priority: ["Priority", (pattern) => capital(pattern.priority)],
  clear: ["Clears", (pattern) => conditions(pattern.clear) || "As soon as it does not match"],
};

export const effectBadges = ({ actions, priority }) =>
  actions.includes("alarm") ? badge(`${SIGNS[priority]} ${capital(priority)}`, [priority, "nowrap"])
    : actions.map((action) => badge(SHORT_ACTIONS[action], action === "finding" && action));
