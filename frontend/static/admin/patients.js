import { all, patch, post, remove } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, badge, busy, empty, h, notice, toast } from "../js/dom.js";
import { editPatient } from "../js/patients.js";
import { day } from "../js/time.js";
import { counted } from "../js/words.js";
import { confirmed } from "./dialogs.js";
import { filters, listing, pageOf, patientLink, rowButton, setOptions, shortId } from "./listing.js";

let teams = [];
let clinicians = [];

const teamName = (patient) => teams.find((team) => team.id === patient.team_id)?.name;
const tidy = (name) => name.normalize().trim().replaceAll(/\s+/g, " ");

async function erase(patient) {
  const done = await dialog({
    title: "Erase patient",
    body: [
      h("p", h("b", patient.name), h("span.muted", [patient.place, teamName(patient), shortId(patient.id)].filter(Boolean).map((each) => ` · ${each}`))),
      notice("Their signal, measurements, alarms, notes and contacts are erased for good, and the devices on them stop working. The audit log keeps only their id.", "high"),
      field("Type the patient's name to confirm", "name", { required: true, autocomplete: "off" }),
    ],
    action: "Erase for good",
    danger: true,
    submit({ name }) {
      if (tidy(name) !== tidy(patient.name)) throw new Error("That is not this patient's name. Nothing was erased.");
      return remove(`/patients/${patient.id}`);
    },
  });
  if (done) toast("Patient erased");
}

const patients = listing($("#list"), {
  load: "/patients",
  params: () => filter.values(),
  whenEmpty: () => filter.orNoMatch(empty("No patients yet", "Add one, then enrol a device for them.")),
  columns: [
    ["Name", (each) => h("div.row.tight", patientLink(each.id, each.name), each.simulated && badge("Simulated"))],
    ["Place", (each) => each.place, "wraps"],
    ["Care team", teamName, "wraps"],
    ["Added", (each) => day(each.created_at), "nowrap roomy"],
    ["Actions", (each) => [
      h("a.button.small", { href: `/admin/devices?patient_id=${each.id}`, "aria-description": each.name }, "Devices"),
      rowButton("Edit", each, each.name, () => editPatient(each).then(patients.refresh)),
      rowButton("Erase", each, each.name, () => erase(each).then(patients.refresh), "danger"),
    ], "actions"],
  ],
});

const nameTeam = (team) =>
  dialog({
    title: team ? "Rename care team" : "Add care team",
    body: field("Name", "name", { value: team?.name, required: true, maxlength: 200, autocomplete: "off" }),
    submit: (values) => (team ? patch(`/teams/${team.id}`, values) : post("/teams", values)),
  });

const removeTeam = (team) =>
  confirmed("Remove care team", `${team.name} will be removed. Its clinicians keep their accounts.`, "Remove", () => remove(`/teams/${team.id}`));

function teamItem(team) {
  const members = clinicians.filter((user) => user.team_ids.includes(team.id));
  return h("li.row.tight",
    h("div.grows",
      h("div.row.tight", h("b", team.name), team.is_default && badge("Default")),
      members.length
        ? h("a.small", { href: `/admin/users?${new URLSearchParams({ q: team.name })}` }, counted(members.length, "clinician"))
        : h("span.muted.small", "No clinicians yet")),
    rowButton("Rename", team, team.name, () => nameTeam(team).then(reload)),
    !team.is_default && rowButton("Remove", team, team.name, () => removeTeam(team).then(reload), "danger"));
}

const teamList = listing($("#teams"), { load: (page) => pageOf(teams, page), draw: (items) => h("ul.list", items.map(teamItem)), limit: 15 });

async function loadTeams() {
  const [found, users] = await Promise.all([all("/teams"), all("/users")]);
  [teams, clinicians] = [found, users.filter((user) => user.role === "clinician" && !user.disabled)];
  setOptions($("#team_id"), teams.map((team) => [team.id, team.name]));
  await teamList.refresh();
}

const reload = () => loadTeams().then(filter.apply);

await loadTeams();
const filter = filters(["q", "team_id"], patients.restart);
patients.refresh();
$("#add-team").addEventListener("click", busy(() => nameTeam().then(reload)));
$("#add").addEventListener("click", busy(async () => {
  const added = await editPatient();
  if (!added) return;
  toast("Patient added");
  // In a long list the new row would be on some other page.
  [$("#q").value, $("#team_id").value] = [$("#list .pager") ? added.name : "", ""];
  await filter.apply();
}));
