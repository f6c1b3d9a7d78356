// @ts-check
// A plain plan of a log's fixes, with a disc at the mean position of each gathering.

import { el, remembering } from "./dom.js";
import { sizeClass, whenText } from "./items.js";
import { go } from "./place.js";
import { note, part } from "./widgets.js";
import { number, peopleText } from "./words.js";

/**
 * Points run from 0 to `width` and `height`, with y downwards. `scale` is the length of one such unit.
 * @typedef {{ width: number, height: number, scale: number, unit: string | null, fixes: number[] }} Plan
 * @typedef {{ id: string, members: string[], peak: number, point?: [number, number], position?: string }} Located
 */

const PLAN_MARGIN = 30, MOST_DISCS = 500;

const fixMarks = remembering((/** @type {number[]} */ fixes) => fixes.map((each, rank) => (rank % 2 ? ` ${each}h0` : `M${each}`)).join(""));

/** @param {Plan} plan */
function scaleBar({ width, height, scale, unit }) {
  const length = 10 ** Math.floor(Math.log10((Math.max(width, height) * scale) / 2)), y = height + 2 * PLAN_MARGIN;
  if (!length) return null;
  const text = unit === "m" && length >= 1000 ? `${number(length / 1000)} km` : `${number(length)} ${unit ?? "in the units of x and y"}`;
  return [el("line", { x1: 0, x2: length / scale, y1: y, y2: y }), el("text", { x: length / scale + 15, y: y + 10 }, text)];
}

/**
 * @param {Plan | null | undefined} plan
 * @param {Located[]} gatherings
 */
export function planView(plan, gatherings) {
  if (!plan) return null;
  const located = gatherings.filter((each) => each.point).sort((a, b) => b.peak - a.peak), drawn = located.slice(0, MOST_DISCS);
  if (!located.length) return null;
  const disc = (/** @type {Located} */ each) => {
    const look = { cx: each.point?.[0], cy: each.point?.[1], r: Math.min(30, 7 * Math.sqrt(each.peak)) };
    return el(`circle.${sizeClass(each.members.length)}`, { ...look, onclick: () => go({ item: each.id }) }, el("title", `${peopleText(each.members.length)} · ${whenText(each)} · ${each.position}`));
  };
  const viewBox = `${-PLAN_MARGIN} ${-PLAN_MARGIN} ${Math.max(plan.width, 1000) + 2 * PLAN_MARGIN} ${plan.height + 4 * PLAN_MARGIN}`;
  const picture = el("svg.plan", { viewBox, role: "img", "aria-label": "A plan of the fixes and the gatherings" }, el("path", { d: fixMarks(plan.fixes) }), drawn.map(disc), scaleBar(plan));
  const what = located.length === 1 ? `Its mean position is ${located[0].position}.` : `Each disc is a gathering's mean position${drawn.length < located.length ? `, for the largest ${number(drawn.length)}` : ""}.`;
  return part("Where", note(`${what} The grey dots are fixes from the whole log, with ${plan.unit ? "north" : "y"} upwards.`), picture);
}
