// One person with their days and companions, or everybody. Both have the groups that recur.

import { Axis } from "./axis.js";
import { clock, DAY } from "./clock.js";
import { addTo, el, remembering } from "./dom.js";
import { siteText } from "./items.js";
import { attendanceOf, covered, timeInGatherings, timeWith } from "./measures.js";
import { chips, personLink, roleLegend, roster } from "./people.js";
import { addressOf } from "./place.js";
import { planView } from "./plan.js";
import { timesOfDay } from "./search.js";
import { strips } from "./strips.js";
import { note, paged, part, ranked } from "./widgets.js";
import { counted, number, peopleText } from "./words.js";

const MOST_DAYS_OF_A_BAR = 366;
const rankedPeople = remembering(timeInGatherings), rankedCompanions = remembering(timeWith);
const withoutPerson = remembering((rows, person) => rows.filter((row) => row.label !== person));

// Where the sensors' own time is known it leads, since the time in gatherings bridges gaps.
function ranking(name, rows) {
  const hasContact = rows[0]?.contact !== undefined, length = (row) => (hasContact ? row.contact : row.time);
  const ordered = hasContact ? [...rows].sort((a, b) => b.contact - a.contact || b.time - a.time) : rows;
  const row = (each) => {
    const direct = each.direct !== undefined && `${clock.minutesText(each.direct)} direct`;
    const details = hasContact ? [each.count ? `${clock.minutesText(each.time)} in ${counted(each.count, "gathering")}${direct ? `, ${direct}` : ""}` : "in no gathering"] : [`in ${number(each.count)}`, direct];
    return ranked(personLink(each.label), length(each) / length(ordered[0]), roster.color(each.label), clock.minutesText(length(each)), ...details);
  };
  return paged(name, ordered, 10, row, hasContact ? "ul.with-contact" : rows[0]?.direct === undefined ? "ul" : "ul.with-direct");
}

// Stands beside the minutes, wherever the page holds only some of the gatherings.
function shortfall(source) {
  const { min_peak: least, selection = [] } = source.settings();
  const limits = [least > 2 && !source.smaller && `of ${least} or more people at once`, ...selection].filter(Boolean);
  if (limits.length) return el("p.warning.beside", `Only gatherings ${limits.join(", ")} are counted, so their minutes can be too low. The companions command counts them all.`);
  return least > 2 && note(`Meetings of fewer than ${least} people count here too, although the timeline and the list leave them out.`);
}

function dayLink(day) {
  const [from, to] = timesOfDay(day);
  return el("a", { href: addressOf({ from, to, group: null }), title: "Show only this day" }, clock.dayText(clock.ofWall((day + 0.5) * DAY)));
}

// With dates, a row for each day under one axis of hours. Without, one row.
function daysView(person, gatherings, { from, to }) {
  const days = new Map();
  for (const gathering of gatherings) {
    const [came, left] = attendanceOf(gathering, person), [first, last] = [Math.max(came, from ?? came), Math.min(left, to ?? left)];
    const bar = { color: roster.color(person), href: gathering.id && addressOf({ item: gathering.id }), title: `${clock.spanText(came, left)} · ${peopleText(gathering.members.length)}` };
    if (first > last || first === to) continue;
    if (!clock.hasDates) addTo(days, 0, { bar: { ...bar, start: first, end: last }, span: [first, last] });
    else {
      for (let day = Math.max(clock.day(first), clock.day(last) - MOST_DAYS_OF_A_BAR); day <= clock.day(last); day++) {
        const onFirstDay = (time) => clock.ofWall(clock.day(gatherings[0].start) * DAY + Math.min(DAY, Math.max(0, clock.wall(time) - day * DAY)));
        // The bar goes by the clock on the wall, but a day on which that is changed has 23 or 25 hours.
        const span = [Math.max(first, clock.ofWall(day * DAY)), Math.min(last, clock.ofWall((day + 1) * DAY))];
        addTo(days, day, { bar: { ...bar, start: onFirstDay(first), end: onFirstDay(last) }, span });
      }
    }
  }
  if (!days.size) return null;
  const axis = new Axis([...days.values()].flat().map(({ bar }) => [bar.start, bar.end]), !clock.hasDates);
  return strips(`days ${person}`, axis, [...days].sort((a, b) => a[0] - b[0]), ([day, stays]) => ({
    who: clock.hasDates ? dayLink(day) : "In gatherings",
    figure: clock.minutesText(covered(stays.map((each) => each.span))),
    bars: stays.map((each) => each.bar),
  }));
}

