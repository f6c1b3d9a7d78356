// What the reader has chosen. It is kept in the address, so Back works and a view can be bookmarked.

const TEXTS = ["person", "site", "item", "group", "kind"], TIMES = ["from", "to"];
const LATEST_TIME = 1e19;

export function place() {
  const given = new URLSearchParams(location.hash.slice(1));
  const time = (text) => (text && Math.abs(text) < LATEST_TIME ? Number(text) : null);
  return Object.fromEntries([...TEXTS.map((name) => [name, given.get(name)]), ...TIMES.map((name) => [name, time(given.get(name))])]);
}

export function addressOf(changes) {
  return `#${new URLSearchParams(Object.entries({ ...place(), ...changes }).filter(([, value]) => value !== null))}`;
}

export const addressOfPerson = (person) => addressOf({ person, item: null, group: null });

export function go(changes) {
  location.hash = addressOf(changes);
}
