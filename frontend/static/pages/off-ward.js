import { debounced, listing } from "../admin/listing.js";
import { all } from "../js/api.js";
import { contact } from "../js/bed.js";
import { $, button, empty, h } from "../js/dom.js";
import { particulars } from "../js/identity.js";
import { handOn, readmit } from "../js/stay.js";
import { moment } from "../js/time.js";
import { loadKinds } from "../js/words.js";

const kinds = await loadKinds();
const refresh = () => Promise.all(lists.map((list) => list.refresh()));
const action = (label, item, name, work) =>
  button(label, () => work(item).then(refresh), {
    class: "small",
    "data-key": `do ${item.id}`,
    "aria-description": name,
  });

const patients = listing($("#patients"), {
  load: "/patients",
  params: () => ({ on_ward: false, q: $("#search").value.trim() }),
  whenEmpty: () => empty($("#search").value ? "No patient matches" : "Nobody"),
  columns: [
    [
      "Patient",
      (each) => [h("a.name", { href: `/patients/${each.id}` }, each.name), h("div.place", particulars(each))],
    ],
    ["Why", (each) => (each.discharged_at ? `Discharged ${moment(each.discharged_at)}` : "Recordings only")],
    ["Actions", (each) => each.discharged_at && action("Readmit", each, each.name, readmit), "actions"],
  ],
});

const devices = listing($("#devices"), {
  load: async () => ({ items: (await all("/devices", { unassigned: true })).filter((device) => !device.revoked) }),
  whenEmpty: () => empty("None"),
  columns: [
    ["Device", (each) => [h("b", kinds[each.kind].label), h("div.place", each.label || each.id.slice(0, 8))]],
    ["Contact", contact],
    ["Actions", (each) => action("Hand on", each, each.label, handOn), "actions"],
  ],
});

const unknown = listing($("#unknown"), {
  load: "/patients",
  params: () => ({ unknown_wearer: true }),
  whenEmpty: () => empty("None"),
  columns: [
    ["From a device left unassigned at", (each) => h("a", { href: `/patients/${each.id}` }, moment(each.created_at))],
  ],
});

const lists = [patients, devices, unknown];
$("#search").addEventListener("input", debounced(patients.restart));
refresh();
