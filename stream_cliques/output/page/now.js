// The gatherings and groups that are open.

import { byId, el, redraw, show } from "./dom.js";
import { itemRow, peopleOf, placesOf } from "./items.js";
import { choice, note, paged } from "./widgets.js";
import { number } from "./words.js";

const ROWS_AT_FIRST = 50;
let chosenKind = null;

export function matching(all, { person, site, place }) {
  return all.filter((each) => (site === null || each.site === site) && (place === null || placesOf(each).includes(place)) && (person === null || peopleOf(each).includes(person)));
}

export const unmatchedNote = (all, found) => found.length < all.length && note(`${number(all.length - found.length)} ${found.length ? "more " : ""}${all.length - found.length === 1 ? "does" : "do"} not match the search.`);

// `open` has the items of each kind. The watch gives only the largest, so its counts can be higher.
export function drawOpen({ gathering_count: gatherings, group_count: cliques }, open, here) {
  const totals = { gatherings, cliques }, names = { gatherings: "Gatherings", cliques: "Groups" };
  const kind = chosenKind ?? (gatherings || !cliques || open.cliques[0]?.peak > 2 ? "gatherings" : "cliques");
  const tabs = Object.keys(names).map((each) => [each, [names[each], el("span.count", " ", totals[each] === null ? "too many" : number(totals[each]))]]);
  show(byId("open-kinds"), choice("What is open", tabs, kind, (each) => {
    chosenKind = each;
    redraw();
  }));
  const items = open[kind], found = matching(items, here), total = totals[kind];
  show(byId("open"), paged(`open ${kind}`, found, ROWS_AT_FIRST, (item) => itemRow(item, here, item.present), "ul.rows"), unmatchedNote(items, found),
    total === 0 && note(`No ${kind === "cliques" ? "group" : "gathering"} is open.`),
    total === null && note("A crowd has too many groups to list. It is among the gatherings."),
    total > items.length && note(`Only the largest ${number(items.length)} are shown and searched.`));
}
