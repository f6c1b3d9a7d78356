// @ts-check
// The incidents of the live page: all that are open, and then the resolved ones that match the search.

import { clock } from "./clock.js";
import { byId, el, show } from "./dom.js";
import { StoredSearch } from "./history.js";
import { siteText } from "./items.js";
import { queryOf } from "./live_source.js";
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
 * @property {boolean} [unknown] Its site has no worker.
 * @property {string} [kind]
 * @property {number} [observed]
 * @property {number} [expected]
 * @typedef {{ id: string, site?: string, members: string[], start: number, end: number, present?: string[] }} Gathering
 * @typedef {{ person: string | null, site: string | null, from: number | null, to: number | null }} Chosen
 * @typedef {object} IncidentStatus
 * @property {Incident[]} incidents
 * @property {{ rules: string[] }} settings
 * @property {{ open_incidents: number }} health
 * @property {{ incidents: number } | null} stored
 * @property {number} resolved_count
 */

const OPEN_AT_FIRST = 20, RESOLVED_AT_FIRST = 50;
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
  const search = { site: incident.site ?? null, from, to: to === Infinity ? null : to, person: null, item: null, group: null };
  return el("a", { href: addressOf(search) }, "That time");
}

/**
 * @param {Incident} incident
 * @param {Gathering[]} gatherings
 * @param {string | null} sought
 */
function incidentRow(incident, gatherings, sought) {
  const { text, tone } = incidentState(incident);
  const where = incident.place !== undefined && [el("bdi", roster.name(incident.place)), " · "];
  const around = incident.around !== undefined && ["around ", el("bdi", roster.name(incident.around)), " · "];
  const detail = el("span.detail", el("b", el("bdi", incident.rule)), siteText(incident), where, around, incidentStory(incident), incident.muted && " · muted", " · ", gatheringLink(incident, gatherings));
  const names = openableChips(incident.id, incident.last_there ?? incident.members, sought, NAMES_OF_AN_INCIDENT);
  return el(`li.row.${text}`, { "data-key": incident.id }, el(`span.pill.${tone}`, text), el("span.body", detail, names));
}

/**
 * The resolved incidents that match, and a line on how many were searched.
 * @param {IncidentStatus} status
 * @param {Chosen} chosen
 */
function resolvedIncidents({ incidents, stored, resolved_count: count }, { person, site, from, to }) {
  const all = incidents.filter((each) => each.state === "resolved");
  const recent = matching(all, site).filter((/** @type {Incident} */ each) => clock.at(each.until) >= (from ?? -Infinity) && clock.at(each.since) <= (to ?? Infinity));
  if (!stored) return { found: recent, extent: count > all.length && note(`Only the latest ${number(all.length)} of ${number(count)} resolved incidents are kept here. With --state, the page searches and exports them all.`) };
  storedIncidents.ask(queryOf(person, site, from, to), stored.incidents);
  /** @type {Incident[]} */
  const found = [...new Map([...recent, ...storedIncidents.items].map((each) => [each.id, each])).values()];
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
  const row = (/** @type {Incident} */ incident) => incidentRow(incident, gatherings, chosen.person);
  const open = status.incidents.filter((each) => each.state !== "resolved").sort((a, b) => Number(a.cooling ?? false) - Number(b.cooling ?? false));
  const shown = matching(open, chosen.site), cooling = open.filter((each) => each.cooling).length;
  const { found, extent } = resolvedIncidents(status, chosen);
  const counts = `${number(status.health.open_incidents - cooling)} firing${cooling ? `, ${number(cooling)} cooling` : ""}`;
  const isNarrowed = [chosen.person, chosen.site, chosen.from, chosen.to].some((each) => each !== null);
  const none = !status.settings.rules.length ? "There are no rules. Give --alert-people or --rules." : isNarrowed ? "No incident matches the search." : "No rule has fired.";
  show(byId("incident-count"), clock.isStale ? "not up to date" : counts);
  show(byId("incidents"), paged("incidents", shown, OPEN_AT_FIRST, row, "ul.rows"), unmatchedNote(open, shown),
    found.length > 0 && el("div.scroll", paged("resolved", found, RESOLVED_AT_FIRST, row, "ul.rows")), extent, !open.length && !found.length && note(none));
}
