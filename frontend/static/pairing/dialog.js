// "Connect a strap": shows a pairing code, and says when a strap has used it.
import { get, post, remove } from "../js/api.js";
import { dialog } from "../js/dialog.js";
import { $, busy, button, fill, h, notice } from "../js/dom.js";
import { loadKinds } from "../js/words.js";

const path = `/patients/${$("#patient").dataset.id}/pairing`;
const patientName = $("#patient h1").textContent;
const POLL_MS = 1500;

function codeView(offer) {
  const here = h("a", { href: `/wear#${offer.code}`, target: "_blank" }, "open the wearer's page here");
  const onPhone = `Scan the image with an Android phone, or go to ${offer.server_url}/wear in Chrome or Edge and type the code.`;
  return [
    h(
      "div.row",
      h("img", { src: offer.qr_image, alt: "QR image of the link to the wearer's page", width: 190, height: 190 }),
      h(
        "div.pairing-for",
        h("p.muted", "Code for ", h("b", patientName)),
        h("p.pairing-code", offer.code),
        h("p.hint", "Works once, for ten minutes."),
      ),
    ),
    offer.phone_problem ? notice(offer.phone_problem, "medium") : h("p", h("b", "With a phone or laptop. "), onPhone),
    h("p", h("b", "With this computer. "), "If the strap is next to it, ", here, " in Chrome or Edge."),
    h("p", h("b", "With a computer that stays near the wearer. "), "This runs unattended:"),
    h("pre", `heartloom bridge --url ${offer.server_url} --code ${offer.code}`),
  ];
}

async function connect() {
  const [before, kinds] = await Promise.all([get(path), loadKinds()]);
  const nameOf = (strap) => strap.label || kinds[strap.kind].label;
  const [content, state] = [h("div.stack"), h("div.stack", { role: "status" })];
  let [timer, changed, closed] = [null, false, false];

  async function issue() {
    fill(content, codeView(await post(path)));
    fill(state, notice("Waiting for a strap…"));
    if (!closed) timer = setInterval(() => check().catch(() => null), POLL_MS);
  }

  async function check() {
    const asked = timer;
    const { strap, code_expires_at: open } = await get(path);
    // Slow answers can overlap, and only the first may redraw the dialog.
    if (open || asked !== timer) return;
    clearInterval(timer);
    timer = null;
    changed = strap && strap.paired_at !== before.strap?.paired_at;
    if (!changed) {
      fill(state);
      return fill(content, notice("The code has run out.", "medium"), h("div", button("New code", issue)));
    }
    fill(content);
    const { unwatched } = kinds[strap.kind];
    fill(
      state,
      notice(`${nameOf(strap)} is paired. Check that this is the number on the strap of ${patientName}.`, "good"),
      unwatched ? notice(unwatched, "medium") : h("p", "It sends ECG. The first signal can take a minute."),
      h("div", button("Wrong strap: disconnect it", disconnect, { class: "danger" })),
    );
  }

  async function disconnect() {
    await remove(path);
    changed = true;
    fill(state);
    fill(content, notice("The strap is disconnected, and no longer watched. Its data is kept.", "good"));
  }

  if (before.strap) {
    fill(
      content,
      h(
        "p",
        h("b", nameOf(before.strap)),
        ` is paired with ${patientName}. A strap that uses a new code takes its place.`,
      ),
      h(
        "div.row",
        button("New code", issue, { class: "primary" }),
        button("Disconnect it", disconnect, { class: "danger" }),
      ),
    );
  } else await issue();
  await dialog({ title: "Connect a strap", body: [content, state] });
  closed = true;
  clearInterval(timer);
  // The page's tabs and notices depend on the patient's devices.
  if (changed) location.reload();
}

$("#connect-strap").addEventListener("click", busy(connect));
