// The server, as a device sees it: calls with its token, and the server's time.

const TIMEOUT_MS = 8000;

/** Seconds from this page's steady clock to the server's. */
let offsetS = Date.now() / 1000 - performance.now() / 1000;
let lagOfDateS = offsetS;

const steadyS = () => performance.now() / 1000;
export const now = () => steadyS() + offsetS;

/** The steady clock may stand still while the phone sleeps. Sleep drops the link, so call this on each new one. */
export function catchUp() {
  const lagS = Date.now() / 1000 - steadyS();
  offsetS += lagS - lagOfDateS;
  lagOfDateS = lagS;
}

export class Refusal extends Error {
  /** `status` is 0 if the server could not be reached. `body` is the problem document. */
  constructor(status, body, retryAfterS = 0) {
    const detail = body?.detail ?? (status ? `the server answered ${status}` : "the server cannot be reached");
    super(`${detail[0].toUpperCase()}${detail.slice(1)}.`);
    Object.assign(this, { status, body, retryAfterS });
  }
}

/** `json` is text. No cookie is sent: a clinician's sign-in in this browser gives the page nothing. */
export async function call(method, path, token, json) {
  const headers = { "Content-Type": "application/json", ...(token && { Authorization: `Bearer ${token}` }) };
  // So that the server can tell a slow clock from late data.
  headers["X-Device-Time"] = now().toFixed(1);
  const sentS = steadyS();
  let answer;
  let body;
  try {
    const signal = AbortSignal.timeout(TIMEOUT_MS);
    answer = await fetch(`/api/v1${path}`, {
      method,
      headers,
      body: json,
      credentials: "omit",
      cache: "no-store",
      signal,
    });
    body = answer.headers.get("content-type")?.includes("json") ? await answer.json() : null;
  } catch {
    throw new Refusal(0);
  }
  // Without this header it is someone else's answer, as from a hotel's sign-in page.
  const serverS = Number(answer.headers.get("x-server-time"));
  if (!serverS) throw new Refusal(answer.status === 413 ? 413 : 0);
  // The server read its clock at some moment of the exchange.
  offsetS = Math.min(Math.max(offsetS, serverS - steadyS()), serverS - sentS);
  lagOfDateS = Date.now() / 1000 - steadyS();
  if (!answer.ok) throw new Refusal(answer.status, body, Number(answer.headers.get("retry-after")));
  return body;
}
