// Long lists. The server filters and pages them, so a page costs the same with 50 rows or 50,000.
import { asked, remember } from "../js/address.js";
import { get } from "../js/api.js";
import { $, button, empty, fill, h, notice, table, update } from "../js/dom.js";

export const PAGE = 50;
const TYPING_MS = 200;

/** Runs `work` once the typing pauses. */
export function debounced(work) {
  let timer;
  return () => {
    clearTimeout(timer);
    timer = setTimeout(work, TYPING_MS);
  };
}

/** Wraps `load` so that an answer which a later call has overtaken is never shown. */
export function latestOnly(load, show, fail) {
  let serial = 0;
  return async () => {
    const own = ++serial;
    let found;
    try {
      found = await load();
    } catch (error) {
      return own === serial && fail(error);
    }
    if (own === serial) show(found);
  };
}

export const failure = (error, retry) =>
  h("div.padded.stack", notice(error.message, "high"), h("div", button("Try again", retry)));

/** Pages a list that is already here as the server would. */
export function pageOf(items, { limit, cursor }) {
  const [first, end] = [cursor ?? 0, (cursor ?? 0) + limit];
  return { items: items.slice(first, end), next: end < items.length ? end : null };
}

/** `load` is a path, or gives the page for `{limit, cursor}`. `refresh` keeps the page; `restart` goes to the first. */
export function listing(into, { load, params = () => ({}), columns, draw, whenEmpty, limit = PAGE }) {
  let cursors = [null];
  const fetchPage = typeof load === "string" ? (given) => get(load, given) : load;

  async function turn(to) {
    cursors = to;
    await refresh();
    if (into.getBoundingClientRect().top < 0) into.scrollIntoView();
  }

  function pager({ items, next }) {
    const first = (cursors.length - 1) * limit;
    return h("div.row.pager", { "data-key": `pager ${cursors.at(-1)} ${next}` },
      h("span.muted.small", `${first + 1}–${first + items.length}`),
      button("Previous", () => turn(cursors.slice(0, -1)), { class: "small push", disabled: !first, "data-key": "previous" }),
      button("Next", () => turn([...cursors, next]), { class: "small", disabled: !next, "data-key": "next" }));
  }

  function show(page) {
    if (!page.items.length && cursors.length > 1) return turn(cursors.slice(0, -1));
    const rows = draw ? draw(page.items) : table(columns, page.items, whenEmpty());
    update(into, rows, (page.next || cursors.length > 1) && pager(page));
  }

  const refresh = latestOnly(() => fetchPage({ ...params(), limit, cursor: cursors.at(-1) }), show,
    (error) => fill(into, failure(error, refresh)));
  return { refresh, restart: () => turn([null]) };
}

/** Ties the controls with these ids to the address. Fill a <select> before calling. */
export function filters(ids, changed, extra = () => ({})) {
  const values = () => ({ ...Object.fromEntries(ids.map((id) => [id, $(`#${id}`).value.trim()])), ...extra() });
  function apply() {
    remember(values());
    return changed();
  }
  for (const id of ids) {
    const [control, value] = [$(`#${id}`), asked(id) ?? ""];
    control.value = value;
    if (control.selectedIndex < 0) control.value = "";
    control.addEventListener("input", control.tagName === "SELECT" ? apply : debounced(apply));
  }
  const orNoMatch = (otherwise) =>
    Object.values(values()).some(Boolean) ? empty("Nothing matches", "Change the search or the filters.") : otherwise;
  return { values, apply, orNoMatch };
}

/** Replaces the options after the first, which stands for "any". */
export function setOptions(select, options) {
  const { value } = select;
  fill(select, select.options[0], options.map(([each, label]) => h("option", { value: each, selected: each === value }, label)));
}

const newestWork = new Map();

/** A row's button. It reads with the row's name, outlives a redraw, and acts on the row as last drawn. */
export function rowButton(label, row, name, work, kind = "") {
  const key = `${label} ${row.id}`;
  newestWork.set(key, work);
  return button(label, () => newestWork.get(key)(), { class: `small ${kind}`, "aria-description": name, "data-key": key });
}

export const patientLink = (id, name) => h("a.name", { href: `/patients/${id}` }, name);
export const shortId = (id) => id.slice(0, 8);
