// The live page: it asks the watch for its status once a second, and draws.

import { clock } from "./clock.js";
import { redraw } from "./dom.js";
import { Explorer } from "./explorer.js";
import { drawHealth, showCondition } from "./health.js";
import { LiveSource } from "./live_source.js";
import { drawIncidents, drawOpen } from "./now.js";
import { roster } from "./people.js";
import { place } from "./place.js";

const POLL_MS = 1000, POLL_PATIENCE_MS = 10000;
const liveSource = new LiveSource();
let latest = null, liveExplorer = null, hasRoster = false;

async function fetched(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(POLL_PATIENCE_MS) }).catch(() => null);
  if (response?.ok) return response.json();
  throw new RangeError(!response ? "disconnected from the watch" : response.status === 401 ? "token needed" : "watch is busy");
}

// Gives what is wrong, if anything is.
async function refresh() {
  try {
    if (!hasRoster) roster.configure(await fetched("api/roster"));
    latest = await fetched("api/status");
    hasRoster = true;
    return null;
  } catch (error) {
    hasRoster = false; // the watch may come back with another
    return error instanceof RangeError ? error.message : "disconnected from the watch";
  }
}

async function poll() {
  const problem = await refresh(), began = performance.now();
  try {
    document.querySelector("main").className = problem ? "stale" : "";
    if (problem) return showCondition(problem, "bad");
    clock.configure(latest.clock);
    clock.now = latest.health.time === null ? null : clock.at(latest.health.time);
    liveSource.update(latest);
    liveExplorer ??= new Explorer(liveSource, "Latest");
    drawHealth(latest);
    redraw();
  } finally {
    // A slow device that draws a crowd still spends most of its time waiting for the reader.
    setTimeout(poll, Math.max(document.hidden ? 5 * POLL_MS : POLL_MS, 3 * (performance.now() - began)));
  }
}

addEventListener("redraw", () => {
  if (liveExplorer === null) return;
  const here = place();
  drawIncidents(latest, here);
  drawOpen(latest, liveSource.open, here);
  liveSource.search(here);
  liveExplorer.draw();
});
poll();
