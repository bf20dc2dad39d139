// Modal dialogs, and the fields of their forms.
import { $, $$, h } from "./dom.js";
import { iso, typed } from "./time.js";

let serial = 0;

/**
 * A labelled control. `type` is an input's type, "textarea", "select" or "checkboxes"; the last two
 * take `options` as [value, label]. Whatever else is given becomes an attribute.
 */
export function field(label, name, { type = "text", value, options, hint, ...attributes } = {}) {
  const help = hint && h("span.hint", { id: `hint-${++serial}` }, hint);
  const own = { name, "aria-describedby": help?.id, ...attributes };
  if (type === "checkboxes") {
    const box = ([each, text]) =>
      h("label.choice", h("input", { type: "checkbox", name, value: each, checked: value?.includes(each), "data-many": true }), text);
    return h("fieldset", h("legend", label), h("div.row", options.map(box)), help);
  }
  if (type === "checkbox") return h("div.field", h("label.choice", h("input", { type, checked: value, ...own }), label), help);
  const id = `field-${++serial}`;
  const option = ([each, text]) => h("option", { value: each, selected: String(each) === String(value) }, text);
  const control =
    type === "select" ? h("select", { id, ...own }, options.map(option))
    : type === "textarea" ? h("textarea", { id, rows: 3, ...own }, value)
    : h("input", { id, type, value, step: type === "number" && "any", ...own });
  return h("div.field", h("label", { for: id }, label), control, help);
}

/** A form's values by name: a number or null, a boolean, a list for "checkboxes", or text.
 * A time with `data-near`, in Unix seconds, comes with its offset: in the hour that repeats, the nearer. */
export function valuesOf(form) {
  const values = {};
  for (const control of $$("[name]", form)) {
    const { name, type, value, checked } = control;
    if ("many" in control.dataset) values[name] = [...(values[name] ?? []), ...(checked ? [value] : [])];
    else if (type === "checkbox") values[name] = checked;
    else if (type === "number") values[name] = value === "" ? null : Number(value);
    else if (value && control.dataset.near) values[name] = iso(typed(value, Number(control.dataset.near)));
    else if (type !== "radio" || checked) values[name] = value;
  }
  return values;
}

/** Runs `work(values)` on submit, one at a time, and shows its error in the form's role="alert". */
export function onSubmit(form, work) {
  form.addEventListener("submit", async (event) => {
    event.preventDefault();
    const [submit, alert] = [$("button:not([type=button])", form), $("[role=alert]", form)];
    if (submit.ariaBusy) return;
    submit.ariaBusy = "true";
    alert.hidden = true;
    try {
      await work(valuesOf(form));
    } catch (error) {
      Object.assign(alert, { textContent: error.message, hidden: false });
    } finally {
      submit.ariaBusy = null;
    }
  });
}

/**
 * Asks with a form. `submit(values)` does the work; if it throws, the dialog stays and says why.
 * Resolves to its result (true if it has none), or to null if cancelled. With no `submit`, it only shows.
 */
export function dialog({ title, body = [], action = "Save", cancel = "Cancel", submit, danger = false, wide = false }) {
  return new Promise((resolve) => {
    let result = null;
    const form = h("form.stack",
      h("h2", title),
      body,
      h("p.notice.high", { role: "alert", hidden: true }),
      h("footer",
        h("button", { type: "button", onclick: () => box.close() }, submit ? cancel : "Close"),
        submit && h("button", { class: danger ? "danger" : "primary" }, action)));
    const box = h("dialog", { class: wide && "wide", "aria-label": title }, form);
    onSubmit(form, async (values) => {
      result = (await submit(values)) ?? true;
      box.close();
    });
    form.addEventListener("keydown", (event) => {
      if (submit && event.key === "Enter" && (event.ctrlKey || event.metaKey)) form.requestSubmit();
    });
    box.addEventListener("close", () => {
      box.remove();
      resolve(result);
    });
    document.body.append(box);
    box.showModal();
  });
}