function recurringView(groups, here) {
  const row = ({ id, members, items, meetings, isExact, time, site }) => {
    const isChosen = id === here.group, link = { href: addressOf({ group: isChosen ? null : id }), "aria-current": isChosen && "true" };
    const detail = el("span.detail", siteText({ site }), `${counted(meetings.length, "meeting")}${items.length > meetings.length ? `, in ${counted(items.length, "gathering")}` : ""} · ${clock.minutesText(time)} in all`, !isExact && " · not always exactly these");
    return el("li", { "data-key": id }, el("a.row", link, el("span.size", `${number(meetings.length)}×`), el("span.body", chips(members, here.person), detail)));
  };
  const rule = "Gatherings of nearly the same people count as one group. Those that overlap, or follow each other closely, are one meeting.";
  return part("Groups that recur", note(groups.length ? rule : `None. ${rule}`), paged(`groups ${here.person}`, groups, 5, row, "ul.rows"));
}

// `gatherings` are those that are listed, and `attended` has the smaller ones too.
export function personView({ gatherings, attended, groups }, here, source, isKnown) {
  const { person, from, to } = here, rows = rankedCompanions(person, attended, from, to);
  const own = rows.find((row) => row.label === person), role = roster.role(person), gathered = withoutPerson(rows, person);
  const others = (here.place === null && source.withContacts?.(person, gathered, from, to)) || gathered;
  const title = [el("bdi", roster.name(person)), roster.name(person) !== person && [" ", el("bdi.count", person)], role !== null && el("span.count", " ", roleLegend([[role]]))];
  if (!own && !isKnown()) return { title, content: el("p.warning.part", `${source.others?.() ? "No contact in this log has" : "The page knows nobody with"} this label or name. Check the spelling.`) };
  const lead = own ? el("p.lead", `${clock.minutesText(own.time)} in ${counted(own.count, "gathering")}, with ${counted(gathered.length, "other")}`) : note("In no gathering that was searched.");
  const meaning = others[0]?.contact === undefined
    ? `The time spent in the same gathering, and in how many. It includes breaks, and links through others. ${others[0]?.direct === undefined ? "" : "Direct is the part of it that the two's own contacts span. "}${source.whyNoContactTime()}`
    : `The contact time, as the sensors measured it. Under it is the time in the same gathering, which includes breaks, and links through others.${others[0].direct === undefined ? "" : " Direct is the part of it that the two's own contacts span."}`;
  const content = [
    el("div.part", lead, shortfall(source)),
    others.length > 0 && part("Companions", note(meaning), ranking(`companions ${person}`, others)),
    own && [part(clock.hasDates ? "Day by day" : "Over time", daysView(person, attended, here)), planView(source.plan, gatherings), recurringView(groups, here)],
  ];
  return { title, content };
}

export function namesakesView(name, labels) {
  const rows = labels.map((label) => el("li", personLink(label)));
  return { title: el("bdi", name), content: el("div.part", el("p.lead", `${number(labels.length)} people have this name. Choose one.`), el("ul", rows)) };
}

export function everybodyView({ gatherings, attended, groups }, here, source) {
  const rows = rankedPeople(attended, here.from, here.to);
  const people = part("Time in gatherings", shortfall(source), ranking("people", rows));
  return { title: ["People", el("span.count", " ", number(rows.length))], content: rows.length ? [planView(source.plan, gatherings), recurringView(groups, here), people] : el("div.part", note("Nobody yet.")) };
}
