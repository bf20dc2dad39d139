import { all, get, put, remove } from "../js/api.js";
import { addContact, contactTable } from "../js/contacts.js";
import { dialog, field } from "../js/dialog.js";
import { $, busy, button, empty, facts, h, notice, update } from "../js/dom.js";
import { follow } from "../js/live.js";
import { duration } from "../js/time.js";

const SECURITIES = [
  ["starttls", "STARTTLS"],
  ["tls", "TLS"],
  ["none", "None"],
];

async function setUpMail() {
  const server = (await get("/notifications/setup")).mail_server ?? {};
  await dialog({
    title: "Mail server",
    body: [
      field("Host", "host", {
        value: server.host,
        required: true,
        placeholder: "smtp.example.org",
        spellcheck: "false",
      }),
      field("Security", "security", { type: "select", options: SECURITIES, value: server.security }),
      field("Port (optional)", "port", {
        type: "number",
        value: server.port,
        min: 1,
        max: 65535,
        step: 1,
        hint: "Left empty: 587 for STARTTLS, 465 for TLS, 25 for none.",
      }),
      field("Username (optional)", "username", { value: server.username, autocomplete: "off" }),
      field("Password", "password", {
        type: "password",
        autocomplete: "new-password",
        hint: server.username && "Left empty: as it is.",
      }),
      field("Sender", "sender", {
        type: "email",
        value: server.sender,
        required: true,
        placeholder: "heartloom@example.org",
      }),
    ],
    submit: (values) => put("/mail-server", { ...values, host: values.host.trim() }),
  });
}

const removeMail = () =>
  dialog({
    title: "Remove the mail server?",
    body: h("p", "Contacts can then no longer be given by a plain e-mail address."),
    action: "Remove",
    danger: true,
    submit: () => remove("/mail-server"),
  });

function mailFacts(server) {
  if (!server) return empty("No mail server", "Set one up, and a contact needs only an e-mail address.");
  return h(
    "div.padded",
    facts([
      ["Server", `${server.host}:${server.port}`],
      ["Security", new Map(SECURITIES).get(server.security)],
      ["Username", server.username],
      ["Sender", server.sender],
    ]),
  );
}

const teamCard = (team, contacts) =>
  h(
    "section.card",
    { "data-key": team.id, "aria-label": team.name },
    h(
      "header",
      h("h2", team.name),
      h("span.hint", "Told of every patient of this team"),
      button("Add contact", () => addContact(`/teams/${team.id}`).then(refresh), {
        class: "small push",
        "aria-description": team.name,
        "data-key": `add ${team.id}`,
      }),
    ),
    contactTable(
      contacts.filter((each) => each.team_id === team.id),
      {
        refresh,
        whenEmpty: empty("No contact", "Only its patients' own contacts are told."),
      },
    ),
  );

const refresh = follow(
  async () => {
    const [setup, teams, contacts] = await Promise.all([
      get("/notifications/setup"),
      all("/teams"),
      all("/team-contacts"),
    ]);
    update($("#warning"), setup.links_warning && notice(setup.links_warning, "medium"));
    update($("#mail"), mailFacts(setup.mail_server));
    $("#remove-mail").hidden = !setup.mail_server;
    update(
      $("#messages"),
      h(
        "div.padded",
        facts([
          ["Links open at", setup.links_to],
          ["Next step after", duration(setup.escalate_after_s)],
        ]),
      ),
    );
    update(
      $("#teams"),
      teams.map((team) => teamCard(team, contacts)),
    );
  },
  { dataEveryS: 10 },
);

$("#set-up-mail").addEventListener(
  "click",
  busy(() => setUpMail().then(refresh)),
);
$("#remove-mail").addEventListener(
  "click",
  busy(() => removeMail().then(refresh)),
);
