// The ways into a review from other pages.
import { query } from "./address.js";
import { get, post } from "./api.js";
import { dialog, field } from "./dialog.js";
import { h, toast } from "./dom.js";
import { duration, moment, seconds } from "./time.js";
import { counted, episodeName } from "./words.js";

export const reviewAddress = (patientId, values) => `/patients/${patientId}/review${query(values)}`;

export const RUNS = ["vt", "ventricular_run"];

/** The beats of a run that was none must become something else. */
export const runLabelField = () =>
  field("Its beats are", "label", {
    type: "select",
    options: [
      ["Q", "Noise, or not to be told (Q)"],
      ["N", "Normal (N)"],
      ["S", "Supraventricular (S)"],
    ],
  });

/** Offers to take the episodes of a false alarm out of the patient's counts and reports. */
export async function offerToReject(patientId, alarmId) {
  let { revision, items } = await get(`/alarms/${alarmId}/episodes`);
  if (!items.length) return;
  const describe = ({ kind, start, end }) =>
    `${episodeName(kind)}, ${duration(seconds(end) - seconds(start))} at ${moment(start)}`;
  const options = items.map((episode, index) => [String(index), describe(episode)]);
  const done = new Set();
  const rejected = await dialog({
    title: items.length > 1 ? "Reject its episodes too?" : "Reject its episode too?",
    body: [
      h("p", "A rejected episode is left out of counts, reports and exports. The alarm's history stays as it is."),
      field("Found in the signal", "chosen", { type: "checkboxes", options, value: options.map(([index]) => index) }),
      items.some(({ kind }) => RUNS.includes(kind)) && runLabelField(),
    ],
    action: "Reject",
    cancel: "Keep",
    async submit({ chosen, label }) {
      for (const index of chosen.filter((each) => !done.has(each))) {
        const { kind, start, end, device_id } = items[index];
        const given = {
          action: "reject_episode",
          kind,
          start,
          end,
          device_id,
          label: RUNS.includes(kind) ? label : null,
        };
        const made = await post(`/patients/${patientId}/corrections`, { ...given, revision });
        // Our own last correction is no news; anyone else's still is.
        if (made.revision === revision + 1) revision = made.revision;
        done.add(index);
      }
    },
  });
  if (rejected && done.size) toast(`${counted(done.size, "episode")} rejected. Review can undo this.`);
}
