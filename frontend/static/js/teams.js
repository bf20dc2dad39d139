// The choice of one care team, which shows only to those who have several.
import { all } from "./api.js";
import { fill, h } from "./dom.js";

export async function teamChoice(select, onChange, chosen) {
  const teams = await all("/teams");
  const option = (team) => h("option", { value: team.id, selected: team.id === chosen }, team.name);
  fill(select, h("option", { value: "" }, "All care teams"), teams.map(option));
  select.hidden = teams.length < 2;
  select.addEventListener("change", () => onChange(select.value));
}
