// The timeline, the list and the view beside it: all that the report and the live page share.
//
// They differ only in their source, which has:
//   kinds          "gatherings", and perhaps "cliques"
//   all(kind)      the items that it holds; the same array until they change
//   extent(kind)   { text, isPartial, isLoading, more, csv }: what was searched, and how to get the rest
//   settings()     { delta, min_peak, selection }
//   recurring()    the groups that recur, each with its gatherings as `items`
//   withContacts(person, rows, from, to)   a person's companions with their contact time, if that is known
//   item(id), links(gathering), sites(), whyNoContactTime()
//   others(), present(), places()   more that can be searched for, where the source has any
//   smaller, plan, period   only a report has these: the gatherings too small to be listed, a plan of the fixes,
//                  and its --since and --until

import { clock } from "./clock.js";
import { byId, el, redraw, remembering, show } from "./dom.js";
import { itemView } from "./item_view.js";
import { itemRow } from "./items.js";
import { byMeetings, groupWith } from "./measures.js";
import { chips, roleLegend, roster } from "./people.js";
import { everybodyView, namesakesView, personView } from "./people_views.js";
import { addressOf, go, NO_ZOOM, place } from "./place.js";
import { Search } from "./search.js";
import { Timeline } from "./timeline.js";
import { asOneStop, button, choice, note, paged } from "./widgets.js";
import { number } from "./words.js";

const MOST_ROLES_IN_LEGEND = 24, NOTHING = [];
const KIND_NAMES = { gatherings: "Gatherings", cliques: "Cliques" };
const ORDERS = {
  Largest: (a, b) => b.members.length - a.members.length || b.end - b.start - (a.end - a.start),
  Longest: (a, b) => b.end - b.start - (a.end - a.start),
  Earliest: (a, b) => a.start - b.start,
  Latest: (a, b) => b.end - a.end,
};

function narrowed(items, person, site, from, to, where = null) {
  return (from ?? -Infinity) > (to ?? Infinity) ? [] : items.filter((item) => item.end >= (from ?? -Infinity) && item.start <= (to ?? Infinity)
    && (site === null || item.site === site) && (where === null || item.place === where) && (person === null || item.members.includes(person)));
}

// The times that two periods both let through. Null is no limit.
function periodOf({ from, to }, other) {
  const narrowest = (pick, ...times) => (times.some((each) => each !== null) ? pick(...times.filter((each) => each !== null)) : null);
  return other ? { from: narrowest(Math.max, from, other[0]), to: narrowest(Math.min, to, other[1]) } : { from, to };
}

function periodText({ from, to }) {
  if (from === null) return to === null ? "all times" : `until ${clock.text(to)}`;
  return to === null ? `from ${clock.text(from)}` : clock.spanText(from, to);
}

// Which of a group's meetings a gathering belongs to.
function meetingText({ meetings, items }, item) {
  const holds = ([start, end], each) => start <= each.start && each.start <= end;
  const rank = meetings.findIndex((span) => holds(span, item)), parts = items.filter((each) => holds(meetings[rank], each)).sort(ORDERS.Earliest);
  return `Meeting ${number(rank + 1)}${parts.length > 1 ? `, part ${parts.indexOf(item) + 1} of ${parts.length}` : ""}`;
}

// Only a report can be made again with other options.
function nothingFound(kind, source) {
  const least = source.settings().min_peak, hidesPairs = kind === "gatherings" && source.smaller && least > 2;
  return `No ${kind} found.${hidesPairs ? ` Only those of ${least} or more people at once are listed. To see pairs, make the report again with --min-size 2.` : ""}`;
}

function legend() {
  if (roster.colors.size) return roleLegend([...roster.colors.keys()].slice(0, MOST_ROLES_IN_LEGEND).map((role) => [role]));
  return [["small", "up to 4"], ["medium", "5 to 9"], ["large", "10 or more people"]].map(([size, text]) => el("span.key", el(`i.dot.${size}`), text));
}

export class Explorer {
  #source;
  #order;
  #search;
  #timeline;
  #narrow = { gatherings: remembering(narrowed), cliques: remembering(narrowed) };
  #smaller = remembering(narrowed);
  #attended = remembering((some, others) => [...some, ...others]);
  // A group is the same on every page: a person's page has the groups whose usual members include them, whole.
  #groups = remembering((groups, person, site, from, to, where) => groups.filter((each) => person === null || each.members.includes(person)).map((each) => ({ ...each, items: narrowed(each.items, null, site, from, to, where) })));
  #sorted = remembering((items, order) => [...items].sort(ORDERS[order]));
  #inView = remembering(narrowed);
  #groupsInView = remembering((groups, from, to, delta) => groups.map((each) => groupWith(each, narrowed(each.items, null, null, from, to), delta)).filter((each) => each.meetings.length > 1).sort(byMeetings));
  #question = null;

