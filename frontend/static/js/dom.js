// Elements are built from nodes and text, never from markup: a name can only ever be text.

export const $ = (selector, root = document) => root.querySelector(selector);
export const $$ = (selector, root = document) => [...root.querySelectorAll(selector)];

const present = (child) => child !== null && child !== undefined && child !== false && child !== "";
const nodes = (children) => children.flat(Infinity).filter(present);

function build(element, [attributes, ...children]) {
  if (attributes?.constructor !== Object) [attributes, children] = [{}, [attributes, children]];
  for (const [name, value] of Object.entries(attributes)) {
    if (name.startsWith("on")) element.addEventListener(name.slice(2), value);
    else if (name.startsWith("aria-") && typeof value === "boolean") element.setAttribute(name, value);
    else if (name === "class" && present(value)) element.classList.add(...nodes([value]).join(" ").split(" ").filter(present));
    else if (value === "" || present(value)) element.setAttribute(name, value === true ? "" : value);
  }
  element.append(...nodes(children));
  return element;
}

/** h("a.badge.high", {href, onclick}, "text", child). Attributes are optional; null and false are skipped. */
export function h(selector, ...rest) {
  const [tag, ...classes] = selector.split(".");
  const element = document.createElement(tag);
  if (classes.length) element.classList.add(...classes);
  return build(element, rest);
}

export const svg = (tag, ...rest) => build(document.createElementNS("http://www.w3.org/2000/svg", tag), rest);

/** Puts the text at the foot of every printed sheet, so that a loose one can be placed. */
export const footPrinted = (text) =>
  document.documentElement.style.setProperty("--printed-for", `"${CSS.escape(text.replaceAll(/\s+/g, " "))}"`);

export const icon = (name) =>
  svg("svg", { class: "icon", "aria-hidden": true }, svg("use", { href: `/static/icons.svg#${name}` }));

/** Replaces the children. The focus returns to the new element with the same `data-key` or `href`. */
export function fill(parent, ...children) {
  keepingFocus(parent, () => parent.replaceChildren(...nodes(children)));
  return parent;
}

/**
 * As `fill`, for live content: it changes only what differs, so that a click, a selection and the
 * focus survive. An element stays while its `data-key` does; put in it all that its handlers hold.
 */
export function update(parent, ...children) {
  keepingFocus(parent, () => merge(parent, h("div", children)));
}

function merge(parent, model) {
  const keyed = new Map([...parent.children].map((child) => [child.dataset.key, child]));
  const wanted = [...model.childNodes].map((node, index) => {
    const key = node.dataset?.key;
    const old = key ? keyed.get(key) : parent.childNodes[index];
    // The button that opened a dialog must still be there to take the focus back.
    if (old?.isEqualNode(node) || (key && old?.ariaBusy && $("dialog[open]"))) return old;
    if (!old?.cloneNode().isEqualNode(node.cloneNode())) return node;
    merge(old, node);
    return old;
  });
  const kept = new Set(wanted);
  for (const child of [...parent.childNodes]) if (!kept.has(child)) child.remove();
  wanted.forEach((node, index) => {
    if (parent.childNodes[index] !== node) parent.insertBefore(node, parent.childNodes[index] ?? null);
  });
}

function keepingFocus(parent, change) {
  const keyOf = (element) => element.dataset.key ?? element.getAttribute("href");
  const focused = document.activeElement;
  if (!parent.contains(focused)) return change();
  const keys = [keyOf(focused), focused.closest("tr, li")?.dataset.key].filter(Boolean);
  change();
  if (document.activeElement === focused) return;
  const candidates = $$("[data-key], a[href]", parent);
  const [same, row] = keys.map((key) => candidates.find((each) => keyOf(each) === key));
  // A button that has done its work is gone; the focus then stays in its row.
  const next = focused.isConnected ? focused : (same ?? row);
  (next?.matches("tr, li") ? $("a, button", next) : next)?.focus({ preventScroll: true });
}

export const badge = (text, tone) => h("span.badge", { class: tone }, text);
export const notice = (text, tone) => h("p.notice", { class: tone }, text);
export const empty = (title, ...advice) => h("div.empty", h("strong", title), advice);

/** A list of [label, value]; a pair with no value is left out. */
export const facts = (pairs) =>
  h("dl.facts", pairs.filter(([, value]) => present(value)).map(([label, value]) => h("div", h("dt", label), h("dd", value))));

/** Columns are [heading, row => content, class]. A column of class "actions" hides its heading. */
export function table(columns, rows, whenEmpty = empty("Nothing here")) {
  if (!rows.length) return whenEmpty;
  const heading = ([label, , kind]) => h("th", { scope: "col", class: kind }, kind === "actions" ? h("span.unseen", label) : label);
  const line = (row) => h("tr", { "data-key": row.id }, columns.map(([, content, kind]) => h("td", { class: kind }, content(row))));
  return h("div.scrolls", { tabindex: 0 }, h("table", h("thead", h("tr", columns.map(heading))), h("tbody", rows.map(line))));
}

export function toast(text, tone = "good") {
  const shown = notice(text, tone);
  $("#toasts").append(shown);
  setTimeout(() => shown.remove(), tone === "good" ? 4000 : 10000);
}

/** A click handler that ignores clicks while `work` runs. The shell shows whatever it throws. */
export const busy = (work) => async (event) => {
  const control = event.currentTarget;
  if (control.ariaBusy) return;
  control.ariaBusy = "true";
  try {
    await work(event);
  } finally {
    control.ariaBusy = null;
  }
};

/** button("Remove", work, {class: "small danger"}) */
export const button = (label, work, attributes = {}) =>
  h("button", { type: "button", onclick: busy(work), ...attributes }, label);

/** Marks the one of a group's buttons that has this value. */
export function press(group, value) {
  for (const each of $$("button[value]", group)) each.ariaPressed = each.value === String(value);
}

export function onPress(group, choose) {
  for (const each of $$("button[value]", group)) each.addEventListener("click", () => choose(each.value));
}
