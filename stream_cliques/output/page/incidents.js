// @ts-check
// The incidents of the live page: all that are open, and then the resolved ones that match the search.

import { clock } from "./clock.js";
import { deliveryMark } from "./delivery.js";
import { addTo, byId, el, show } from "./dom.js";
import { StoredSearch } from "./history.js";
import { siteText } from "./items.js";
import { queryOf } from "./live_source.js";
import { drawHidden } from "./notices.js";
import { matching, unmatchedNote } from "./now.js";
import { openableChips, roster } from "./people.js";
import { addressOf } from "./place.js";
import { button, note, paged } from "./widgets.js";
import { number, peopleText } from "./words.js";

/**
 * @typedef {number | string} Time
 * @typedef {object} Incident An alert as docs/alerts.md describes it.
 * @property {string} id
 * @property {string} rule
 * @property {"firing" | "resolved"} state
 * @property {string[]} members
 * @property {Time} since
 * @property {Time} at
 * @property {Time} [fired]
 * @property {Time} [until]
 * @property {Time} [last_heard]
 * @property {string[]} [last_there]
 * @property {string} [site]
 * @property {string} [place]
 * @property {string} [around]
 * @property {string} [device]
 * @property {string} [reason]
 * @property {boolean} [cooling]
 * @property {boolean} [muted]
 * @property {boolean} [held_back]
 * @property {boolean} [has_receiver]
 * @property {string | null} [rule_text]
 * @property {boolean} [unknown] Its site has no worker.
 * @property {string} [kind]
 * @property {number} [observed]
 * @property {number} [expected]
 * @typedef {{ id: string, site?: string, members: string[], start: number, end: number, present?: string[] }} Gathering
 * @typedef {{ person: string | null, site: string | null, place: string | null, from: number | null, to: number | null }} Chosen
 * @typedef {object} IncidentStatus
 * @property {Incident[]} incidents
 * @property {{ rules: string[] }} settings
 * @property {string[]} undelivered
 * @property {{ open_incidents: number }} health
 * @property {{ incidents: number } | null} stored
 * @property {number} resolved_count
 */

const OPEN_AT_FIRST = 20, RESOLVED_AT_FIRST = 50, SITES_AT_FIRST = 12;
const FEW_INCIDENTS = 3; // which are taken in at a glance, with no list of their sites
const NAMES_OF_AN_INCIDENT = 5; // so that a crowd leaves room for the next incident on a phone
/** @type {Record<string, string>} */
const ENDINGS = { dispersed: "they have left", merged: "joined another incident", "rule changed": "the rule was changed", "end of input": "the input ended" };
const storedIncidents = new StoredSearch("incidents", (/** @type {Incident} */ incident) => incident);

/** @param {Incident} incident */
function incidentState({ state, cooling, reason, unknown }) {
  if (state === "resolved") return reason === "silence" ? { text: "silent", tone: "warn" } : { text: "resolved", tone: "" };
  if (clock.isStale || unknown) return { text: "unknown", tone: "warn" };
  return cooling ? { text: "cooling", tone: "warn" } : { text: "firing", tone: "bad" };
}

/** @param {Incident} incident */
function incidentStory(incident) {
  const since = clock.at(incident.since), until = incident.until === undefined ? null : clock.at(incident.until);
  const device = incident.device !== undefined && [" from ", el("bdi", roster.name(incident.device))];
  const silence = incident.last_heard !== undefined && ["nothing has been heard", device, ` since ${clock.text(clock.at(incident.last_heard))}, so they may still be together`];
  if (incident.cooling) return [silence || "no longer together", ` · the last ${number(incident.last_there?.length ?? 0)} were until ${clock.text(until)} · ${number(incident.members.length)} in all since ${clock.text(since)}`];
  const span = until === null ? `since ${clock.text(since)}` : clock.spanText(since, until);
  const who = incident.kind ? `${incident.kind}: ${number(incident.observed)} in groups, ${number(incident.expected)} expected` : peopleText(incident.members.length);
  if (silence) return [`${who} · ${span} · `, silence];
  return [who, span, !incident.kind && ENDINGS[incident.reason ?? ""]].filter(Boolean).join(" · ");
}

/**
 * The gathering that shares most members with it in its time. If the page holds none, a search for one.
 * @param {Incident} incident
 * @param {Gathering[]} gatherings
 */
function gatheringLink(incident, gatherings) {
  const from = clock.at(incident.since), to = incident.until === undefined ? Infinity : clock.at(incident.until);
  const members = new Set(incident.members);
  let best = null, most = 1;
  for (const each of gatherings) {
    if (each.site !== incident.site || each.start > to || each.end < from) continue;
    const shared = each.members.filter((label) => members.has(label)).length + (each.present && to === Infinity ? 0.5 : 0);
    if (shared >= 2 && shared > most) [best, most] = [each, shared];
  }
  if (best) return el("a", { href: addressOf({ item: best.id }) }, "Its gathering");
  if (incident.around !== undefined) return null; // its partners need not have met each other
  const search = { site: incident.site ?? null, from, to: to === Infinity ? null : to, person: null, place: null, item: null, group: null };
  return el("a", { href: addressOf(search) }, "That time");
}

/** @param {Incident} incident */
const firedAt = (incident) => clock.at(incident.fired ?? incident.at);

/**
 * @param {Incident} incident
 * @param {IncidentStatus} status
 * @param {Gathering[]} gatherings
 * @param {string | null} sought
 */
