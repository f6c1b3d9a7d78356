// What the reader has chosen. It is kept in the address, so Back works and a view can be bookmarked.

const TEXTS = ["person", "site", "place", "item", "group", "kind"], TIMES = ["from", "to", "zoom-from", "zoom-to"];
const LATEST_TIME = 1e19;
const SETTLING_MS = 200; // browsers ignore a page that rewrites its address at every frame
export const NO_ZOOM = { "zoom-from": null, "zoom-to": null };
let unwritten = null, settling = null;

export function place() {
  const given = new URLSearchParams((unwritten ?? location.hash).slice(1));
  const time = (text) => (text && Math.abs(text) < LATEST_TIME ? Number(text) : null);
  return Object.fromEntries([...TEXTS.map((name) => [name, given.get(name)]), ...TIMES.map((name) => [name, time(given.get(name))])]);
}

// Other times are shown whole.
export function addressOf(changes) {
  const zoom = "from" in changes || "to" in changes ? NO_ZOOM : {};
  return `#${new URLSearchParams(Object.entries({ ...place(), ...zoom, ...changes }).filter(([, value]) => value !== null))}`;
}

export const addressOfPerson = (person) => addressOf({ person, item: null, group: null });

export function zoomOf(here) {
  return here["zoom-from"] !== null && here["zoom-to"] > here["zoom-from"] ? [here["zoom-from"], here["zoom-to"]] : null;
}

// A zoom changes the present entry of the history, so that Back returns to it but not through it.
export function setZoom(range, isPassing) {
  unwritten = addressOf(range ? { "zoom-from": range[0], "zoom-to": range[1] } : NO_ZOOM);
  clearTimeout(settling);
  if (isPassing) settling = setTimeout(writeZoom, SETTLING_MS);
  else writeZoom();
}

function writeZoom() {
  if (unwritten !== null) history.replaceState(null, "", unwritten);
  unwritten = null;
}

addEventListener("click", writeZoom, true);
addEventListener("popstate", () => (unwritten = null));

export function go(changes) {
  writeZoom();
  location.hash = addressOf(changes);
}
