// Contacts of a patient or of a care team: their table, and adding, editing, testing and removing them.
import { get, patch, post, remove } from "./api.js";
import { dialog, field } from "./dialog.js";
import { badge, button, h, table, toast } from "./dom.js";
import { moment } from "./time.js";
import { capital } from "./words.js";

const PRIORITIES = [
  ["high", "High only"],
  ["medium", "Medium and high"],
  ["low", "All"],
];
const SERVICES = [
  [/^mailto/, "E-mail"],
  [/^(json|form|xml)/, "Webhook"],
  [/^ntfy/, "Phone (ntfy)"],
];
const POLL_MS = 400;
const TEST_PATIENCE_MS = 45_000;

const isAdmin = document.body.dataset.role === "admin";
const serviceOf = (contact) => SERVICES.find(([scheme]) => scheme.test(contact.service))?.[1] ?? contact.service;

async function form(contact = {}) {
  const setup = await get("/notifications/setup");
  const hidden = contact.id && !contact.email;
  const plain = setup.mail_server
    ? "An e-mail address"
    : ["An e-mail address, once ", h("a", { href: "/admin/notifications" }, "mail is set up")];
  return [
    field("Name", "name", { value: contact.name, required: true, maxlength: 200, autocomplete: "off" }),
    field("Role", "role", { value: contact.role, maxlength: 200, placeholder: "Nurse, co-worker, supervisor…" }),
    field("Address", "url", {
      value: contact.email,
      required: !hidden,
      placeholder: hidden && `${contact.service}://… stays if left empty`,
      autocomplete: "off",
      spellcheck: "false",
      hint: [
        plain,
        "; or an Apprise address, which is not shown again: ntfys://ntfy.example.org/topic for a phone, jsons://example.org/hook for a webhook.",
      ],
    }),
    field("Alarms", "min_priority", { type: "select", options: PRIORITIES, value: contact.min_priority ?? "medium" }),
    field("Step (optional)", "step", {
      type: "number",
      value: contact.step,
      min: 1,
      max: 100,
      step: 1,
      hint: `Contacts of one step are told together, the team's and the patient's alike. Left empty: ${contact.id ? "as it is" : "after the others"}.`,
    }),
    field("Short messages, for a pager or an SMS gateway", "short", { type: "checkbox", value: contact.short }),
    setup.links_warning && h("p.hint", setup.links_warning),
  ];
}

/** `owner` is the path of a patient or a team. */
export const addContact = async (owner) =>
  dialog({
    title: "Add contact",
    body: await form(),
    submit: (values) => post(`${owner}/contacts`, { ...values, url: values.url.trim() }),
  });

async function edit(id) {
  const contact = await get(`/contacts/${id}`);
  await dialog({
    title: contact.team_id ? "Edit the team's contact" : "Edit contact",
    body: await form(contact),
    submit: (values) => patch(`/contacts/${id}`, { ...values, url: values.url.trim() || null }),
  });
}

const confirmRemoval = (contact) =>
  dialog({
    title: "Remove contact?",
    body: h(
      "p",
      `${contact.name} will no longer be told of ${contact.team_id ? "the alarms of any patient of this team" : "this patient's alarms"}.`,
    ),
    action: "Remove",
    danger: true,
    submit: () => remove(`/contacts/${contact.id}`),
  });

async function test({ id, name }) {
  let { latest } = await post(`/contacts/${id}/test`);
  const deadline = Date.now() + TEST_PATIENCE_MS;
  while (latest?.state === "pending" && !latest.error && Date.now() < deadline) {
    await new Promise((resolve) => setTimeout(resolve, POLL_MS));
    ({ latest } = await get(`/contacts/${id}`));
  }
  if (latest?.state === "sent") toast(`The test was accepted. Ask ${name} whether it arrived.`);
  else toast(`The test did not reach ${name}: ${latest?.error ?? "it is still waiting to be sent"}.`, "high");
}

function outcome({ latest }) {
  if (!latest) return badge("Never tried");
  if (latest.error) return [badge("Failed", "high"), h("div.muted.small", capital(latest.error))];
  if (latest.state === "pending") return badge("Sending");
  return [badge("Accepted", "good"), h("div.muted.small", moment(latest.created_at))];
}

/** `markTeam` sets the team's contacts apart from a patient's own. */
export function contactTable(contacts, { refresh, whenEmpty, markTeam = false }) {
  const action = (label, contact, work, kind = "") =>
    button(label, () => work().then(refresh), {
      class: `small ${kind}`,
      "aria-description": contact.name,
      "data-key": `${label} ${contact.id} ${contact.name}`,
    });
  const who = (each) => [
    h("b.prose", each.name),
    h("div.muted.small", [capital(each.role), markTeam && each.team_id && "Whole team"].filter(Boolean).join(" · ")),
  ];
  const how = (each) => [
    serviceOf(each),
    each.email && h("div.muted.small", each.email),
    h("div.muted.small", new Map(PRIORITIES).get(each.min_priority), each.short && ", short"),
  ];
  const actions = (each) =>
    h(
      "div.row.tight",
      action("Test", each, () => test(each)),
      action("Edit", each, () => edit(each.id)),
      action("Remove", each, () => confirmRemoval(each), "danger"),
    );
  const columns = [
    ["Step", (each) => each.step],
    ["Contact", who],
    ["By", how],
    ["Last message", outcome],
    isAdmin && ["Actions", actions, "actions"],
  ];
  return h("div.contact-list", table(columns.filter(Boolean), contacts, whenEmpty));
}
