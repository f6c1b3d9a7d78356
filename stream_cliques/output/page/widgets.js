// The small parts that several views share.

import { el, redraw } from "./dom.js";
import { number, percent } from "./words.js";

const limits = new Map();

export const note = (...text) => el("p.note", ...text);
export const button = (text, onclick, attributes = {}) => el("button", { type: "button", onclick, ...attributes }, text);

// A list that shows `size` rows at first. It remembers under its `name` how many were asked for.
export function paged(name, items, size, row, tag = "ul") {
  const asked = limits.get(name) ?? size, limit = items.length <= asked + 2 ? items.length : asked;
  const more = ({ currentTarget }) => {
    const list = currentTarget.parentNode.previousElementSibling;
    limits.set(name, limit + Math.max(size, 50));
    redraw();
    const first = list.children[limit]; // the button may be gone, and the reader goes on at the first new row
    if (first) (first.querySelector("a") ?? Object.assign(first, { tabIndex: -1 })).focus();
  };
  return [
    el(tag, items.slice(0, limit).map(row)),
    items.length > limit && el("p.more", button("Show more", more), `${number(limit)} of ${number(items.length)}`),
  ];
}

// Buttons of which one is pressed. `options` are pairs of a value and its text.
export function choice(label, options, chosen, choose) {
  const buttons = options.map(([value, text]) => button(text, () => choose(value), { "aria-pressed": String(value === chosen) }));
  return el("span.choice", { role: "group", "aria-label": label }, buttons);
}

export const part = (title, ...content) => el("div.part", { "data-key": title }, el("h3", title), content);

// A row of a ranking, with a bar as long as its `share` of the first row.
export function ranked(who, share, color, figure, detail, more) {
  const bar = el("span.track", el("i", { style: { width: percent(share || 0), background: color } }));
  return el("li.ranked", el("span.who", who), bar, el("b", figure), more && el("span.quiet", more), el("span.quiet", detail));
}

// Makes a long list one stop for the Tab key, within which the arrow keys move.
export function asOneStop(list) {
  const links = [...list.querySelectorAll("a.row")];
  const stop = links.find((link) => link === document.activeElement) ?? links.find((link) => link.hasAttribute("aria-current")) ?? links[0];
  for (const link of links) link.tabIndex = link === stop ? 0 : -1;
  list.onkeydown = (event) => {
    const at = links.indexOf(event.target), next = links[{ ArrowDown: at + 1, ArrowUp: at - 1, Home: 0, End: links.length - 1 }[event.key]];
    if (at < 0 || !next) return;
    event.preventDefault();
    next.focus();
    asOneStop(list);
  };
}
