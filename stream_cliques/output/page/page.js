// Polls api/status and draws it. Users' text reaches the page only through textContent and title.
"use strict";

const POLL_MS = 1000, PAGE_OF_GROUPS = 100, SHOWN_MEMBERS = 24, SHOWN_INCIDENTS = 100;
const LANES = 10, LANE_PX = 23, WINDOWS_SHOWN = 48;
const PER_SECOND = { s: 1, ms: 1e3, us: 1e6, ns: 1e9 };
const STATUS = { ok: ["live", "good"], degraded: ["degraded", "bad"], ended: ["ended", ""], disconnected: ["disconnected", "bad"], stuck: ["stuck", "bad"] };

let latest = null;
let groupLimit = PAGE_OF_GROUPS;
const drawn = new Map();

const byId = (id) => document.getElementById(id);
const number = (value) => value.toLocaleString("en", { maximumFractionDigits: 1 });
const sizeClass = (size) => (size >= 5 ? "large" : size >= 3 ? "medium" : "small");

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function setText(id, text) {
  if (byId(id).textContent !== text) byId(id).textContent = text;
}

// Redrawing what has not changed would drop the reader's selection and tooltip.
function hasChanged(name, data) {
  const key = JSON.stringify(data);
  return drawn.get(name) !== key && drawn.set(name, key);
}

// Dates are shown in the feed's own zone, epoch numbers in the browser's, and other numbers as they are.
function timeScale({ settings, health }) {
  const perSecond = PER_SECOND[settings.time_unit ?? "s"];
  if (typeof health.time === "string") {
    const hasZone = (text) => /(Z|[+-]\d\d:\d\d)$/.test(text);
    const seconds = (text) => Date.parse(hasZone(text) ? text : `${text}Z`) / 1000;
    const offset = Math.round((seconds(health.time.slice(0, 19)) - seconds(health.time)) / 60) * 60;
    return { isDate: true, hasUnit: true, delta: settings.delta, at: (text) => seconds(text) + offset };
  }
  const seconds = (health.time ?? 0) / perSecond;
  const isDate = seconds > 1e9 && seconds < 1e10;
  const offset = isDate ? -new Date(seconds * 1000).getTimezoneOffset() * 60 : 0;
  const hasUnit = isDate || settings.time_unit !== null;
  return { isDate, hasUnit, delta: settings.delta / perSecond, at: (time) => time / perSecond + offset };
}

function clockText(scale, position, from = 11, to = 19) {
  if (!scale.isDate) return String(+position.toFixed(3));
  return new Date(position * 1000).toISOString().slice(from, to).replace("T", " ");
}

function timeText(scale, time) {
  const day = (each) => Math.floor(scale.at(each) / 86400);
  return clockText(scale, scale.at(time), day(time) === day(latest.health.time ?? time) ? 11 : 0);
}

function durationText(seconds, hasUnit = true) {
  if (!hasUnit) return number(seconds);
  if (seconds < 59.5) return `${seconds < 10 ? number(seconds) : Math.round(seconds)} s`;
  const whole = Math.round(seconds);
  const [large, small, names] = whole < 3600 ? [60, 1, ["min", "s"]] : whole < 86400 ? [3600, 60, ["h", "min"]] : [86400, 3600, ["d", "h"]];
  const rest = Math.floor((whole % large) / small);
  return `${number(Math.floor(whole / large))} ${names[0]}${rest ? ` ${rest} ${names[1]}` : ""}`;
}

function memberChips(members) {
  const wanted = byId("filter").value.trim().toLowerCase();
  const shown = members.filter((name, place) => place < SHOWN_MEMBERS || name.toLowerCase() === wanted);
  const chips = shown.map((name) => Object.assign(element("bdi", "", name), { title: name }));
  if (members.length > shown.length) chips.push(element("span", "rest", `and ${number(members.length - shown.length)} more`));
  return element("p", "members", ...chips);
}

const siteOf = (item) => (item.site === undefined ? [] : [element("bdi", "", item.site), " · "]);

function matching(items) {
  const wanted = byId("filter").value.trim().toLowerCase();
  if (!wanted) return items;
  return items.filter((item) => [item.site ?? "", ...item.members].some((name) => name.toLowerCase().includes(wanted)));
}

function showStatus(text, tone) {
  setText("status", text);
  byId("status").className = `pill ${tone}`;
}