function incidentRow(incident, { undelivered }, gatherings, sought) {
  const { text, tone } = incidentState(incident), link = gatheringLink(incident, gatherings);
  const around = incident.around !== undefined && ["around ", el("bdi", roster.name(incident.around)), " · "];
  const detail = el("span.detail", el("b", el("bdi", incident.rule)), siteText(incident), around, incidentStory(incident), link && [" · ", link]);
  const rule = typeof incident.rule_text === "string" && el("bdi", incident.rule_text);
  const fired = incident.state === "resolved" ? rule && "Its rule: " : `Fired at ${clock.text(firedAt(incident))}${rule ? ": " : ""}`;
  const mark = deliveryMark(incident, undelivered), why = el("span.why", fired, rule, fired && mark && " · ", mark);
  const names = openableChips(incident.id, incident.last_there ?? incident.members, sought, NAMES_OF_AN_INCIDENT);
  const hasLeft = sought !== null && incident.state !== "resolved" && sought !== incident.around && !(incident.last_there ?? incident.members).includes(sought);
  return el(`li.row.${text}`, { "data-key": incident.id }, el(`span.pill.${tone}`, text), el("span.body", detail, why, names, hasLeft && el("span.why", el("bdi", roster.name(sought)), " has left it.")));
}

/**
 * The sites that have firing incidents, the one with the newest first.
 * @param {Incident[]} firing In that order.
 * @param {string | null} chosen
 */
function sitesView(firing, chosen) {
  /** @type {Map<string, Incident[]>} */
  const bySite = new Map();
  for (const each of firing) if (each.site !== undefined) addTo(bySite, each.site, each);
  const link = (/** @type {[string, Incident[]]} */ [site, own]) => {
    const href = addressOf({ site, person: null, place: null, item: null, group: null });
    return el("li", { "data-key": site }, el(`a.chip.${site === chosen ? "sought" : ""}`, { href }, el("bdi", site), " ", el("b", `(${number(own.length)})`)));
  };
  const isOfUse = bySite.size > 1 && (firing.length > FEW_INCIDENTS || chosen !== null);
  return isOfUse && paged("sites", [...bySite], SITES_AT_FIRST, link, "ul.members");
}

/**
 * The resolved incidents that match, and a line on how many were searched.
 * @param {IncidentStatus} status
 * @param {Chosen} chosen
 */
function resolvedIncidents({ incidents, stored, resolved_count: count }, chosen) {
  const { person, site, place, from, to } = chosen, all = incidents.filter((each) => each.state === "resolved");
  const recent = matching(all, chosen).filter((/** @type {Incident} */ each) => clock.at(each.until) >= (from ?? -Infinity) && clock.at(each.since) <= (to ?? Infinity));
  if (!stored) return { found: recent, extent: count > all.length && note(`Only the latest ${number(all.length)} of ${number(count)} resolved incidents are kept here. With --state, the page searches and exports them all.`) };
  storedIncidents.ask(queryOf(person, site, from, to, place), stored.incidents);
  /** @type {Incident[]} */
  const found = [...new Map([...recent, ...storedIncidents.items, ...recent].map((each) => [each.id, each])).values()]; // a recent one says more than its stored form
  const { hasFailed, hasMore, csvAddress } = storedIncidents;
  const extent = el("p.more", hasFailed ? "The state file could not be searched. Trying again…" : `${number(found.length)}${hasMore ? "+" : ""} resolved`,
    hasMore && button("Load earlier ones", () => storedIncidents.loadMore()), el("a.button", { href: csvAddress, download: "incidents.csv" }, "Download incidents"));
  return { found, extent: (found.length > 0 || hasFailed) && extent };
}

/**
 * @param {IncidentStatus} status
 * @param {Gathering[]} gatherings
 * @param {Chosen} chosen
 */
export function drawIncidents(status, gatherings, chosen) {
  const row = (/** @type {Incident} */ incident) => incidentRow(incident, status, gatherings, chosen.person);
  const open = status.incidents.filter((each) => each.state !== "resolved").sort((a, b) => Number(a.cooling ?? false) - Number(b.cooling ?? false) || firedAt(b) - firedAt(a));
  const shown = matching(open, chosen), firing = open.filter((each) => !each.cooling), cooling = open.length - firing.length;
  const { found, extent } = resolvedIncidents(status, chosen);
  const counts = `${number(status.health.open_incidents - cooling)} firing${cooling ? `, ${number(cooling)} cooling` : ""}`;
  const isNarrowed = [chosen.person, chosen.site, chosen.place, chosen.from, chosen.to].some((each) => each !== null);
  const none = !status.settings.rules.length ? "There are no rules. Give --alert-people or --rules." : isNarrowed ? "No incident matches the search." : "No rule has fired.";
  show(byId("incident-count"), clock.isStale ? "not up to date" : counts);
  show(byId("sites"), sitesView(firing, chosen.site));
  show(byId("incidents"), paged("incidents", shown, OPEN_AT_FIRST, row, "ul.rows"), unmatchedNote(open, shown),
    found.length > 0 && el("div.scroll", paged("resolved", found, RESOLVED_AT_FIRST, row, "ul.rows")), extent, !open.length && !found.length && note(none));
  const bySearch = firing.length - matching(firing, chosen).length, listed = Math.min(firing.length - bySearch, byId("incidents")?.firstElementChild?.children.length ?? 0);
  drawHidden(bySearch, Math.max(status.health.open_incidents - cooling, firing.length) - bySearch - listed);
}
