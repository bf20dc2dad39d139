// Single-key shortcuts. They rest while a field has the focus or a dialog is open.
import { dialog } from "./dialog.js";
import { $, h, table } from "./dom.js";

const NAMES = { ArrowLeft: "←", ArrowRight: "→" };
const shortcuts = new Map();

export function shortcut(key, meaning, run) {
  shortcuts.set(key, { meaning, run });
}

export function showShortcuts() {
  const columns = [["Key", ([key]) => h("kbd", NAMES[key] ?? key)], ["Does", ([, { meaning }]) => meaning]];
  return dialog({ title: "Keyboard shortcuts", body: table(columns, [...shortcuts]) });
}

addEventListener("keydown", (event) => {
  const typing = event.target.closest?.("input, select, textarea");
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  if (typing || modified || event.defaultPrevented || $("dialog[open]") || !shortcuts.has(event.key)) return;
  event.preventDefault();
  shortcuts.get(event.key).run();
});
