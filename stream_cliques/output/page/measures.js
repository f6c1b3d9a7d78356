// What follows from a list of gatherings: time together, and the groups that recur.

import { addTo } from "./dom.js";

export const LEAST_LIKENESS = 0.75; // the members that two gatherings share, as a part of all that they have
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
function timeByPerson(gatherings, limits) {
  const spans = new Map();
  for (const gathering of gatherings) {
    const [from, to] = limits(gathering);
    gathering.attendance.forEach(([first, last], rank) => {
      const span = [Math.max(first, from), Math.min(last, to)];
      if (span[0] <= span[1]) addTo(spans, gathering.members[rank], span);
    });
  }
  const rows = [...spans].map(([label, each]) => ({ label, time: covered(each), count: each.length, spans: each }));
  return rows.sort((a, b) => b.time - a.time || b.count - a.count);
}

export const attendanceOf = (gathering, label) => gathering.attendance[gathering.members.indexOf(label)];
export const timeInGatherings = (gatherings, from, to) => timeByPerson(gatherings, () => [from ?? -Infinity, to ?? Infinity]);

// As model/companions.py, which a test holds this to. The person has a row too, with their own time.
export function timeWith(person, gatherings, from, to) {
  return timeByPerson(gatherings, (gathering) => {
    const [first, last] = attendanceOf(gathering, person);
    return [Math.max(first, from ?? -Infinity), Math.min(last, to ?? Infinity)];
  });
}

// The time that two sets of spans have in common.
export const coveredByBoth = (some, others) => Math.max(0, covered(some) + covered(others) - covered([...some, ...others]));

// A group with only some of its gatherings. Each of its `meetings` is a span that holds one or more of them.
export function groupWith(group, items, delta) {
  const spans = items.map((each) => [each.start, each.end]);
  return { ...group, items, meetings: stretchesOf(spans, delta), time: covered(spans) };
}

// The commonest sets of members go first, and each takes the gatherings that are like it and still free.
// A break of up to `delta` does not make two meetings of one.
export function recurringGroups(gatherings, delta) {
  const bySet = new Map(), byMember = new Map(), taken = new Set(), groups = [];
  for (const gathering of gatherings) addTo(bySet, JSON.stringify([gathering.site, [...gathering.members].sort()]), gathering);
  const sets = [...bySet.values()].sort((a, b) => b.length - a.length || a[0].start - b[0].start);
  for (const same of sets) for (const label of same[0].members) addTo(byMember, label, same);
  for (const same of sets) {
    if (taken.has(same)) continue;
    const { members, site, id } = same[0], own = new Set(members);
    const isAlike = ([other]) => {
      const shared = other.members.filter((label) => own.has(label)).length;
      return other.site === site && shared >= LEAST_LIKENESS * (own.size + other.members.length - shared);
    };
    // A set that is alike lacks few of these members, so it has one of any few more. The rarest are cheapest.
    const lists = members.map((label) => byMember.get(label)).sort((a, b) => a.length - b.length);
    const candidates = new Set(lists.slice(0, Math.floor(own.size * (1 - LEAST_LIKENESS)) + 1).flat());
    const alike = [...candidates].filter((other) => !taken.has(other) && isAlike(other));
    const group = groupWith({ id, site, members, isExact: alike.length === 1 }, alike.flat(), delta);
    if (group.meetings.length < 2) continue;
    alike.forEach((other) => taken.add(other));
    groups.push(group);
  }
  return groups.sort(byMeetings);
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
