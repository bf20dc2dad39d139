// What straps notify, as in app/bridge/packets.py. Each function takes a DataView, and gives null if it is malformed.

export const POLAR_HZ = 130;
const POLAR_HEAD = 10;
const [WIDE_RATE, CONTACT, TELLS_CONTACT, ENERGY, HAS_INTERVALS] = [1, 2, 4, 8, 16];

/** The Bluetooth SIG's Heart Rate Measurement. `contact` is null if the strap does not say. */
export function heartRate(view) {
  const flags = view.byteLength ? view.getUint8(0) : 0;
  const first = (flags & WIDE_RATE ? 3 : 2) + (flags & ENERGY ? 2 : 0);
  const end = flags & HAS_INTERVALS ? view.byteLength : first;
  if (view.byteLength < first || (end - first) % 2) return null;
  const rrUs = [];
  for (let at = first; at < end; at += 2) rrUs.push(Math.round((view.getUint16(at, true) * 1e6) / 1024));
  return {
    bpm: flags & WIDE_RATE ? view.getUint16(1, true) : view.getUint8(1),
    contact: flags & TELLS_CONTACT ? Boolean(flags & CONTACT) : null,
    rrUs: rrUs.filter(Boolean),
  };
}

/** Polar's measurement data: the last sample's time in ns, then signed 24-bit microvolts. */
export function polarEcg(view) {
  const size = view.byteLength;
  if (size <= POLAR_HEAD || (size - POLAR_HEAD) % 3 || view.getUint8(0) || view.getUint8(9)) return null;
  const samplesMv = [];
  for (let at = POLAR_HEAD; at < size; at += 3) {
    samplesMv.push((view.getUint16(at, true) + view.getInt8(at + 2) * 65536) / 1000);
  }
  return { lastSampleS: Number(view.getBigUint64(1, true)) / 1e9, samplesMv, nominalHz: POLAR_HZ };
}
