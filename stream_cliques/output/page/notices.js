// @ts-check
// What the reader of the live page must not miss: a watch that has stopped, its problems, and its mutes.

import { clock } from "./clock.js";
import { byId, el, show } from "./dom.js";
import { siteText } from "./items.js";
import { paged } from "./widgets.js";

/**
 * @typedef {{ device?: string, name?: string, site?: string, clock_error?: number, silent_for?: number }} FaultyDevice
 * @typedef {{ cause: string, message: string, devices: FaultyDevice[] }} Problem
 * @typedef {{ rule: string | null, site?: string | null, seconds_left?: number, times?: string[] }} Mute
 */

const DEVICES_AT_FIRST = 5;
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

/** @param {Mute} mute */
function muteLine({ rule, site, seconds_left: left, times }) {
  const when = times ? ` on ${times.join(" and ")}` : ` until ${localTime.format(Date.now() + 1000 * (left ?? 0))}`;
  return el("li", rule === null ? "Every rule" : el("bdi", rule), typeof site === "string" && [" at ", el("bdi", site)], ` is muted${when}.`);
}

/** @param {{ health: { problems: Problem[] }, mutes: Mute[] }} status */
export function drawNotices({ health, mutes }) {
  const problem = (/** @type {Problem} */ { cause, message, devices }) => el("div", el("p", message), paged(`devices ${cause}`, devices, DEVICES_AT_FIRST, deviceLine));
  show(byId("problems"), health.problems.map(problem));
  show(byId("mutes"), mutes.map(muteLine));
}
