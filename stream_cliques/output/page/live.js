// The live page: it asks the watch for its status once a second, and draws.

import { clock } from "./clock.js";
import { drawMutes } from "./delivery.js";
import { redraw } from "./dom.js";
import { Explorer } from "./explorer.js";
import { drawHealth, showCondition } from "./health.js";
import { drawIncidents } from "./incidents.js";
import { LiveSource } from "./live_source.js";
import { drawProblems, drawStoppage } from "./notices.js";
import { drawOpen } from "./now.js";
import { roster } from "./people.js";
import { place } from "./place.js";

const POLL_MS = 1000, POLL_PATIENCE_MS = 10000;
const liveSource = new LiveSource();
let latest = null, liveExplorer = null, hasRoster = false;

async function fetched(address) {
  const response = await fetch(address, { signal: AbortSignal.timeout(POLL_PATIENCE_MS) }).catch(() => null);
  if (response?.ok) return response.json();
  throw new RangeError(!response || [502, 504].includes(response.status) ? "disconnected from the watch" : response.status === 401 ? "token needed" : "watch is busy");
}

// Gives what is wrong, if anything is.
async function refresh() {
  try {
    const status = await fetched("api/status");
    if (latest && status.run_id !== latest.run_id) location.reload(); // someone may have been forgotten meanwhile
    if (!hasRoster || status.roster_id !== latest.roster_id) roster.configure(await fetched("api/roster"));
    latest = status;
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
    if (problem) {
      showCondition(problem, "bad");
      drawStoppage(problem);
      return redraw();
    }
    clock.configure(latest.clock);
    clock.now = latest.health.time === null ? null : latest.now ?? clock.at(latest.health.time);
    liveSource.update(latest);
    liveExplorer ??= new Explorer(liveSource, "Latest");
    drawHealth(latest);
    if (!latest.is_current && latest.health.status === "ok") showCondition("waiting for workers", "bad");
    drawStoppage(latest.is_current || latest.health.status === "disconnected" ? latest.health.status : "no worker");
    redraw();
  } finally {
    // A slow device that draws a crowd still spends most of its time waiting for the reader.
    setTimeout(poll, Math.max(document.hidden ? 5 * POLL_MS : POLL_MS, 3 * (performance.now() - began)));
  }
}

addEventListener("redraw", () => {
  if (liveExplorer === null) return;
  const here = place();
  drawProblems(latest.health.problems);
  drawMutes(latest.mutes);
  drawIncidents(latest, liveSource.all("gatherings"), here);
  drawOpen(latest, liveSource.open, here);
  liveSource.search(here);
  liveExplorer.draw();
});
poll();
