// Rows of bars under one time axis: a gathering's attendance, or a person's days.

import { el } from "./dom.js";
import { paged } from "./widgets.js";
import { percent } from "./words.js";

const SHOWN_ROWS = 15;

// A row is { who, figure, bars }, and a bar is { start, end, color, title, href }.
export function strips(name, axis, items, rowOf) {
  const width = innerWidth < 600 ? 150 : 300, times = axis.ticks(0, 1, width);
  const ticks = (times.length ? times : axis.days(0, 1, width)).filter(({ position }) => position < 0.93);
  const bar = ({ start, end, color, ...attributes }) => {
    const style = { left: percent(axis.position(start)), width: percent(axis.position(end) - axis.position(start)), background: color };
    return el(attributes.href ? "a" : "i", { style, tabindex: attributes.href && -1, ...attributes });
  };
  const row = (item) => {
    const { who, figure, bars } = rowOf(item);
    return el("li.strip", el("span.who", who), el("span.track", bars.map(bar)), el("b", figure));
  };
  const marks = ticks.map(({ position, text }) => el("span", { style: { left: percent(position) } }, text));
  return [el("div.strip", { "aria-hidden": "true" }, el("span"), el("span.marks", marks)), paged(name, items, SHOWN_ROWS, row)];
}
