import { all, post, remove } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, busy, empty, h } from "../js/dom.js";
import { day } from "../js/time.js";
import { confirmed, showToken } from "./dialogs.js";
import { listing, rowButton } from "./listing.js";

const teams = await all("/teams");

async function add() {
  const added = await dialog({
    title: "Add a display",
    body: [
      field("Label", "label", {
        required: true,
        maxlength: 200,
        placeholder: "Where the screen is",
        autocomplete: "off",
      }),
      field("Care team", "team_id", { type: "select", options: teams.map((team) => [team.id, team.name]) }),
    ],
    action: "Add",
    submit: (values) => post("/displays", values),
  });
  if (!added) return;
  const link = `${location.origin}/display#${added.token}`;
  const advice = "Open this link on the screen. Whoever has it sees the team's wall, until you revoke it.";
  await showToken(
    "Display added",
    link,
    h("p.muted.small", advice, " ", h("a", { href: link }, "Make this screen the display")),
  );
  await list.refresh();
}

const revoke = (display) =>
  confirmed("Revoke display", `“${display.label}” stops showing the wall at once.`, "Revoke", () =>
    remove(`/displays/${display.id}`),
  );

const list = listing($("#displays"), {
  load: "/displays",
  whenEmpty: () => empty("No displays", "Add one for a screen that stays on all night."),
  columns: [
    ["Label", (each) => h("b", each.label), "wraps"],
    ["Care team", (each) => teams.find((team) => team.id === each.team_id)?.name, "wraps"],
    ["Added", (each) => day(each.created_at), "nowrap"],
    [
      "Actions",
      (each) => rowButton("Revoke", each, each.label, () => revoke(each).then(list.refresh), "danger"),
      "actions",
    ],
  ],
});

$("#add-display").addEventListener("click", busy(add));
list.refresh();
