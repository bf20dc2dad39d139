import { asked } from "../js/address.js";
import { $, empty, notice, update } from "../js/dom.js";
import { byPlace, byUrgency } from "../js/identity.js";
import { on } from "../js/live.js";
import { teamChoice } from "../js/teams.js";
import { Tile } from "../js/tile.js";
import { counted } from "../js/words.js";

const FRAME_MS = 30;
const LEAST_TILE = { width: 300, height: 112 };
const BEST_SHAPE = 2.8;
const TALLEST_PX = 320;

const wall = $("#wall");
const tiles = new Map();
let beds = [];

/** The columns that give all tiles the best shape on one screen; null if they cannot all fit. */
function fittingColumns(heightPx) {
  const misfit = (columns) => {
    const [width, height] = [wall.clientWidth / columns, heightPx / Math.ceil(beds.length / columns)];
    const small = width < LEAST_TILE.width || height < LEAST_TILE.height;
    return small ? Number.POSITIVE_INFINITY : Math.abs(Math.log(width / Math.min(height, TALLEST_PX) / BEST_SHAPE));
  };
  const [best] = [1, 2, 3, 4, 5, 6, 7, 8]
    .filter((columns) => columns <= Math.max(2, beds.length) && Number.isFinite(misfit(columns)))
    .sort((a, b) => misfit(a) - misfit(b));
  return best ?? null;
}

/** While all fit side by side, each bed keeps its place. Otherwise the most urgent come first. */
function arrange() {
  const heightPx = innerHeight - wall.getBoundingClientRect().top - scrollY - $(".foot").offsetHeight - 8;
  const columns = fittingColumns(heightPx);
  wall.style.setProperty("--columns", columns ?? Math.max(1, Math.floor(wall.clientWidth / 360)));
  const tallestPx = Math.min(TALLEST_PX, wall.clientWidth / columns / 2);
  const rowPx = columns ? Math.min(tallestPx, (heightPx + 4) / Math.ceil(beds.length / columns) - 4) : 140;
  wall.style.setProperty("--row", `${Math.floor(rowPx)}px`);
  beds.toSorted(columns > 1 ? byPlace : byUrgency).forEach((bed, index) => {
    const { element } = tiles.get(bed.id);
    if (wall.children[index] !== element) wall.insertBefore(element, wall.children[index] ?? null);
  });
}

on("beds", ({ items, left_out: leftOut }) => {
  beds = items;
  for (const [id, tile] of tiles) {
    if (beds.some((bed) => bed.id === id)) continue;
    tile.remove();
    tiles.delete(id);
  }
  const untold = beds.filter((bed) => bed.nobody_told).length;
  const whom = untold === beds.length ? "any patient here" : counted(untold, "patient");
  update($("#untold"), untold > 0 && `Nobody would be told of an alarm for ${whom}.`);
  for (const bed of beds) {
    if (!tiles.has(bed.id)) tiles.set(bed.id, new Tile(bed.id));
    tiles.get(bed.id).show(bed, untold === beds.length);
  }
  update(
    $("#wall-state"),
    !beds.length && empty("Nobody is on the ward"),
    leftOut > 0 &&
      notice(`These are the ${beds.length} most urgent. Not shown: ${counted(leftOut, "patient")}.`, "accent"),
  );
  arrange();
});

on("traces", (traces) => {
  for (const [id, trace] of Object.entries(traces)) {
    tiles.get(id)?.sweep.add(trace);
    tiles.get(id)?.showState();
  }
});

let drawnAt = performance.now();
function draw(at) {
  requestAnimationFrame(draw);
  if (at - drawnAt < FRAME_MS) return;
  for (const tile of tiles.values()) tile.sweep.advance((at - drawnAt) / 1000);
  drawnAt = at;
}
requestAnimationFrame(draw);

setInterval(() => {
  for (const tile of tiles.values()) tile.showState();
}, 1000);
addEventListener("resize", arrange);
addEventListener("themechange", () => {
  for (const tile of tiles.values()) tile.sweep.invalidate();
});

// The browser lets go of the lock whenever the page is hidden, and has none on plain HTTP.
async function keepAwake() {
  if (document.hidden) return;
  const lock = await navigator.wakeLock?.request("screen").catch(() => null);
  $("#may-sleep").hidden = Boolean(lock);
  lock?.addEventListener("release", () => setTimeout(keepAwake, 1000));
}
document.addEventListener("visibilitychange", keepAwake);
keepAwake();

$("#full-screen").hidden = !document.fullscreenEnabled;
$("#full-screen").addEventListener("click", () =>
  document.fullscreenElement ? document.exitFullscreen() : document.documentElement.requestFullscreen(),
);
if ($("#team")) teamChoice($("#team"), (team) => location.assign(team ? `/wall?team=${team}` : "/wall"), asked("team"));
