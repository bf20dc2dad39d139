// A report's document, shown in the page as the server laid it out.
import { Problem } from "../../js/api.js";
import { $, $$, button, h } from "../../js/dom.js";

const CONTROLS = `
  a { color: #3550b8; }
  button { min-height: 24px; padding: 0 8px; border: 1px solid #b4bac8; border-radius: 4px; background: #fff; color: inherit; font: inherit; cursor: pointer; }
  @media print { button { display: none; } a { color: inherit; } }`;

// In a shadow tree, neither the page's styles nor the document's reach the other.
const root = $("#document").attachShadow({ mode: "open" });
const paper = document.head.appendChild(h("style"));

export async function fetchSheet(address) {
  const answer = await fetch(address).catch(() => null);
  if (answer?.status === 401) dispatchEvent(new Event("signedout"));
  if (!answer?.ok) throw new Problem(answer?.status ?? 0, await answer?.json().catch(() => null));
  return new DOMParser().parseFromString(await answer.text(), "text/html");
}

export const findingsShown = () => $("#findings", root)?.textContent;

/** Gives the fingerprint of what is now on show. With no `removeStrip`, strips cannot be removed. */
export function showSheet(sheet, { addressOf, removeStrip }) {
  paper.textContent = $("#paper", sheet).textContent;
  root.replaceChildren($("#layout", sheet), h("style", CONTROLS), $(".sheet", sheet));
  // The page has a first heading of its own.
  $("h1", root).ariaLevel = 2;
  for (const time of $$("[data-time]", root)) {
    time.replaceChildren(h("a", { href: addressOf(time.dataset.time) }, time.textContent));
  }
  for (const figure of removeStrip ? $$("figure", root) : []) {
    const described = { "aria-description": $("b", figure).textContent };
    $("figcaption", figure).append(button("Remove", () => removeStrip(figure.dataset.strip), described));
  }
  return $("meta[name=fingerprint]", sheet).content;
}