  constructor(source, order) {
    [this.#source, this.#order] = [source, order];
    [this.#search, this.#timeline] = [new Search(source), new Timeline(byId("timeline"))];
    byId("skip").addEventListener("click", () => byId("detail-title").focus());
    let isDue = false;
    const soon = () => {
      if (!isDue) requestAnimationFrame(() => [(isDue = false), redraw()]);
      isDue = true;
    };
    addEventListener("resize", soon);
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", soon);
    let drawn = place(); // typing changes the address too, with no hashchange
    addEventListener("redraw", () => (drawn = place()));
    addEventListener("hashchange", () => {
      const here = place(), before = drawn;
      redraw();
      if (here.item !== before.item || here.person !== before.person) this.#reveal(byId("detail-title"));
      else if (here.group !== before.group || document.activeElement === document.body) this.#reveal(byId("timeline-title"));
    });
  }

  #reveal(heading) {
    heading.focus({ preventScroll: true });
    const { top } = heading.getBoundingClientRect();
    if (top < 0 || top > innerHeight - 160) heading.closest("section").scrollIntoView();
  }

  draw() {
    const here = place(), source = this.#source;
    const found = Object.fromEntries(source.kinds.map((kind) => [kind, this.#narrow[kind](source.all(kind), here.person, here.site, here.from, here.to, here.place)]));
    const kind = source.kinds.find((each) => each === here.kind) ?? source.kinds.find((each) => found[each].length) ?? source.kinds[0];
    const groups = this.#groups(source.recurring(), here.person, here.site, here.from, here.to, here.place), group = kind === "gatherings" && groups.find((each) => each.id === here.group);
    const items = group ? group.items : found[kind], period = periodOf(here, this.#timeline.range);
    const { from, to } = period, delta = clock.length(source.settings().delta);
    this.#question = JSON.stringify({ ...here, ...NO_ZOOM, item: null });
    this.#timeline.draw(items, here.item);
    this.#search.draw(here, period, this.#timeline.span);
    this.#drawFrame(here, found, kind, items, group);
    this.#drawList(here, kind, items, group && groupWith(group, narrowed(items, null, null, from, to), delta), period);
    const gatherings = this.#inView(found.gatherings, null, null, from, to), smaller = this.#smaller(source.smaller ?? NOTHING, here.person, here.site, from, to, here.place);
    this.#drawDetail({ ...here, ...periodOf(period, source.period) }, { gatherings, attended: this.#attended(gatherings, smaller), groups: this.#groupsInView(groups, from, to, delta) });
  }

  #drawFrame(here, found, kind, items, group) {
    const source = this.#source, { text, isLoading, more, csv } = source.extent(kind), zoomed = this.#timeline.range;
    const tab = (each) => [each, [KIND_NAMES[each], el("span.count", " ", number(found[each].length), source.extent(each).isPartial && "+")]];
    show(byId("kinds"), source.kinds.length > 1 && choice("What to show", source.kinds.map(tab), kind, (each) => go({ kind: each, item: null })));
    const filter = (content, changes) => el("a.filter", { href: addressOf(changes), title: "Remove this filter" }, content, el("span", { "aria-hidden": "true" }, "×"));
    show(byId("filters"), [
      here.person !== null && filter(el("bdi", roster.name(here.person)), { person: null, group: null }),
      here.site !== null && filter(el("bdi", here.site), { site: null, group: null }),
      here.place !== null && filter(el("bdi", roster.name(here.place)), { place: null, group: null }),
      group && filter("One group", { group: null }),
      (here.from ?? here.to) !== null && filter("These times", { from: null, to: null }),
    ]);
    show(byId("zoom"), this.#timeline.controls());
    const hints = [!zoomed && "Drag across it to zoom.", this.#timeline.isFolded && "Shaded gaps are empty times, cut short.", clock.zoneName && `Times are in ${clock.zoneName}.`];
    const narrowing = zoomed && el("a", { href: addressOf({ from: zoomed[0], to: zoomed[1], group: null }) }, "Keep only the times in view");
    const isReversed = (here.from ?? -Infinity) > (here.to ?? Infinity);
    const others = items.length ? [] : this.#search.similarPeople().filter((label) => label !== here.person);
    show(byId("legend"), items.length ? [el("p.legend", legend()), note(hints.filter(Boolean).join(" "), " ", narrowing)] : note(isReversed ? "From is later than To. Change one of them." : isLoading ? "Searching…" : nothingFound(kind, source)), others.length > 0 && el("p.legend", "Similar names:", chips(others, null, true)));
    show(byId("extent"), text && el("span", text), more && button("Load earlier ones", more), csv && el("a.button", { href: csv, download: `${kind}.csv` }, "Download CSV"));
  }

  #drawList(here, kind, items, group, period) {
    const [from, to] = this.#timeline.range ?? [null, null], listed = narrowed(this.#sorted(items, this.#order), null, null, from, to);
    const count = listed.length < items.length ? `${number(listed.length)} of ${number(items.length)} in view` : number(items.length);
    show(byId("list-title"), KIND_NAMES[kind], el("span.count", " ", count));
    show(byId("list-period"), periodText(period));
    show(byId("orders"), choice("Order", Object.keys(ORDERS).map((name) => [name, name]), this.#order, (order) => {
      this.#order = order;
      byId("list").scrollTop = 0;
      redraw();
    }));
    show(byId("list"), paged(`list ${this.#question}`, listed, 50, (item) => itemRow(item, here, item.members, group && meetingText(group, item)), "ul.rows"));
    asOneStop(byId("list"));
  }

  #drawDetail(here, inView) {
    const item = here.item === null ? null : this.#source.item(here.item);
    const namesakes = item || here.person === null ? [] : this.#search.namesakes(here.person);
    const { title, content } = namesakes.length > 1 ? namesakesView(here.person, namesakes) : item ? itemView(item, here, this.#source) : (here.person === null ? everybodyView : personView)(inView, here, this.#source, () => this.#search.knows(here.person));
    const { isPartial, isLoading } = item ? {} : this.#source.extent("gatherings");
    show(byId("detail-title"), title);
    show(byId("detail-period"), !item && periodText(here));
    show(byId("detail-actions"), item && button("Zoom to it", () => this.#timeline.zoomTo(item)),
      (item || here.person !== null) && el("a.button", { href: addressOf(item ? { item: null } : { person: null, group: null }) }, "Close"));
    const guess = !clock.hasUnit && el("p.warning", "Minutes take the times for seconds. If they are not, give --time-unit.");
    show(byId("detail"), (item || inView.attended.length > 0) && guess, isPartial && !isLoading && el("p.warning", "These figures count only the gatherings that this page holds."), content);
  }
}
