// Alarms that the server has grouped into one event are one thing to show and to acknowledge.

export const isShelved = (alarm) => Boolean(alarm.shelved ?? alarm.shelved_until);
export const calls = (alarm) => !alarm.acknowledged && !isShelved(alarm);

/** Each event's leading alarm, in the order given, with the others as `rest`. */
export function events(alarms) {
  const groups = new Map();
  for (const alarm of alarms) groups.set(alarm.event_id, [...(groups.get(alarm.event_id) ?? []), alarm]);
  return [...groups.values()].map((members) => {
    const lead = members.find((alarm) => alarm.leads) ?? members[0];
    return { ...lead, rest: members.filter((alarm) => alarm !== lead) };
  });
}

export const members = (event) => [event, ...(event.rest ?? [])];
export const isAnswered = (event) => members(event).every((alarm) => alarm.acknowledged);

/** When it truly began, if the signal shows that; else its first matching window. */
export const began = (alarm) => alarm.event_start ?? alarm.since;
