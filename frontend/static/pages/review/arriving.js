// Warns that an upload is not yet all analysed, since its first hours would pass for the whole.
import { all } from "../../js/api.js";
import { $, h, notice, update } from "../../js/dom.js";
import { follow } from "../../js/live.js";
import { path, patientId } from "../patient/head.js";
import { state } from "./state.js";

const POLL_MS = 1000;
/** As it was asked for, before the review fixed its period to what was there. */
const address = location.href;
const awaited = new Set();
let timer = null;

const isUnfinished = (upload) =>
  !["done", "failed"].includes(upload.state) && [null, upload.device_id].includes(state.device ?? null);

function warning(upload) {
  const { name, progress } = upload;
  if (upload.state === "failed") return notice(`${name} could not be analysed; the Files tab says why.`, "medium");
  if (upload.state !== "done") {
    return notice(
      `${name} is still being analysed (${Math.floor(100 * progress)} %), so this is incomplete.`,
      "medium",
    );
  }
  return notice([`${name} is now analysed. `, h("a", { href: address }, "Show all of it")], "medium");
}

const refresh = follow(
  async () => {
    const uploads = await all(`${path}/uploads`);
    for (const { id } of uploads.filter(isUnfinished)) awaited.add(id);
    update($("#arriving"), uploads.filter(({ id }) => awaited.has(id)).map(warning));
    clearTimeout(timer);
    if (uploads.some(isUnfinished)) timer = setTimeout(refresh, POLL_MS);
  },
  { patientId, dataEveryS: 30 },
);
