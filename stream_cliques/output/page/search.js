// The fields that narrow the views to a person, a site or a place, and to a range of time.

import { clock, DAY } from "./clock.js";
import { byId, el, redraw, show } from "./dom.js";
import { placesOf } from "./items.js";
import { plain, roster } from "./people.js";
import { addressOf, place } from "./place.js";

const TYPING_MS = 300, SUGGESTIONS = 12, INSTANT = 1e-3;
const SOUGHT = ["person", "place", "site"];

// The first and the last time of a day, as `clock.day` numbers it.
export const timesOfDay = (day) => [clock.ofWall(day * DAY), clock.ofWall((day + 1) * DAY) - INSTANT];

export class Search {
  #box = byId("search");
  #source;
  #timer = null;
  #editing = null; // the field whose typing has made the latest entry in the history
  #shown = {}; // the place that the fields stand for
  #period = {}; // which a zoom narrows too

  constructor(source) {
    this.#source = source;
    this.#box.addEventListener("input", () => {
      show(byId("suggestions"), this.#suggestions().map(({ text }) => el("option", { value: text })));
      clearTimeout(this.#timer);
      this.#timer = setTimeout(() => this.#apply(), TYPING_MS);
    });
    this.#box.addEventListener("keydown", (event) => {
      if (event.key !== "Enter") return;
      this.#apply(true);
      this.#editing = null;
      if (place().person !== null && byId("list").querySelector("a")) byId("detail-title").focus({ preventScroll: true });
      byId("explorer").scrollIntoView();
    });
    for (const name of ["from", "to"]) {
      byId(name).addEventListener("change", () => {
        const text = byId(name).value, time = clock.ofField(text), endsDay = name === "to" && text.endsWith("T23:59");
        if (byId(name).validity.badInput || (text && time === null)) return;
        // The other end of a zoom stays, as its field shows it, unless the new time lies beyond it.
        const changed = { [name]: endsDay ? time + 60 - INSTANT : time }, both = { ...this.#period, ...changed };
        this.#go(name, { ...((both.from ?? -Infinity) > (both.to ?? Infinity) ? changed : both), group: null });
      });
    }
    if (this.#box.value) { // typed while the live page was loading
      this.#shown = place();
      this.#timer = setTimeout(() => this.#apply(), TYPING_MS);
    }
    addEventListener("hashchange", () => (this.#editing = null));
    addEventListener("focusin", ({ target }) => target.id !== this.#editing && (this.#editing = null));
  }

  // The people whose name or label contains what was typed.
  similarPeople() {
    const text = this.#box.value.trim();
    return text ? this.#known().filter((label) => roster.matches(label, text)).slice(0, SUGGESTIONS) : [];
  }

  // All that can be searched for, with the `text` that stands for it alone in the box.
  #choices() {
    const places = [...new Set([...this.#source.all("gatherings").flatMap(placesOf), ...(this.#source.places?.() ?? [])])];
    const inItems = this.#inItems(), isRoom = (label) => places.includes(label) && !inItems.has(label); // the roster names rooms too
    const people = this.#known().filter((label) => !isRoom(label)), bearers = new Map();
    const choices = [...people.map((label) => ["person", label, roster.name(label)]), ...this.#source.sites().map((site) => ["site", site, site]), ...places.map((each) => ["place", each, roster.name(each)])];
    for (const [, , name] of choices) bearers.set(name, (bearers.get(name) ?? 0) + 1);
    return choices.map(([kind, label, name]) => ({ kind, label, name, text: bearers.get(name) === 1 || kind === "person" ? name : `${name} (${kind})` }));
  }

  // Sites and places come first, since they are few and people would crowd them out.
  #suggestions() {
    const text = plain(this.#box.value.trim()), found = text ? this.#choices().filter((each) => plain(each.text).includes(text) || plain(each.label).includes(text)) : [];
    const [people, others] = [true, false].map((isPerson) => found.filter((each) => (each.kind === "person") === isPerson));
    return [...others.slice(0, SUGGESTIONS), ...people.slice(0, SUGGESTIONS)];
  }

  // Follows a link or the Back button, but never writes into a field what the reader is typing there.
  // A time that is not set shows that end of `span`, which is easier to change than an empty field to fill.
  // It shows whole days, so that a change of the date alone leaves out nothing of that day.
  draw(here, period, span) {
    const shown = this.#shown, before = this.#period;
    if (SOUGHT.some((kind) => here[kind] !== shown[kind])) {
      const kind = SOUGHT.find((each) => here[each] !== null);
      this.#box.value = kind ? this.#choices().find((each) => each.kind === kind && each.label === here[kind])?.text ?? here[kind] : "";
    }
    ["from", "to"].forEach((name, side) => {
      const field = byId(name), edge = span?.[side], time = period[name] ?? (clock.hasDates && span ? timesOfDay(clock.day(edge))[side] : edge), type = clock.hasDates ? "datetime-local" : "number";
      field.classList.toggle("unset", period[name] === null);
      if (field.type !== type) Object.assign(field, { type, max: clock.hasDates ? "9999-12-31T23:59" : "" }); // or a year takes six digits
      if (field !== document.activeElement || period[name] !== before[name]) field.value = time === undefined ? "" : clock.fieldText(time);
    });
    [this.#shown, this.#period] = [{ ...here }, { ...period }];
  }

  #inItems() {
    return new Set([...this.#source.all("gatherings"), ...this.#source.all("cliques")].flatMap((item) => item.members).concat(this.#source.others?.() ?? [], this.#source.present?.() ?? []));
  }

  #known() {
    return [...new Set([...this.#inItems(), ...roster.labels()])];
  }

  // Text that names nothing that the page knows is still a label, which older history may hold.
  // A person or a place is sought within the chosen site, and an empty box lets everything through.
  #meaning(typed, isFinished) {
    const text = typed.trim(), choices = this.#choices(), nothing = { person: null, place: null, site: text ? place().site : null };
    if (!text) return nothing;
    const tests = [(each) => each.kind === "person" && each.label === typed, (each) => each.text === text, (each) => [each.label, each.name, each.text].some((name) => plain(name) === plain(text))];
    const similar = isFinished && !/^[\d\s]*$/.test(text) ? this.#suggestions() : [];
    const meant = tests.map((test) => choices.filter(test)).find((found) => found.length) ?? (similar.length === 1 ? similar : []);
    return meant.length ? { ...nothing, [meant[0].kind]: meant[0].label } : { ...nothing, person: text };
  }

  // The people who have this name, if it is nobody's label.
  namesakes(name) {
    const known = this.#known();
    return known.includes(name) ? [] : known.filter((label) => plain(roster.name(label)) === plain(`${name} #${label}`)); // as the roster tells them apart
  }

  knows(label) {
    return this.#known().includes(label);
  }

  #apply(isFinished = false) {
    clearTimeout(this.#timer);
    const meant = this.#meaning(this.#box.value, isFinished), here = place();
    if (SOUGHT.every((kind) => meant[kind] === here[kind])) return;
    this.#go("search", { ...meant, item: null, group: null });
  }

  #go(field, changes) {
    Object.assign(this.#shown, changes);
    if (field !== "search") this.#period[field] = changes[field];
    history[this.#editing === field ? "replaceState" : "pushState"](null, "", addressOf(changes));
    this.#editing = field;
    redraw();
  }
}
