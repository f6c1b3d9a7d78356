// @ts-check
// What the reader of the live page must not miss: a watch that has stopped, its problems, and hidden incidents.

import { clock } from "./clock.js";
import { byId, el, show } from "./dom.js";
import { siteText } from "./items.js";
import { addressOf } from "./place.js";
import { paged } from "./widgets.js";
import { number } from "./words.js";

/**
 * @typedef {{ device?: string, name?: string, site?: string, clock_error?: number, silent_for?: number }} FaultyDevice
 * @typedef {{ cause: string, message: string, devices: FaultyDevice[] }} Problem
 */

const DEVICES_AT_FIRST = 2; // the notice stays in view, and must leave room on a phone
/** @type {Record<string, string>} */
const STOPPAGES = {
  "disconnected from the watch": "The watch does not answer. It may have stopped, and then no alert is sent.",
  "token needed": "This browser is not let in. Open the page's address again with ?token=… at its end.",
  "watch is busy": "The watch is too busy to answer.",
  disconnected: "The watch has lost its source, so it sees nobody and sends no new alert. It keeps trying.",
  "no worker": "No worker reports, so nobody is seen and no new alert is sent.",
  stuck: "The watch has not finished a step of its work for two minutes, so it sends no alert. Check that its output is being read, or restart it.",
};
const localTime = new Intl.DateTimeFormat("en-GB", { weekday: "short", hour: "2-digit", minute: "2-digit" });
/** @type {Date | null} */
let lastCurrent = null;

/** @param {number} seconds */
function roughly(seconds) {
  if (seconds < 120) return `${Math.round(seconds)} s`;
  return seconds < 7200 ? `${Math.round(seconds / 60)} min` : seconds < 172800 ? `${Math.round(seconds / 3600)} h` : `${Math.round(seconds / 86400)} days`;
}

/**
 * Shows a notice that stays in view, if the condition means that the page is out of date.
 * @param {string} condition
 */
export function drawStoppage(condition) {
  const text = STOPPAGES[condition];
  clock.isStale = text !== undefined;
  if (!clock.isStale) lastCurrent = new Date();
  show(byId("stopped"), text, text && lastCurrent && ` This page shows how things stood on ${localTime.format(lastCurrent)}.`);
  show(byId("open-title"), clock.isStale ? "Open when last heard" : "Open now");
  document.body.classList.toggle("stale", clock.isStale);
  if (clock.isStale) document.title = "(stopped) stream-cliques";
}

/** @param {FaultyDevice} fault */
function deviceLine(fault) {
  const { clock_error: error, silent_for: silence } = fault, name = fault.name ?? fault.device;
  const who = name === undefined ? el("bdi", fault.site ?? "The whole feed") : [siteText(fault), el("bdi", name)];
  return el("li", who, error !== undefined && `: ${roughly(Math.abs(error))} ${error > 0 ? "ahead" : "behind"}`, silence !== undefined && `: silent for ${roughly(silence)}`);
}

/** @param {Problem[]} problems */
export function drawProblems(problems) {
  const problem = (/** @type {Problem} */ { cause, message, devices }) => el("div", el("p", message), paged(`devices ${cause}`, devices, DEVICES_AT_FIRST, deviceLine));
  show(byId("problems"), problems.map(problem));
}

/**
 * @param {number} bySearch How many firing incidents the search hides.
 * @param {number} byLength How many more are beyond the end of the list.
 */
export function drawHidden(bySearch, byLength) {
  const are = (/** @type {number} */ count) => (count === 1 ? "1 firing incident is" : `${number(count)} firing incidents are`);
  const all = el("a", { href: addressOf({ person: null, site: null, place: null, item: null, group: null }) }, "Show all");
  show(byId("hidden"), bySearch > 0 && [`${are(bySearch)} hidden by the search. `, all, " "], byLength > 0 && `${are(byLength)} beyond the end of the list.`);
  // The notices stay at the top, and must not cover what a link scrolls to.
  document.documentElement.style.scrollPaddingTop = `${byId("notices")?.offsetHeight}px`;
}
