// One person with their days and companions, or everybody. Both have the groups that recur.

import { Axis } from "./axis.js";
import { clock, DAY } from "./clock.js";
import { addTo, el, remembering } from "./dom.js";
import { siteText } from "./items.js";
import { attendanceOf, covered, coveredByBoth, LEAST_LIKENESS, timeInGatherings, timeWith } from "./measures.js";
import { chips, personLink, roleLegend, roster } from "./people.js";
import { addressOf } from "./place.js";
import { timesOfDay } from "./search.js";
import { strips } from "./strips.js";
import { note, paged, part, ranked } from "./widgets.js";
import { counted, number, peopleText } from "./words.js";

const MOST_DAYS_OF_A_BAR = 366;
const rankedPeople = remembering(timeInGatherings), rankedCompanions = remembering(timeWith);

function ranking(name, rows, directSpans = null) {
  const direct = (label, spans) => directSpans && `${clock.minutesText(coveredByBoth(spans, directSpans(label)))} direct`;
  const row = ({ label, time, count, spans }) => ranked(personLink(label), time / rows[0].time, roster.color(label), clock.minutesText(time), `in ${number(count)}`, direct(label, spans));
  return paged(name, rows, 10, row, directSpans ? "ul.with-direct" : "ul");
}

// Stands beside the minutes, wherever the page holds only some of the gatherings.
function shortfall({ min_peak: least, selection = [] }) {
  const limits = [least > 2 && `of ${least} or more people at once`, ...selection].filter(Boolean);
  return limits.length > 0 && el("p.warning.beside", `Only gatherings ${limits.join(", ")} are counted, so these minutes can be too low. The companions command counts them all.`);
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
    const bar = { color: roster.color(person), href: addressOf({ item: gathering.id }), title: `${clock.spanText(came, left)} · ${peopleText(gathering.members.length)}` };
    if (first > last) continue;
    if (!clock.hasDates) addTo(days, 0, { ...bar, start: first, end: last });
    else {
      for (let day = Math.max(clock.day(first), clock.day(last) - MOST_DAYS_OF_A_BAR); day <= clock.day(last); day++) {
        const onFirstDay = (time) => clock.ofWall(clock.day(gatherings[0].start) * DAY + Math.min(DAY, Math.max(0, clock.wall(time) - day * DAY)));
        addTo(days, day, { ...bar, start: onFirstDay(first), end: onFirstDay(last) });
      }
    }
  }
  if (!days.size) return null;
  const spans = (bars) => bars.map(({ start, end }) => [start, end]);
  const axis = new Axis(spans([...days.values()].flat()), !clock.hasDates);
  return strips(`days ${person}`, axis, [...days].sort((a, b) => a[0] - b[0]), ([day, bars]) => ({
    who: clock.hasDates ? dayLink(day) : "In gatherings",
    figure: clock.minutesText(covered(spans(bars))),
    bars,
  }));
}

function recurringView(groups, here) {
  const row = ({ id, members, items, meetings, isExact, time, site }) => {
    const isChosen = id === here.group, link = { href: addressOf({ group: isChosen ? null : id }), "aria-current": isChosen && "true" };
    const detail = el("span.detail", siteText({ site }), `${counted(meetings.length, "meeting")}${items.length > meetings.length ? `, in ${counted(items.length, "gathering")}` : ""} · ${clock.minutesText(time)} in all`, !isExact && " · not always exactly these");
    return el("li", { "data-key": id }, el("a.row", link, el("span.size", `${number(meetings.length)}×`), el("span.body", chips(members, here.person), detail)));
  };
  const rule = `Gatherings that have ${100 * LEAST_LIKENESS}% of their members in common count as one group. Those that overlap, or follow each other closely, are one meeting.`;
  return part("Groups that recur", note(groups.length ? rule : `None. ${rule}`), paged(`groups ${here.person}`, groups, 5, row, "ul.rows"));
}

export function personView(gatherings, groups, here, source, isKnown) {
  const { person, from, to } = here, rows = rankedCompanions(person, gatherings, from, to);
  const own = rows.find((row) => row.label === person), others = rows.filter((row) => row !== own), role = roster.role(person);
  const title = [el("bdi", roster.name(person)), roster.name(person) !== person && [" ", el("bdi.count", person)], role !== null && el("span.count", " ", roleLegend([[role]]))];
  if (!own && !isKnown()) return { title, content: el("p.warning.part", `${source.others?.() ? "No contact in this log has" : "The page knows nobody with"} this label or name. Check the spelling.`) };
  if (!own) return { title, content: el("div.part", note("In no gathering that was searched."), shortfall(source.settings())) };
  const directSpans = source.directSpans && ((other) => source.directSpans(person, other));
  const meaning = `The time spent in the same gathering, and in how many. It includes breaks, and links through others. ${directSpans ? "Direct is the part of it that the two's own contacts span." : ""}`;
  const content = [
    el("div.part", el("p.lead", `${clock.minutesText(own.time)} in ${counted(own.count, "gathering")}, with ${counted(others.length, "other")}`), shortfall(source.settings())),
    part("Companions", note(meaning), ranking(`companions ${person}`, others, directSpans)),
    part(clock.hasDates ? "Day by day" : "Over time", daysView(person, gatherings, here)),
    recurringView(groups, here),
  ];
  return { title, content };
}

export function everybodyView(gatherings, groups, here, source) {
  const rows = rankedPeople(gatherings, here.from, here.to);
  const people = part("Time in gatherings", shortfall(source.settings()), ranking("people", rows));
  return { title: ["People", el("span.count", " ", number(rows.length))], content: rows.length ? [recurringView(groups, here), people] : el("div.part", note("Nobody yet.")) };
}
