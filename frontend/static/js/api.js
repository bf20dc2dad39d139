// The REST API. Paths are under /api/v1; a refusal throws a Problem.

export class Problem extends Error {
  /** `status` is 0 if the server could not be reached. `body` is the problem document. */
  constructor(status, body) {
    const detail = body?.detail ?? (status ? `the server answered ${status}` : "the server cannot be reached");
    super(detail[0].toUpperCase() + detail.slice(1));
    Object.assign(this, { status, body });
  }
}

const READ_TIMEOUT_MS = 60_000;

export function url(path, params = {}) {
  const pairs = Object.entries(params).flatMap(([name, value]) => [value].flat().map((each) => [name, each]));
  const query = new URLSearchParams(pairs.filter(([, value]) => (value ?? "") !== "")).toString();
  return `/api/v1${path}${query && "?"}${query}`;
}

export const csrfHeader = () => ({ "X-CSRF-Token": document.body.dataset.csrf ?? "" });

export async function request(method, address, body, timeoutMs = READ_TIMEOUT_MS) {
  let answer, text;
  try {
    answer = await fetch(address, {
      method,
      headers: { ...csrfHeader(), ...(body && { "Content-Type": "application/json" }) },
      body: body && JSON.stringify(body),
      signal: method === "GET" ? AbortSignal.timeout(timeoutMs) : null,
    });
    text = await answer.text();
  } catch {
    throw new Problem(0);
  }
  const parsed = text && answer.headers.get("content-type")?.includes("json") ? JSON.parse(text) : null;
  if (answer.ok) return parsed;
  if (answer.status === 401) dispatchEvent(new Event("signedout"));
  throw new Problem(answer.status, parsed);
}

export const get = (path, params) => request("GET", url(path, params));
export const post = (path, body, params) => request("POST", url(path, params), body);
export const put = (path, body) => request("PUT", url(path), body);
export const patch = (path, body) => request("PATCH", url(path), body);
export const remove = (path, params) => request("DELETE", url(path, params));

/** Every item of a paged list. */
export async function all(path, params = {}) {
  const items = [];
  let cursor = null;
  do {
    const page = await get(path, { limit: 10_000, ...params, cursor });
    items.push(...page.items);
    cursor = page.next;
  } while (cursor);
  return items;
}
