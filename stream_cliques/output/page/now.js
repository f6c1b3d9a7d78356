// What the live page leads with: the incidents, and the gatherings and groups that are open.

import { clock } from "./clock.js";
import { byId, el, redraw, show } from "./dom.js";
import { itemRow, siteText } from "./items.js";
import { chips, roster } from "./people.js";
import { choice, note, paged } from "./widgets.js";
import { number, peopleText } from "./words.js";

const ROWS_AT_FIRST = 50;
let chosenKind = null;

function matching(items) {
  const text = byId("search").value.trim().toLowerCase();
  return text ? items.filter(({ site, members }) => site?.toLowerCase().includes(text) || members.some((label) => roster.matches(label, text))) : items;
}

const unmatchedNote = (all, found) => found.length < all.length && note(`${number(all.length - found.length)} ${found.length ? "more " : ""}${all.length - found.length === 1 ? "does" : "do"} not match the search.`);

function incidentText(incident) {
  const since = clock.at(incident.since);
  const span = incident.state === "resolved" ? clock.spanText(since, clock.at(incident.until)) : `since ${clock.text(since)}`;
  if (incident.kind) return `${incident.kind}: ${number(incident.observed)} in groups, ${number(incident.expected)} expected · ${span}`;
  return `${peopleText(incident.size)} · ${span}${incident.merged_into ? " · joined another incident" : ""}`;
}

export function drawIncidents({ incidents, settings, health }, here) {
  const row = (incident) => {
    const pill = el(`span.pill.${incident.state === "firing" ? "bad" : ""}`, incident.state);
    const detail = el("span.detail", el("b", el("bdi", incident.rule)), siteText(incident), incidentText(incident));
    return el(`li.row.${incident.state}`, { "data-key": incident.id }, pill, el("span.body", detail, chips(incident.members, here.person, true)));
  };
  const found = matching(incidents), none = settings.rules.length ? "No rule has fired." : "There are no rules. Give --alert-people or --rules.";
  show(byId("incident-count"), `${number(health.open_incidents)} firing`);
  show(byId("incidents"), paged("incidents", found, ROWS_AT_FIRST, row, "ul.rows"), incidents.length ? unmatchedNote(incidents, found) : note(none));
}

// `open` has the items of each kind. The watch gives only the largest, so its counts can be higher.
export function drawOpen({ gathering_count: gatherings, group_count: cliques }, open, here) {
  const totals = { gatherings, cliques }, names = { gatherings: "Gatherings", cliques: "Groups" };
  const kind = chosenKind ?? (gatherings || !cliques || open.cliques[0]?.peak > 2 ? "gatherings" : "cliques");
  const tabs = Object.keys(names).map((each) => [each, [names[each], el("span.count", " ", totals[each] === null ? "too many" : number(totals[each]))]]);
  show(byId("open-kinds"), choice("What is open", tabs, kind, (each) => {
    chosenKind = each;
    redraw();
  }));
  const items = open[kind], found = matching(items), total = totals[kind];
  show(byId("open"), paged(`open ${kind}`, found, ROWS_AT_FIRST, (item) => itemRow(item, here, item.present), "ul.rows"), unmatchedNote(items, found),
    total === 0 && note(`No ${kind === "cliques" ? "group" : "gathering"} is open.`),
    total === null && note("A crowd has too many groups to list. It is among the gatherings."),
    total > items.length && note(`Only the largest ${number(items.length)} are shown and searched.`));
}
