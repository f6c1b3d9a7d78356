// What follows from a list of gatherings: time together, and the meetings of a group that recurs.

import { addTo } from "./dom.js";

const ROUNDING = 1e-5; // by which two times that should be equal can differ, as floats
const MOST_PAIRS_IN_CLIQUES = 3e6; // that are looked at for one gathering

// The spans in order, joined wherever the gap between two is at most `gap`.
export function stretchesOf(spans, gap) {
  const stretches = [];
  for (const [start, end] of [...spans].sort((a, b) => a[0] - b[0])) {
    const last = stretches.at(-1);
    if (last && start - last[1] <= gap) last[1] = Math.max(last[1], end);
    else stretches.push([start, end]);
  }
  return stretches;
}

// The time that some spans cover, none of it counted twice.
export const covered = (spans) => stretchesOf(spans, 0).reduce((sum, [start, end]) => sum + end - start, 0);

// Each person's time in these gatherings, within the span that `limits` gives for each. Longest first.
// As with --until, what begins at the time `until` does not count.
function timeByPerson(gatherings, until, limits) {
  const spans = new Map();
  for (const gathering of gatherings) {
    const [from, to] = limits(gathering);
    gathering.attendance.forEach(([first, last], rank) => {
      const span = [Math.max(first, from), Math.min(last, to)];
      if (span[0] <= span[1] && span[0] < (until ?? Infinity)) addTo(spans, gathering.members[rank], span);
    });
  }
  const rows = [...spans].map(([label, each]) => ({ label, time: covered(each), count: each.length, spans: each }));
  return rows.sort((a, b) => b.time - a.time || b.count - a.count);
}

export const attendanceOf = (gathering, label) => gathering.attendance[gathering.members.indexOf(label)];
export const timeInGatherings = (gatherings, from, to) => timeByPerson(gatherings, to, () => [from ?? -Infinity, to ?? Infinity]);

// As model/companions.py, which a test holds this to. The person has a row too, with their own time.
export function timeWith(person, gatherings, from, to) {
  return timeByPerson(gatherings, to, (gathering) => {
    const [first, last] = attendanceOf(gathering, person);
    return [Math.max(first, from ?? -Infinity), Math.min(last, to ?? Infinity)];
  });
}

// The time that two sets of spans have in common.
const coveredByBoth = (some, others) => Math.max(0, covered(some) + covered(others) - covered([...some, ...others]));

// The rows of `timeWith`, and one for each of these people who shared no gathering.
export function withRowsFor(rows, labels) {
  const gathered = new Set(rows.map((row) => row.label));
  return [...rows, ...labels.filter((label) => !gathered.has(label)).map((label) => ({ label, time: 0, count: 0, spans: [] }))];
}

// The rows of `timeWith`, with `direct` and, if the step is known, `contact` time. Whoever had a contact but
// shared no gathering gets a row too. `runs` has each companion's runs of contacts, as output/report.py says.
export function withContactTime(rows, runs, { step, delta, from, to }) {
  const [since, until] = [(from ?? -Infinity) - ROUNDING, (to ?? Infinity) - ROUNDING];
  const instants = ([first, last]) => Math.max(0, Math.min(Math.floor((last - first + ROUNDING) / step) + 1, Math.ceil((until - first) / step)) - Math.max(0, Math.ceil((since - first) / step)));
  const isInPeriod = ([first, last]) => (step ? instants([first, last]) > 0 : last >= since && first < until);
  return withRowsFor(rows, [...runs].filter(([, own]) => own.some(isInPeriod)).map(([label]) => label)).map((row) => {
    const own = runs.get(row.label) ?? [];
    return { ...row, direct: coveredByBoth(row.spans, stretchesOf(own, delta + ROUNDING)), contact: step ? step * own.reduce((sum, run) => sum + instants(run), 0) : undefined };
  });
}

// A group with only some of its gatherings. Each of its `meetings` is a span that holds one or more of them.
export function groupWith(group, items, delta) {
  const spans = items.map((each) => [each.start, each.end]);
  return { ...group, items, meetings: stretchesOf(spans, delta + ROUNDING), time: covered(spans) };
}

// A group that model/recurring.py has found. `itemFor` makes an item of each of its gatherings.
export function groupOf({ id, site, members, is_exact: isExact, gatherings }, itemFor) {
  return { id, site: site ?? undefined, members, isExact, items: gatherings.map((each) => itemFor(each)) };
}

export const byMeetings = (a, b) => b.meetings.length - a.meetings.length || b.time - a.time;

// Rows of two members' ranks and the time that they spent in one clique during a gathering, longest first.
export function linksInCliques({ members, site, start, end }, cliques) {
  const rankOf = new Map(members.map((label, rank) => [label, rank])), links = new Map();
  const during = cliques.filter((clique) => clique.site === site && clique.end >= start && clique.start <= end);
  let room = MOST_PAIRS_IN_CLIQUES;
  for (const clique of during.sort((a, b) => a.start - b.start)) {
    const ranks = clique.members.map((label) => rankOf.get(label)).filter((rank) => rank !== undefined).sort((a, b) => a - b);
    const from = Math.max(start, clique.start), to = Math.min(end, clique.end);
    if ((room -= ranks.length ** 2 / 2) < 0) break;
    for (let second = 1; second < ranks.length; second++) {
      for (let first = 0; first < second; first++) {
        const key = ranks[first] * members.length + ranks[second], link = links.get(key);
        if (!link) links.set(key, [ranks[first], ranks[second], to - from, to]);
        else if (to > link[3]) [link[2], link[3]] = [link[2] + to - Math.max(from, link[3]), to];
      }
    }
  }
  return { links: [...links.values()].sort((a, b) => b[2] - a[2]), isCut: room < 0 };
}
