// Names, roles and their colours.

import { el, redraw } from "./dom.js";
import { addressOfPerson } from "./place.js";
import { number } from "./words.js";

const ROLE_COLORS = ["#3f7fd9", "#e8833a", "#2fa37c", "#d6547a", "#8d6bd1", "#c9a415", "#35a9c9", "#a5683f", "#7aa832", "#d879d0", "#5560b5", "#d2493c"];
const PLAIN_COLOR = "#6b9ae6", NO_ROLE_COLOR = "#97a1b0";
const SHOWN_MEMBERS = 12;
const openedLists = new Set();

export const plain = (text) => text.toLowerCase().normalize("NFD").replace(/[\u0300-\u036f]/g, "");

class Roster {
  #people = new Map();
  colors = new Map(); // by role

  // Takes rows of a label, a name and a role.
  configure(rows) {
    this.#people = new Map(rows.map(([label, name, role]) => [label, { name, role }]));
    const roles = [...new Set(rows.map((row) => row[2]))].filter((role) => role !== null).sort();
    this.colors = new Map(roles.map((role, rank) => [role, ROLE_COLORS[rank] ?? `hsl(${(rank * 137.5) % 360} 50% 55%)`]));
  }

  labels() {
    return this.#people.keys();
  }

  name(label) {
    return this.#people.get(label)?.name ?? label;
  }

  role(label) {
    return this.#people.get(label)?.role ?? null;
  }

  roleColor(role) {
    return this.colors.get(role) ?? (this.colors.size ? NO_ROLE_COLOR : PLAIN_COLOR);
  }

  color(label) {
    return this.roleColor(this.role(label));
  }

  // Pairs of a role and how many of these people have it, commonest first.
  roleCounts(labels) {
    const counts = new Map();
    for (const label of labels) counts.set(this.role(label), (counts.get(this.role(label)) ?? 0) + 1);
    return [...counts].sort((a, b) => b[1] - a[1]);
  }

  // Whether the label or the name contains this text, whatever the case and the accents.
  matches(label, text) {
    return plain(label).includes(plain(text)) || plain(this.name(label)).includes(plain(text));
  }
}

export const roster = new Roster();

// For plain text, where no <bdi> can keep a right-to-left name from turning its neighbours round.
export const isolated = (text) => `\u2068${text.replace(/[\u202a-\u202e\u2066-\u2069]/g, "")}\u2069`;

export function fullName(label) {
  const extras = [roster.role(label), roster.name(label) === label ? null : label].filter((each) => each !== null);
  return isolated(roster.name(label)) + (extras.length ? ` (${extras.map(isolated).join(", ")})` : "");
}

const dot = (color) => el("i.dot", { style: { background: color } });
const nameParts = (label) => [roster.colors.size > 0 && dot(roster.color(label)), el("bdi", roster.name(label))];

export function personLink(label) {
  const role = roster.role(label);
  return el("a.person", { href: addressOfPerson(label), title: fullName(label) }, nameParts(label), role !== null && el("bdi.quiet", role));
}

// The first few members, and in any case the one who is looked for.
export function chips(labels, sought, areLinks = false, most = SHOWN_MEMBERS, rest = (text) => el("span.quiet", text)) {
  const shown = labels.filter((label, rank) => rank < most || label === sought);
  const chip = (label) => {
    const attributes = { title: fullName(label), href: areLinks && addressOfPerson(label) };
    return el(`${areLinks ? "a" : "span"}.chip.${label === sought ? "sought" : ""}`, attributes, nameParts(label));
  };
  return el("span.members", shown.map(chip), labels.length > shown.length && rest(`and ${number(labels.length - shown.length)} more`));
}

// Chips whose "and 4 more" is a button. It remembers under its `name` that it was pressed.
export function openableChips(name, labels, sought, most) {
  const isOpen = openedLists.has(name);
  const toggle = (text) => el("button.chip", { type: "button", "aria-expanded": String(isOpen), onclick: () => [isOpen ? openedLists.delete(name) : openedLists.add(name), redraw()] }, text);
  const list = chips(labels, sought, true, isOpen || labels.length === most + 1 ? Infinity : most, toggle);
  if (isOpen) list.append(toggle("show fewer"));
  return list;
}

export function roleLegend(counts) {
  return counts.map(([role, count]) => el("span.key", dot(roster.roleColor(role)), el("bdi", role ?? "no role"), count && el("span.quiet", number(count))));
}
