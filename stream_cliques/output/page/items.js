// An item is a gathering or a clique as the views take it:
// { kind, id, site, place, members, start, end, peak, attendance, present, splitFrom, mergedInto }.
// `attendance` has a [first, last] for each member, in their order. Only an open item has `present`.

import { clock } from "./clock.js";
import { el } from "./dom.js";
import { chips, roster } from "./people.js";
import { addressOf } from "./place.js";
import { number } from "./words.js";

// Of an event of the watch: a gathering, a closed clique, or a group that has formed and is open.
export function itemOf(event) {
  const { id, site, members, size } = event, isGroup = event.event === "formed";
  const item = { kind: "cliques", id, site, members, peak: size, start: clock.at(isGroup ? event.formed : event.start), end: clock.at(isGroup ? event.at : event.end) };
  if (event.event !== "gathering") return isGroup ? { ...item, present: members } : item;
  const attendance = members.map((label) => event.attendance[label].map((time) => clock.at(time)));
  return { ...item, kind: "gatherings", place: event.place, peak: event.peak, attendance, present: event.present, splitFrom: event.split_from, mergedInto: event.merged_into };
}

// All by whom an item or an incident is found: an open incident also by those who have left it.
export const peopleOf = ({ members, left = [], around }) => [...members, ...left, ...(around === undefined ? [] : [around])];
export const placesOf = ({ place, places }) => places ?? (typeof place === "string" ? [place] : []);

export const sizeClass = (size) => (size >= 10 ? "large" : size >= 5 ? "medium" : "small");
export const siteText = (item) => [...new Set([item.site, ...placesOf(item)])].map((name) => typeof name === "string" && [el("bdi", name === item.site ? name : roster.name(name)), " · "]);

export function whenText(item) {
  const span = item.present ? `since ${clock.text(item.start)}` : clock.spanText(item.start, item.end);
  return `${span} · ${clock.hasUnit ? "" : "lasts "}${clock.durationText(item.end - item.start)}`;
}

export function itemRow(item, here, members = item.members, mark = null) {
  const link = { href: addressOf({ item: item.id }), "aria-current": item.id === here.item && "true" };
  const peak = item.peak < item.members.length && ` · at most ${number(item.peak)} at once`;
  const size = el(`span.size.${sizeClass(members.length)}`, number(members.length));
  const detail = el("span.detail", mark && [el("b", mark), " · "], siteText(item), whenText(item), peak);
  return el("li", { "data-key": item.id }, el("a.row", link, size, el("span.body", chips(members, here.person), detail)));
}
