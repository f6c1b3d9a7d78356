// The report: the views, on the gatherings that output/report.py has put into the file.

import { clock } from "./clock.js";
import { byId, el, remembering, show } from "./dom.js";
import { Explorer } from "./explorer.js";
import { placesOf } from "./items.js";
import { groupOf, withContactTime } from "./measures.js";
import { roster } from "./people.js";
import { counted, number, ruleText } from "./words.js";

const report = JSON.parse(byId("data").textContent);
clock.configure(report.clock);
roster.configure(report.roster);

const inRows = (flat, width) => Array.from({ length: flat.length / width }, (_, row) => flat.slice(row * width, (row + 1) * width));

function attended([start, ...stays]) {
  const rows = inRows(stays, 3), attendance = rows.map(([, first, last]) => [clock.at(start + first), clock.at(start + last)]);
  const members = rows.map(([person]) => report.labels[person]), end = attendance.reduce((latest, span) => Math.max(latest, span[1]), -Infinity);
  return { members, start: clock.at(start), end, attendance };
}

const gatherings = report.gatherings.map(([id, peak, splitFrom, mergedInto, stays, links, linkCount, place], rank) => {
  const point = report.plan?.points[rank], located = point && point[0] !== null && { point, position: report.plan.texts[rank] };
  return { kind: "gatherings", id, place, ...attended(stays), peak, splitFrom, mergedInto, links, linkCount, ...located };
});
const gatheringsById = new Map(gatherings.map((each) => [each.id, each])), smaller = report.smaller?.map(([place, ...stays]) => ({ place, ...attended(stays) }));
const recurring = report.recurring.map((row) => groupOf(row, (id) => gatheringsById.get(id)));

// Each pair's row is its two people, and then the length of each gap and of the run after it.
const runsOf = remembering((person) => {
  const own = report.labels.indexOf(person);
  return new Map(report.runs.filter(([one, other]) => one === own || other === own).map(([one, other, ...lengths]) => {
    let time = report.runs_origin;
    return [report.labels[one === own ? other : one], inRows(lengths, 2).map(([gap, length]) => [clock.at((time += gap)), clock.at((time += length))])];
  }));
});

const withContacts = (person, rows, from, to) => withContactTime(rows, runsOf(person), { step: clock.length(report.step), delta: clock.length(report.delta), from, to });

const explorer = new Explorer({
  kinds: ["gatherings"],
  all: (kind) => (kind === "gatherings" ? gatherings : []),
  extent: () => ({ isPartial: report.found > gatherings.length, text: report.found > gatherings.length && `This file holds the largest ${number(gatherings.length)} of ${number(report.found)} gatherings.` }),
  item: (id) => gatheringsById.get(id),
  sites: () => [],
  recurring: () => recurring,
  others: () => report.others && [...report.labels, ...report.others],
  places: () => [...new Set(smaller?.flatMap(placesOf))],
  period: report.period.map((time) => (time === null ? null : clock.at(time))),
  smaller,
  plan: report.plan,
  withContacts: report.runs && remembering(withContacts),
  whyNoContactTime: () => (report.step ? "" : "With --step, the sensors' scan interval, the report also gives the contact time."),
  settings: () => report,
  links: remembering(({ links, linkCount }) => ({
    links: inRows(links, 3),
    weightText: (weight) => counted(weight, "contact"),
    caveat: 3 * linkCount > links.length
      ? `The log links ${number(linkCount)}, but the weakest were left out to keep this file small.`
      : "From the log's contacts among them in that time.",
  })),
}, "Largest");

if ([...gatherings, ...(smaller ?? [])].some((each) => each.place !== null)) {
  byId("search").placeholder = "Find a person or place";
  byId("search").setAttribute("aria-label", "Find a person or place");
}
document.title = `Gatherings in ${report.title}`;
show(byId("title"), "Gatherings in ", el("bdi", report.title));
show(byId("about"), `${counted(report.contacts, "contact")} · ${ruleText(report.gamma, clock.durationText(clock.length(report.delta)))}`);
show(byId("left-out"), report.left_out.map((text) => el("li", text)));
addEventListener("redraw", () => explorer.draw());
explorer.draw();
