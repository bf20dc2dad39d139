// Questions and answers that several admin pages share.
import { asked } from "../js/address.js";
import { get } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, button, fill, h, notice } from "../js/dom.js";
import { debounced, latestOnly, PAGE, shortId } from "./listing.js";

export const confirmed = (title, text, action, submit) => dialog({ title, body: h("p", text), action, danger: true, submit });

export function showToken(title, token, ...about) {
  const box = field("Token", "token", { value: token, readonly: true, class: "secret", onfocus: (event) => event.target.select() });
  async function copy({ target }) {
    $("input", box).select();
    // The Clipboard API is missing on plain HTTP, and may be denied.
    const copied = await navigator.clipboard?.writeText(token).then(() => true, () => false);
    target.textContent = copied || document.execCommand("copy") ? "Copied" : "Copy it by hand";
  }
  return dialog({
    title,
    body: [notice("Copy this token now. It is not shown again.", "accent"), box, h("div", button("Copy", copy)), about],
  });
}

/** Fields that find one patient among thousands, as `patient_id`. Namesakes differ by place and id. */
export function patientPicker(chosen) {
  const search = field("Find a patient", "", { type: "search", name: null, placeholder: "Name or place", maxlength: 200, autocomplete: "off" });
  const choice = field("Patient", "patient_id", { type: "select", options: [], size: 5, required: true, hint: " " });
  const [input, select, hint] = [$("input", search), $("select", choice), $(".hint", choice)];
  function show({ items, next }) {
    const wanted = items.length === 1 ? items[0].id : select.value;
    const label = (each) => [each.name, each.place, shortId(each.id)].filter(Boolean).join(" · ");
    fill(select, items.map((each) => h("option", { value: each.id, selected: each.id === wanted }, label(each))));
    hint.textContent = next ? `The first ${PAGE}. Search to find the others.` : items.length ? "" : "No patient is found.";
  }
  const find = latestOnly(() => get("/patients", { q: input.value.trim(), limit: PAGE }), show, (error) => (hint.textContent = error.message));
  const findSoon = debounced(find);
  input.addEventListener("input", () => {
    select.value = ""; // Enter must not submit the patient of an earlier search.
    findSoon();
  });
  if (chosen?.name) show({ items: [chosen] });
  else find();
  return [search, choice];
}

/** A filter on one patient, who may have been erased since. Gives a function that tells who is chosen. */
export async function patientFilter(into, changed) {
  let chosen = null;
  const named = async (id) => (await get("/patients", { id })).items[0] ?? { id };
  function show(patient) {
    chosen = patient;
    const set = async (id) => {
      show(id && (await named(id)));
      await changed();
    };
    const ask = () => dialog({ title: "Show one patient", body: patientPicker(), action: "Show", submit: (values) => values.patient_id });
    const name = chosen && (chosen.name ?? `Erased patient ${shortId(chosen.id)}`);
    fill(into, chosen
      ? button([h("span.clipped", name), "×"], () => set(null), { "aria-pressed": true, "aria-label": `Only ${name}`, "data-key": "patient" })
      : button("Any patient…", () => ask().then((id) => id && set(id)), { "data-key": "patient" }));
  }
  const id = asked("patient_id");
  show(/^[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}$/.test(id) ? await named(id) : null);
  return () => chosen;
}
