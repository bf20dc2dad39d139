// A page keeps its view in the address, so that a reload or a shared link shows the same.

export const asked = (name) => new URLSearchParams(location.search).get(name);

/** A time in the address, as Unix seconds; null if there is none or it is not a time. */
export function askedTime(name) {
  const timeS = Date.parse(asked(name)) / 1000;
  return timeS > 0 && timeS < 2 ** 32 ? timeS : null;
}

export const query = (values) => {
  const text = new URLSearchParams(Object.entries(values).filter(([, value]) => value)).toString();
  return text && `?${text.replaceAll("%3A", ":")}`;
};

export function remember(values) {
  history.replaceState(null, "", location.pathname + query(values));
}
