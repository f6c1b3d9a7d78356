// The report: the views, on the gatherings that output/report.py has put into the file.

import { clock } from "./clock.js";
import { byId, el, remembering, show } from "./dom.js";
import { Explorer } from "./explorer.js";
import { roster } from "./people.js";
import { counted, number, ruleText } from "./words.js";

const report = JSON.parse(byId("data").textContent);
clock.configure(report.clock);
roster.configure(report.roster);

const inRows = (flat, width) => Array.from({ length: flat.length / width }, (_, row) => flat.slice(row * width, (row + 1) * width));

const gatherings = report.gatherings.map(([id, start, peak, splitFrom, mergedInto, stays, links, linkCount, place]) => {
  const rows = inRows(stays, 3), attendance = rows.map(([, first, last]) => [clock.at(start + first), clock.at(start + last)]);
  const members = rows.map(([person]) => report.labels[person]), end = attendance.reduce((latest, span) => Math.max(latest, span[1]), -Infinity);
  return { kind: "gatherings", id, place, members, start: clock.at(start), end, peak, attendance, splitFrom, mergedInto, links, linkCount };
});
const gatheringsById = new Map(gatherings.map((each) => [each.id, each]));

// Each pair's spans are its two people, and then the length of each gap and of the span after it.
const spansOfPairs = new Map(report.spans?.map(([one, other, ...lengths]) => [JSON.stringify([report.labels[one], report.labels[other]].sort()), lengths]));

function directSpans(...pair) {
  let time = report.spans_origin;
  return inRows(spansOfPairs.get(JSON.stringify(pair.sort())) ?? [], 2).map(([gap, length]) => [clock.at((time += gap)), clock.at((time += length))]);
}

const explorer = new Explorer({
  kinds: ["gatherings"],
  all: (kind) => (kind === "gatherings" ? gatherings : []),
  extent: () => ({ isPartial: report.found > gatherings.length, text: report.found > gatherings.length && `This file holds the largest ${number(gatherings.length)} of ${number(report.found)} gatherings.` }),
  item: (id) => gatheringsById.get(id),
  sites: () => [],
  others: () => report.others,
  directSpans: report.spans && directSpans,
  settings: () => report,
  links: remembering(({ links, linkCount }) => ({
    links: inRows(links, 3),
    weightText: (weight) => counted(weight, "contact"),
    caveat: 3 * linkCount > links.length
      ? `The log links ${number(linkCount)}, but the weakest were left out to keep this file small.`
      : "From the log's contacts among them in that time.",
  })),
}, "Largest");

document.title = `Gatherings in ${report.title}`;
show(byId("title"), "Gatherings in ", el("bdi", report.title));
show(byId("about"), `${counted(report.contacts, "contact")} · ${ruleText(report.gamma, clock.durationText(clock.length(report.delta)))}`);
show(byId("left-out"), report.left_out.map((text) => el("li", text)));
addEventListener("redraw", () => explorer.draw());
explorer.draw();
