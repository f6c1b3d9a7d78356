// One gathering, with its attendance and its links, or one clique.

import { Axis } from "./axis.js";
import { clock } from "./clock.js";
import { el } from "./dom.js";
import { siteText, whenText } from "./items.js";
import { linksView } from "./links_view.js";
import { personLink, roleLegend, roster } from "./people.js";
import { addressOf } from "./place.js";
import { planView } from "./plan.js";
import { strips } from "./strips.js";
import { note, paged, part } from "./widgets.js";
import { number, peopleText } from "./words.js";

function attendanceView({ id, members, attendance, start, end }, sought) {
  const isSought = (rank) => members[rank] === sought;
  const ranks = [...members.keys()].sort((a, b) => isSought(b) - isSought(a) || attendance[a][0] - attendance[b][0] || attendance[b][1] - attendance[a][1]);
  return strips(`attendance ${id}`, new Axis([[start, end]]), ranks, (rank) => {
    const [first, last] = attendance[rank];
    const bar = { start: first, end: last, color: roster.color(members[rank]), title: clock.spanText(first, last) };
    return { who: personLink(members[rank]), figure: clock.minutesText(last - first), bars: [bar] };
  });
}

function relative(text, id, source) {
  const other = id && source.item(id);
  if (!other) return id && note(`${text} a gathering that is not shown here.`);
  return note(`${text} `, el("a", { href: addressOf({ item: id }) }, `a gathering of ${number(other.members.length)}`), ".");
}

export function itemView(item, here, source) {
  const isClique = item.kind === "cliques", size = item.members.length;
  const facts = [
    el("p.lead", siteText(item), whenText(item), item.peak < size && ` · at most ${number(item.peak)} at once`, item.present && ` · ${number(item.present.length)} there ${clock.isStale ? "when last heard" : "now"}`),
    roster.colors.size > 0 && el("p.legend", roleLegend(roster.roleCounts(item.members))),
    relative("It split from", item.splitFrom, source),
    relative("It merged into", item.mergedInto, source),
  ];
  const parts = isClique
    ? part("Members", note("Each was linked to every other throughout."), paged(`members ${item.id}`, item.members, 30, (label) => el("li.ranked", personLink(label))))
    : [part("Attendance", attendanceView(item, here.person)), planView(source.plan, [item]), part("Who was linked to whom", linksView(item, source.links(item), here.person))];
  const noun = isClique ? (item.present ? "group" : "clique") : "gathering";
  return { title: `${item.present ? "An open" : "A"} ${noun} of ${peopleText(size)}`, content: [el("div.part", facts), parts] };
}
