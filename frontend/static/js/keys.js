// Single-key shortcuts. They rest while a field has the focus or a dialog is open.
import { dialog, field } from "./dialog.js";
import { $, h, table } from "./dom.js";

const NAMES = { ArrowLeft: "←", ArrowRight: "→" };
const shortcuts = new Map();
// Speech input would set them off with every dictated word.
const off = () => localStorage.getItem("shortcuts") === "off";

export function shortcut(key, meaning, run) {
  shortcuts.set(key, { meaning, run });
}

export function showShortcuts() {
  const columns = [["Key", ([key]) => h("kbd", NAMES[key] ?? key)], ["Does", ([, { meaning }]) => meaning]];
  const choose = ({ target }) => localStorage.setItem("shortcuts", target.checked ? "on" : "off");
  const toggle = field("Use these keys", "on", { type: "checkbox", value: !off(), onchange: choose });
  return dialog({ title: "Keyboard shortcuts", body: [table(columns, [...shortcuts]), toggle] });
}

addEventListener("keydown", (event) => {
  const typing = event.target.closest?.("input, select, textarea");
  const modified = event.ctrlKey || event.metaKey || event.altKey;
  if (off() || typing || modified || event.defaultPrevented || $("dialog[open]") || !shortcuts.has(event.key)) return;
  event.preventDefault();
  shortcuts.get(event.key).run();
});
