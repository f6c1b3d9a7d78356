// The header of the live page and its counts.

import { clock } from "./clock.js";
import { byId, el, show } from "./dom.js";
import { number, ruleText } from "./words.js";

const CONDITIONS = { ok: ["live", "good"], degraded: ["degraded", "bad"], ended: ["ended", ""], disconnected: ["disconnected", "bad"], stuck: ["stuck", "bad"] };

const LULL_SECONDS = 120;

export function showCondition(text, tone) {
  show(byId("status"), text);
  byId("status").className = `pill ${tone}`;
}

export function drawHealth({ settings, health }) {
  const isRunning = health.status === "ok" && health.time !== null, [text, tone] = CONDITIONS[health.status];
  showCondition(isRunning && health.behind ? "catching up" : isRunning && health.lag_seconds === null ? "playing" : text, tone);
  show(byId("about"), el("bdi", health.source.replace(/^'(.*)'$/, "$1")), ` · ${ruleText(settings.gamma, clock.durationText(clock.length(settings.delta)))}`);
  const lastHeard = Math.max(clock.at(health.time), clock.now - (health.lag_seconds ?? 0));
  show(byId("clock"), clock.now !== null && [clock.hasDates ? `${clock.dayText(clock.now)}, ` : "time ", clock.timeText(clock.now)],
    clock.now !== null && clock.now - lastHeard > LULL_SECONDS && el("span.quiet", ` · nothing new since ${clock.text(lastHeard)}`));
  show(byId("rate"), number(health.rate < 10 ? health.rate : Math.round(health.rate)));
  show(byId("lag"), health.lag_seconds === null || !clock.isRealTime ? "–" : clock.durationText(Math.max(0, health.lag_seconds)));
  show(byId("received"), number(health.contacts.received));
  for (const [id, count] of [["late", health.contacts.late], ["rejected", health.contacts.rejected], ["outbox", health.outbox]]) {
    show(byId(id), number(count));
    byId(id).className = count ? "warn" : "";
  }
  document.title = health.open_incidents ? `(${health.open_incidents}) stream-cliques` : "stream-cliques";
}
