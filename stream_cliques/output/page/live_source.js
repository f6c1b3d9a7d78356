// The explorer's source on the live page: what is open, what is recent, and what the state file holds.

import { clock } from "./clock.js";
import { remembering } from "./dom.js";
import { StoredSearch } from "./history.js";
import { itemOf, peopleOf, placesOf } from "./items.js";
import { groupOf, linksInCliques, withRowsFor } from "./measures.js";
import { number } from "./words.js";

const LONGEST_QUERY = 6000; // proxies refuse much longer addresses

const withoutRepeats = (...lists) => [...new Map(lists.flat().map((item) => [item.id, item])).values()];
const minutes = (time) => clock.minutesText(time);

const withMeasured = remembering((rows, measured) => {
  const minutesOf = new Map(measured);
  return withRowsFor(rows, [...minutesOf.keys()]).map((row) => ({ ...row, contact: 60 * (minutesOf.get(row.label) ?? 0) }));
});

export function queryOf(member, site, from, to, place) {
  const given = { member, site, place, since: from === null ? null : clock.inLog(from), until: to === null ? null : clock.inLog(to) };
  return new URLSearchParams(Object.entries(given).filter(([, value]) => (value ?? null) !== null)).toString();
}

export class LiveSource {
  kinds = ["gatherings", "cliques"];
  open = {};
  #status = null;
  #recent = {};
  #texts = new Map();
  #stored = { gatherings: new StoredSearch("gatherings"), cliques: new StoredSearch("cliques") };
  #merged = { gatherings: remembering(withoutRepeats), cliques: remembering(withoutRepeats) };
  #cliquesOfGathering = new StoredSearch("cliques");
  #recurring = new StoredSearch("recurring", (row) => groupOf(row, itemOf));
  #contactMinutes = new StoredSearch("contact_minutes", (row) => row);
  #site = null;
  #links = remembering((gathering, ...cliques) => linksInCliques(gathering, withoutRepeats(...cliques)));
  #chosen = null; // stays on the page when newer items have pushed it out

  update(status) {
    this.#status = status;
    const lists = [[this.open, "gatherings", "gatherings"], [this.open, "cliques", "groups"], [this.#recent, "gatherings", "recent_gatherings"], [this.#recent, "cliques", "cliques"]];
    for (const [items, kind, key] of lists) {
      const text = JSON.stringify([status.clock, status[key]]);
      if (this.#texts.get(key) !== text) items[kind] = status[key].map(itemOf);
      this.#texts.set(key, text);
    }
  }

  search({ person, site, place, from, to }) {
    const { stored } = this.#status;
    if (stored) for (const kind of this.kinds) this.#stored[kind].ask(queryOf(person, site, from, to, place), stored[kind]);
    this.#recurring.ask(queryOf(null, site, from, to), stored?.gatherings ?? this.#found("gatherings"));
    this.#site = site;
  }

  recurring() {
    return this.#recurring.items;
  }

  withContacts(person, rows, from, to) {
    const search = this.#contactMinutes;
    search.ask(queryOf(person, this.#site, from, to), this.#status.health.contacts.received);
    return search.items.length > 0 && withMeasured(rows, search.items);
  }

  whyNoContactTime() {
    const { isLoading, hasFailed, refusal } = this.#contactMinutes;
    return refusal ?? (isLoading ? "Reading the contact time from the record…" : hasFailed ? "The contact time could not be read from the record. Trying again…" : "");
  }

  // Those who may be in no gathering or clique that has ended.
  present() {
    const inIncidents = this.#status.incidents.flatMap(peopleOf);
    return [...this.open.cliques.flatMap((each) => each.members), ...inIncidents];
  }

  #found(kind) {
    return this.#status.health.events[kind === "cliques" ? "closed" : "gathering"] ?? 0;
  }

  // Whether some items are no longer recent, but were not yet stored when this search was made.
  #hasGap(kind, search) {
    return this.#found(kind) - search.countSearched > this.#recent[kind].length;
  }

  all(kind) {
    return this.#merged[kind](this.#stored[kind].items, kind === "gatherings" ? this.open[kind] : this.#recent[kind], this.#recent[kind]);
  }

  extent(kind) {
    const stored = this.#stored[kind], recent = this.#recent[kind].length;
    if (!this.#status.stored) {
      const isPartial = this.#hasGap(kind, stored);
      return { isPartial, text: `${isPartial ? `Only the latest ${number(recent)} of ${number(this.#found(kind))} ${kind} are kept here. ` : ""}With --state, the page searches and exports all history.` };
    }
    if (stored.isLoading) return { isPartial: true, isLoading: true, text: "Searching the state file…" };
    if (stored.refusal !== null) return { text: stored.refusal };
    if (stored.hasFailed) return { isPartial: true, text: "The state file could not be searched, so some may be missing. Trying again…" };
    const csv = stored.csvAddress, isBehind = this.#hasGap(kind, stored), behind = isBehind ? " Some of the newest are yet to come." : "";
    const open = kind === "gatherings" && this.open[kind].length ? " The CSV leaves out those that are still open." : "";
    if (stored.hasMore) return { isPartial: true, csv, more: () => stored.loadMore(), text: `Only the latest that match are loaded, but the CSV has all.${behind}${open}` };
    return { isPartial: isBehind, csv, text: `The whole state file was searched.${behind}${open}` };
  }

  item(id) {
    const lists = [this.all("gatherings"), this.all("cliques"), this.open.cliques, ...this.recurring().map((group) => group.items)];
    return lists.flat().find((item) => item.id === id) ?? (this.#chosen?.id === id ? this.#chosen : undefined);
  }

  places() {
    return this.#status.incidents.flatMap(placesOf);
  }

  sites() {
    return this.#status.sites;
  }

  settings() {
    return this.#status.settings;
  }

  // The watch keeps no contacts, but two members of one clique were linked.
  links(gathering) {
    const stored = this.#cliquesOfGathering, { stored: counts, group_count: groups } = this.#status;
    this.#chosen = gathering.present ? null : gathering;
    if (counts) {
      const among = new URLSearchParams(gathering.members.map((label) => ["among", label])).toString();
      const query = queryOf(null, gathering.site, gathering.start, gathering.present ? null : gathering.end);
      stored.ask(among.length > LONGEST_QUERY ? query : `${query}&${among}`, counts.cliques);
    }
    const { links, isCut } = this.#links(gathering, stored.items, this.#recent.cliques, this.open.cliques);
    const isShort = isCut || stored.hasMore || stored.hasFailed || this.#hasGap("cliques", stored);
    const caveat = stored.isLoading ? "Searching the state file…"
      : !links.length ? "Its links are not known. They come from cliques, and none of this gathering is at hand, as in a crowd."
      : `From the time that two spent in one clique. ${isShort || (gathering.present && groups === null) ? "Only some cliques are at hand, so other links are not known." : "Links in no listed clique are not known."}`;
    return { links, weightText: minutes, caveat };
  }
}
