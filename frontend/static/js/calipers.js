// Calipers on a strip: drag across it, or move either leg with the arrow keys.
import { $, svg } from "./dom.js";
import { LEFT_MM } from "./paper.js";

const KEY_STEP_MM = 0.1;
const GRAB_MM = 2.5;

/** `scale()` gives {mmPerS, mmPerMv}. `onChange` gets the reading in words, or "" when put away. */
export function calipers(container, scale, onChange) {
  let strip = null;
  let legs = [];
  let group = null;
  let dragged = null;

  const traceMm = () => strip.viewBox.baseVal.width - LEFT_MM;
  const clamp = (x) => Math.min(LEFT_MM + traceMm(), Math.max(LEFT_MM, x));
  const pointOf = (event) => new DOMPoint(event.clientX, event.clientY).matrixTransform(strip.getScreenCTM().inverse());

  function draw() {
    const [a, b] = legs;
    const ms = Math.round((1000 * Math.abs(b.x - a.x)) / scale().mmPerS);
    const heightMv = Math.abs(b.y - a.y) / scale().mmPerMv;
    const reading = [
      `${ms} ms`,
      ms >= 200 && `${Math.round(60_000 / ms)} /min`,
      "millivolts" in strip.dataset && heightMv >= 0.05 && `${heightMv.toFixed(2)} mV`,
    ].filter(Boolean).join(" · ");
    legs.forEach((leg, index) => {
      group.children[index].setAttribute("d", `M${leg.x} 5V${strip.viewBox.baseVal.height}M${leg.x - 1.5} ${leg.y}h3`);
      group.children[index].setAttribute("aria-valuenow", Math.round((1000 * (leg.x - LEFT_MM)) / scale().mmPerS));
    });
    $(".span", group).setAttribute("d", `M${a.x} ${a.y}H${b.x}`);
    const right = Math.max(a.x, b.x) < traceMm() - 40;
    const words = Object.assign($("text", group), { textContent: reading });
    words.setAttribute("x", right ? Math.max(a.x, b.x) + 2 : Math.max(55, Math.min(a.x, b.x) - 2));
    words.setAttribute("text-anchor", right ? "start" : "end");
    onChange(reading);
  }

  function nudge(index, event) {
    const move = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] }[event.key];
    if (!move) return;
    event.preventDefault();
    const stepMm = KEY_STEP_MM * (event.shiftKey ? 10 : 1);
    legs[index] = { x: clamp(legs[index].x + move[0] * stepMm), y: legs[index].y + move[1] * stepMm };
    draw();
  }

  function put(from, to) {
    group?.remove();
    legs = [from, to].map(({ x, y }) => ({ x: clamp(x), y }));
    const leg = (name, index) =>
      svg("path", {
        class: "leg", tabindex: 0, role: "slider", "aria-label": `${name} caliper leg, in ms`,
        "aria-valuemin": 0, "aria-valuemax": (1000 * traceMm()) / scale().mmPerS, onkeydown: (event) => nudge(index, event),
      });
    group = svg("g", { class: "calipers" }, ["First", "Second"].map(leg), svg("path", { class: "span" }), svg("text", { y: 9 }));
    strip.append(group);
    draw();
  }

  function clear() {
    group?.remove();
    group = dragged = null;
    onChange("");
  }

  container.addEventListener("pointerdown", (event) => {
    const hit = event.target.closest(".strip");
    if (!hit || event.button) return;
    const same = group && hit === strip;
    strip = hit;
    const point = pointOf(event);
    dragged = same ? legs.findIndex((leg) => Math.abs(leg.x - point.x) < GRAB_MM) : -1;
    if (dragged < 0) {
      put(point, point);
      dragged = 1;
    }
    container.setPointerCapture(event.pointerId);
  });
  container.addEventListener("pointermove", (event) => {
    if (dragged === null) return;
    const { x, y } = pointOf(event);
    legs[dragged] = { x: clamp(x), y };
    draw();
  });
  container.addEventListener("pointerup", () => {
    if (dragged !== null && Math.hypot(legs[0].x - legs[1].x, legs[0].y - legs[1].y) < 0.4) clear();
    dragged = null;
  });
  container.addEventListener("pointercancel", clear);

  /** Puts them on the first interval between two beats, or away again. */
  function toggle() {
    if (group) return clear();
    strip = $(".strip:has(.beat ~ .beat)", container) ?? $(".strip", container);
    if (!strip) return;
    const [from = 35, to = 60] = [...strip.querySelectorAll(".beat")].map((beat) => Number(beat.getAttribute("x")));
    put({ x: from, y: 11 }, { x: to, y: 11 });
    group.children[1].focus();
  }

  return { clear, toggle, inUse: () => group !== null };
}