function drawProblems(problems) {
  if (!hasChanged("problems", problems)) return;
  byId("problems").replaceChildren(...problems.map(({ message, devices }) => {
    const names = devices.flatMap((each, place) => [place ? ", " : " Worst: ", ...siteOf(each), element("bdi", "", each.device)]);
    return element("p", "", message, ...names);
  }));
}

function drawHealth({ settings, health }, scale) {
  drawProblems(health.problems);
  const isReplay = health.status === "ok" && health.lag_seconds === null && health.time !== null;
  const [text, tone] = STATUS[health.status];
  showStatus(health.behind && health.status === "ok" && health.time !== null ? "catching up" : isReplay ? "playing" : text, tone);
  setText("about", `${health.source.replace(/^'(.*)'$/, "$1")} · every pair met at least ${settings.gamma}× in every ${durationText(scale.delta, scale.hasUnit)}`);
  setText("clock", health.time === null ? "" : clockText(scale, scale.at(health.time), 0));
  setText("rate", number(health.rate < 10 ? health.rate : Math.round(health.rate)));
  setText("lag", health.lag_seconds === null || !scale.isDate ? "–" : durationText(Math.max(0, health.lag_seconds)));
  setText("received", number(health.contacts.received));
  for (const [id, count] of [["late", health.contacts.late], ["rejected", health.contacts.rejected], ["outbox", health.outbox]]) {
    setText(id, number(count));
    byId(id).className = count ? "warn" : "";
  }
}

function drawGroups({ groups, group_count: total }, scale) {
  const found = matching(groups), shown = found.slice(0, groupLimit);
  setText("group-count", total === null ? "too many to list" : number(total));
  let note = "";
  if (!found.length) note = groups.length ? "No open group matches." : total === null ? "" : "No group is open.";
  else if (found.length > shown.length) note = `The largest ${number(shown.length)} of ${number(found === groups ? total ?? found.length : found.length)}.`;
  if (total > groups.length) note += ` Only the largest ${number(groups.length)} can be searched.`;
  setText("groups-note", note);
  byId("more").hidden = found.length <= shown.length;
  if (!hasChanged("groups", [shown, byId("filter").value])) return;
  byId("groups").replaceChildren(...shown.map((group) => {
    const held = durationText(scale.at(group.at) - scale.at(group.formed), scale.hasUnit);
    const detail = element("p", "detail", ...siteOf(group), `for ${held}, since ${timeText(scale, group.formed)}`);
    return element("li", "", element("span", `size ${sizeClass(group.size)}`, group.size), element("div", "", memberChips(group.members), detail));
  }));
}

function incidentDetail(incident, scale) {
  const since = timeText(scale, incident.since);
  const span = incident.state === "resolved" ? `${since} to ${timeText(scale, incident.until)}` : `since ${since}`;
  if (incident.kind) return `${incident.kind}: ${number(incident.observed)} in groups, ${number(incident.expected)} expected · ${span}`;
  return `${number(incident.size)} members · ${span}${incident.merged_into ? " · joined another incident" : ""}`;
}

function drawIncidents({ incidents, settings, health }, scale) {
  const found = matching(incidents), shown = found.slice(0, SHOWN_INCIDENTS), open = health.open_incidents;
  document.title = open ? `(${open}) stream-cliques` : "stream-cliques";
  setText("incident-count", `${number(open)} firing`);
  let note = found.length > shown.length ? `And ${number(found.length - shown.length)} more.` : "";
  if (!found.length) note = incidents.length ? "No incident matches." : settings.rules.length ? "No rule has fired." : "There are no rules. Give --alert-size or --rules.";
  setText("incidents-note", note);
  if (!hasChanged("incidents", [shown.map((each) => ({ ...each, at: 0 })), byId("filter").value])) return;
  byId("incidents").replaceChildren(...shown.map((incident) => {
    const detail = element("p", "detail", element("b", "", incident.rule), ...siteOf(incident), incidentDetail(incident, scale));
    const pill = element("span", `pill ${incident.state === "firing" ? "bad" : ""}`, incident.state);
    return element("li", incident.state, pill, element("div", "", detail, memberChips(incident.members)));
  }));
}

