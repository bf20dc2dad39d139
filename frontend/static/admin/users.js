import { all, get, patch, post, remove } from "../js/api.js";
import { dialog, field } from "../js/dialog.js";
import { $, badge, busy, empty, h, toast } from "../js/dom.js";
import { day, now, seconds } from "../js/time.js";
import { capital } from "../js/words.js";
import { confirmed, showToken } from "./dialogs.js";
import { filters, listing, pageOf, rowButton } from "./listing.js";

const ROLES = [["clinician", "Clinician: sees their care teams' patients"], ["admin", "Admin: sees everyone, and changes everything"]];
const LIFETIMES = [[30, "In 30 days"], [90, "In 90 days"], [365, "In a year"], ["", "Never"]];
const me = await get("/me");
let [users, teams, tokens] = [[], [], []];

const teamNames = (user) => teams.filter((team) => user.team_ids.includes(team.id)).map((team) => team.name);
const owner = (token) => users.find((user) => user.id === token.user_id);
const isMe = (user) => user.username === me.username;
const passwordField = (label, hint) =>
  field(label, "password", { type: "password", required: true, minlength: 10, maxlength: 200, autocomplete: "new-password", hint });

function rights(user) {
  const own = user?.team_ids ?? teams.filter((team) => team.is_default).map((team) => team.id);
  const locked = Boolean(user) && isMe(user);
  return [
    field("Role", "role", { type: "select", options: ROLES, value: user?.role, disabled: locked, hint: locked && "Only another admin can change your role" }),
    h("div.team-choice", field("Care teams", "team_ids", { type: "checkboxes", options: teams.map((team) => [team.id, team.name]), value: own })),
  ];
}

async function add() {
  const added = await dialog({
    title: "Add user",
    body: [
      field("Username", "username", {
        required: true, maxlength: 100, pattern: "[A-Za-z0-9][A-Za-z0-9._@+\\-]*", autocomplete: "off", autocapitalize: "none",
        hint: "Letters, digits and . _ @ + -, with no spaces. It cannot be changed later",
      }),
      passwordField("Password", "Ten characters or more"),
      rights(),
    ],
    submit: (values) => post("/users", values),
  });
  if (!added) return;
  toast("User added");
  await reload();
  if ($(`tr[data-key="${added.id}"]`)) return;
  $("#q").value = added.username;
  await filter.apply();
}

const change = (user, values) => patch(`/users/${user.id}`, values);

const edit = (user) =>
  dialog({
    title: `Edit ${user.username}`,
    body: rights(user),
    submit: ({ role, team_ids }) => change(user, { team_ids, role: role === user.role ? null : role }),
  });

const setPassword = (user) =>
  dialog({
    title: `Set the password of ${user.username}`,
    body: passwordField("New password", `Ten characters or more. ${isMe(user) ? "Your other" : "Their"} sign-ins will end`),
    submit: (values) => change(user, values).then(() => toast("Password set")),
  });

const disable = (user) =>
  confirmed("Disable user", `${user.username} is signed out at once, and their script tokens are revoked. Their name stays in the records.`,
    "Disable", () => change(user, { disabled: true }));

async function issue() {
  const issued = await dialog({
    title: "Issue a script token",
    body: [
      field("Label", "label", { required: true, maxlength: 200, placeholder: "What it is for", autocomplete: "off" }),
      field("User", "user_id", {
        type: "select", required: true, hint: "The token has this user's rights, and acts in their name",
        options: [["", "Choose…"], ...users.filter((user) => !user.disabled).map((user) => [user.id, `${user.username} (${user.role})`])],
      }),
      field("Expires", "days", { type: "select", options: LIFETIMES, value: 90 }),
    ],
    action: "Issue",
    submit: ({ user_id, label, days }) => post(`/users/${user_id}/tokens`, { label, expires_in_days: Number(days) || null }),
  });
  if (issued) await showToken("Token issued", issued.token, h("p.muted.small", "Send it as ", h("code", "Authorization: Bearer …")));
  await reload();
}

const revoke = (token) => confirmed("Revoke token", `Whatever uses “${token.label}” stops working at once.`, "Revoke", () => remove(`/tokens/${token.id}`));

function sees(user) {
  if (user.role === "admin") return h("span.muted", "Sees all patients");
  return teamNames(user).join(", ") || badge("In no team: sees no patients", "accent");
}

function actions(user) {
  const action = (label, work, kind) => rowButton(label, user, user.username, () => work(user).then(reload), kind);
  return [
    action("Edit", edit),
    action("Set password", setPassword),
    isMe(user) ? h("button.small.switch", { disabled: true }, "Disable")
      : user.disabled ? action("Enable", () => change(user, { disabled: false }), "switch") : action("Disable", disable, "switch danger"),
  ];
}

function expiry({ expires_at: time }) {
  if (!time) return "Never";
  return seconds(time) < now() ? badge(`Expired ${day(time)}`) : day(time);
}

function matches(user, ...more) {
  const wanted = filter.values().q.toLowerCase();
  return [user.username, user.role, ...teamNames(user), ...more].some((text) => text.toLowerCase().includes(wanted));
}

const lists = [
  listing($("#list"), {
    load: (page) => pageOf(users.filter((user) => matches(user)), page),
    limit: 25,
    whenEmpty: () => filter.orNoMatch(empty("No users yet")),
    columns: [
      ["Username", (user) => h("div.row.tight", h("b", user.username), isMe(user) && badge("You", "accent"), user.disabled && badge("Disabled")), "wraps"],
      ["Role", (user) => capital(user.role)],
      ["Care teams", sees, "wraps"],
      ["Actions", actions, "actions"],
    ],
  }),
  listing($("#tokens"), {
    load: (page) => pageOf(tokens.filter((token) => owner(token) && matches(owner(token), token.label)), page),
    limit: 25,
    whenEmpty: () => filter.orNoMatch(empty("No script tokens", "Issue one for a program that reads or writes through REST.")),
    columns: [
      ["Label", (token) => h("b", token.label), "wraps"],
      ["User", (token) => owner(token).username, "wraps"],
      ["Issued", (token) => day(token.created_at), "nowrap"],
      ["Expires", expiry, "nowrap"],
      ["Actions", (token) => rowButton("Revoke", token, token.label, () => revoke(token).then(reload), "danger"), "actions"],
    ],
  }),
];

async function reload() {
  [users, teams, tokens] = await Promise.all([all("/users"), all("/teams"), all("/tokens")]);
  tokens.reverse();
  await Promise.all(lists.map((list) => list.refresh()));
}

const filter = filters(["q"], () => Promise.all(lists.map((list) => list.restart())));
await reload();
$("#add").addEventListener("click", busy(add));
$("#issue").addEventListener("click", busy(issue));
