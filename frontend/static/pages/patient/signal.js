import { asked, askedTime, remember } from "../../js/address.js";
import { iso } from "../../js/time.js";
import { viewer } from "../../js/viewer.js";
import { patientId } from "./head.js";

const startS = askedTime("at");
viewer({
  patientId,
  startS: startS && Math.floor(startS),
  deviceId: asked("device"),
  onMove: (timeS, device) => remember({ at: timeS && iso(timeS), device }),
});
