// Named sets of limits, such as those for exercise.
import { all, put, remove } from "../../js/api.js";
import { dialog, field } from "../../js/dialog.js";
import { $, fill, h } from "../../js/dom.js";
import { limits } from "../../js/words.js";
import { path } from "./head.js";

export async function choosePreset(overrides, metrics) {
  const presets = await all("/presets");
  const current = overrides.find((each) => each.preset)?.preset;
  const about = h("div.stack.tight");
  const options = [
    ...presets.map((each) => [each.name, each.label]),
    ...(current ? [["", "None: the usual limits"]] : []),
  ];
  const choice = field("Preset", "name", { type: "select", options, value: current, onchange: describe });
  const change = (each) =>
    [each.disabled && "switched off", limits(each.when, metrics), each.priority && `${each.priority} priority`]
      .filter(Boolean)
      .join(", ");
  function describe() {
    const preset = presets.find((each) => each.name === $("select", choice).value);
    const lines = preset?.overrides.map((each) => h("p.small", h("b", each.pattern), `: ${change(each)}`));
    fill(about, h("p", preset?.description), lines);
  }
  describe();
  return dialog({
    title: "Use a preset of limits",
    body: [choice, about, h("p.hint", "It replaces an earlier preset, and leaves the limits that a clinician set.")],
    action: "Use",
    submit: ({ name }) => (name ? put(`${path}/preset`, { name }) : remove(`${path}/preset`)),
  });
}