// The largest and longest cliques get a lane first, so a crowd's many overlapping parts cannot hide it.
function inLanes(bars, gap) {
  const lanes = Array.from({ length: LANES }, () => []);
  bars.sort((a, b) => b.clique.size - a.clique.size || b.end - b.start - (a.end - a.start));
  for (const bar of bars) {
    lanes.find((lane) => lane.every((other) => other.end + gap <= bar.start || bar.end + gap <= other.start))?.push(bar);
  }
  return lanes.filter((lane) => lane.length);
}

function tickSpacing(span, scale) {
  const least = span / Math.max(2, byId("timeline").clientWidth / 130);
  const onClock = [1, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 21600, 43200, 86400];
  const plain = [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(least)));
  if (!scale.isDate) return plain.find((spacing) => spacing >= least);
  return onClock.find((spacing) => spacing >= least) ?? Math.ceil(least / 86400) * 86400;
}

function placed(made, style) {
  Object.assign(made.style, style);
  return made;
}

function drawTimeline({ cliques }, scale) {
  const found = matching(cliques);
  if (!hasChanged("timeline", [found.length, found[0], found.at(-1), byId("filter").value, innerWidth])) return;
  let bars = found.map((clique) => ({ clique, start: scale.at(clique.start), end: scale.at(clique.end) }));
  const to = Math.max(...bars.map((bar) => bar.end));
  const earliest = Math.min(...bars.map((bar) => bar.start));
  const from = Math.min(scale.delta ? Math.max(earliest, to - WINDOWS_SHOWN * scale.delta) : earliest, to - (scale.delta || 1));
  bars = bars.filter((bar) => bar.end >= from);
  const percent = (length) => `${(100 * length) / (to - from)}%`;
  const lanes = inLanes(bars, (to - from) / 400), shapes = [], ticks = [];
  const spacing = bars.length ? tickSpacing(to - from, scale) : 1;
  for (let count = Math.ceil(from / spacing); count * spacing < to && ticks.length < 40; count++) {
    const at = count * spacing, left = percent(at - from);
    const text = spacing >= 21600 ? clockText(scale, at, 5, 16) : clockText(scale, at, 11, spacing >= 60 ? 16 : 19);
    shapes.push(placed(element("div", "rule"), { left }));
    ticks.push(placed(element("div", "tick", to - at > (to - from) / 20 ? text : ""), { left }));
  }
  lanes.forEach((lane, row) => lane.forEach(({ clique, start, end }) => {
    const names = (clique.site === undefined ? "" : `${clique.site}: `) + clique.members.slice(0, SHOWN_MEMBERS).join(", ");
    const left = Math.max(start, from), isWide = ((end - left) / (to - from)) * byId("timeline").clientWidth > 44;
    const bar = element("div", `bar ${sizeClass(clique.size)}`, isWide ? names : "");
    bar.title = `${names}\n${clique.size} members, ${timeText(scale, clique.start)} to ${timeText(scale, clique.end)}`;
    shapes.push(placed(bar, { left: percent(left - from), width: percent(end - left), top: `${row * LANE_PX}px` }));
  }));
  placed(byId("timeline"), { height: `${lanes.length * LANE_PX}px` }).replaceChildren(...shapes);
  byId("axis").replaceChildren(...ticks);
  const hidden = bars.length - lanes.flat().length;
  const empty = cliques.length ? "No recent clique matches." : "No clique has closed yet.";
  setText("timeline-note", !bars.length ? empty : hidden ? `${number(hidden)} more cliques, none larger, do not fit.` : "");
}

function draw() {
  if (latest === null) return;
  const scale = timeScale(latest);
  for (const part of [drawGroups, drawIncidents, drawTimeline]) part(latest, scale);
}

async function poll() {
  let problem = null;
  try {
    const response = await fetch("api/status", { signal: AbortSignal.timeout(10000) });
    if (response.ok) latest = await response.json();
    else problem = response.status === 401 ? "token needed" : "watch is busy";
  } catch {
    problem = "disconnected from the watch";
  }
  setTimeout(poll, document.hidden ? 5 * POLL_MS : POLL_MS);
  document.querySelector("main").className = problem ? "stale" : "";
  if (problem) return showStatus(problem, "bad");
  drawHealth(latest, timeScale(latest));
  draw();
}

byId("filter").addEventListener("input", draw);
byId("more").addEventListener("click", () => {
  groupLimit += PAGE_OF_GROUPS;
  draw();
});
addEventListener("resize", draw);
poll();
