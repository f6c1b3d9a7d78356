// @ts-check
// What became of an incident's alert, and the mutes that hold alerts back.

import { clock } from "./clock.js";
import { byId, el, show } from "./dom.js";

/**
 * @typedef {object} Mute Its times are in seconds, on the page's clock.
 * @property {string | null} rule
 * @property {string | null} [site]
 * @property {string[]} [times] Those of a weekly mute.
 * @property {boolean} in_force
 * @property {number | null} ends
 */

const machineDate = new Intl.DateTimeFormat("en-GB", { dateStyle: "medium", timeStyle: "long" });

/**
 * Of an incident of an earlier run, it is not known whether its rule had a receiver.
 * @param {{ id: string, state: string, muted?: boolean, held_back?: boolean, has_receiver?: boolean }} incident
 * @param {string[]} undelivered
 */
export function deliveryMark({ id, state, muted, held_back: isHeldBack, has_receiver: hasReceiver }, undelivered) {
  const notSent = (/** @type {string} */ why) => el("span.unsent", `${state === "resolved" ? "never" : "not"} sent: ${why}`);
  if (muted) return notSent("muted");
  if (isHeldBack) return notSent("held back by the alert limit");
  if (undelivered.includes(id)) return el("span.unsent", "waiting for a receiver to take it");
  return hasReceiver !== undefined && (hasReceiver ? "sent" : "not sent: the rule has no receiver");
}

/** @param {number} time */
function endText(time) {
  return clock.hasDates ? `${clock.dayText(time)}, ${clock.timeText(time, false)}` : machineDate.format(1000 * time);
}

/** @param {Mute} mute */
function muteLine({ rule, site, times, in_force: isInForce, ends }) {
  const who = [rule === null ? "Every rule" : el("bdi", rule), typeof site === "string" && [" at ", el("bdi", site)]];
  const weekly = times?.join(" and "), until = ends === null ? "" : ` until ${endText(ends)}`;
  if (!isInForce) return el("li.quiet", who, ` is not muted now, but is on ${weekly}.`);
  return el("li", who, ` is muted${until}${weekly ? `, as always on ${weekly}` : ""}.`);
}

/** @param {Mute[]} mutes */
export const drawMutes = (mutes) => show(byId("mutes"), mutes.map(muteLine));
