// Fields for the options that device kinds take. Options with no field here are kept as they are.
import { field } from "../js/dialog.js";
import { $ } from "../js/dom.js";

const choices = (...values) => ({ type: "select", options: [["", "Default"], ...values.map((each) => [each, each])] });
const angle = { type: "number", min: -80, max: 80, placeholder: "0" };

const FIELDS = {
  mattress: {
    window_s: ["Signal for each rate (s)", choices(10, 30, 60)],
    wavelet: ["Wavelet", choices("all", "db5", "db6", "sym6", "coif4")],
    empty_bed_mv2: ["Empty below (mV²)", { type: "number", placeholder: "Automatic" }],
  },
  "piezo-array": {
    spacing_mm: ["Transducer spacing (mm)", { type: "number", min: 5, max: 1000, placeholder: "20" }],
    theta_deg: ["Beam angle θ (°)", angle],
    alpha_deg: ["Beam angle α (°)", angle],
  },
};
const TAKES_TEMPLATES = "pvdf";

export function optionFields(kind, options = {}) {
  const fields = Object.entries(FIELDS[kind] ?? {}).map(([name, [label, how]]) => field(label, `option ${name}`, { ...how, value: options[name] }));
  if (kind !== TAKES_TEMPLATES) return fields;
  return [
    field("Own templates (optional)", "templates", { type: "file", accept: ".json", hint: "The file that heartloom train-pvdf writes" }),
    options.templates && field("Go back to the shipped templates", "shipped", { type: "checkbox" }),
  ];
}

export async function optionsOf(kind, values, form, before = {}) {
  const options = { ...before };
  for (const name of Object.keys(FIELDS[kind] ?? {})) {
    const value = values[`option ${name}`] ?? "";
    if (value === "") delete options[name];
    else options[name] = Number.isNaN(Number(value)) ? value : Number(value);
  }
  if (values.shipped) delete options.templates;
  const file = $("input[type=file]", form)?.files[0];
  if (file) {
    options.templates = await file.text().then((text) => JSON.parse(text).templates).catch(() => null);
    if (!options.templates) throw new Error(`${file.name} holds no templates. Choose a file that heartloom train-pvdf wrote.`);
  }
  return options;
}
