// The fields that narrow the views to a person or a site, and to a range of time.

import { clock, DAY } from "./clock.js";
import { byId, el, redraw, show } from "./dom.js";
import { plain, roster } from "./people.js";
import { addressOf, NO_ZOOM, place } from "./place.js";

const TYPING_MS = 300, SUGGESTIONS = 12, INSTANT = 1e-3;

// The first and the last time of a day, as `clock.day` numbers it.
export const timesOfDay = (day) => [clock.ofWall(day * DAY), clock.ofWall((day + 1) * DAY) - INSTANT];

export class Search {
  #box = byId("search");
  #source;
  #timer = null;
  #editing = null; // the field whose typing has made the latest entry in the history
  #shown = {}; // the place that the fields stand for

  constructor(source) {
    this.#source = source;
    this.#box.addEventListener("input", () => {
      show(byId("suggestions"), this.suggestions().map((label) => el("option", { value: roster.name(label) })));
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
        if (!byId(name).validity.badInput) this.#go(name, { [name]: endsDay ? time + 60 - INSTANT : time, group: null });
      });
    }
    addEventListener("hashchange", () => (this.#editing = null));
    addEventListener("focusin", ({ target }) => target.id !== this.#editing && (this.#editing = null));
  }

  // The people whose name or label contains what was typed.
  suggestions() {
    const text = this.#box.value.trim().toLowerCase();
    return text ? this.#known().filter((label) => roster.matches(label, text)).slice(0, SUGGESTIONS) : [];
  }

  // Follows a link or the Back button, but never writes into a field what the reader is typing there.
  // A time that is not set shows that end of `span`, which is easier to change than an empty field to fill.
  // It shows whole days, so that a change of the date alone leaves out nothing of that day.
  draw(here, span) {
    const shown = this.#shown;
    if (here.person !== shown.person || here.site !== shown.site) this.#box.value = here.person === null ? here.site ?? "" : roster.name(here.person);
    ["from", "to"].forEach((name, side) => {
      const field = byId(name), edge = span?.[side], time = here[name] ?? (clock.hasDates && span ? timesOfDay(clock.day(edge))[side] : edge), type = clock.hasDates ? "datetime-local" : "number";
      field.classList.toggle("unset", here[name] === null);
      if (field.type !== type) field.type = type;
      if (field !== document.activeElement || here[name] !== shown[name]) field.value = time === undefined ? "" : clock.fieldText(time);
    });
    this.#shown = { ...here };
  }

  #known() {
    return [...new Set([...this.#source.all("gatherings"), ...this.#source.all("cliques")].flatMap((item) => item.members).concat([...roster.labels()], this.#source.others?.() ?? []))];
  }

  // Text that names nobody whom the page knows is still a label, which older history may hold.
  #meaning(typed, isFinished) {
    const text = typed.trim(), known = this.#known(), isLike = (name) => plain(name) === plain(text);
    const person = known.find((label) => label === typed) ?? known.find((label) => roster.name(label) === text) ?? known.find((label) => isLike(label) || isLike(roster.name(label)));
    const site = person === undefined ? this.#source.sites().find(isLike) : undefined, similar = isFinished && !/^[\d\s]*$/.test(text) ? this.suggestions() : [];
    return { person: text && site === undefined ? person ?? (similar.length === 1 ? similar[0] : text) : null, site: site ?? place().site };
  }

  knows(label) {
    return this.#known().includes(label);
  }

  #apply(isFinished = false) {
    clearTimeout(this.#timer);
    const meant = this.#meaning(this.#box.value, isFinished), here = place();
    if (meant.person === here.person && meant.site === here.site) return;
    this.#go("search", { ...meant, ...NO_ZOOM, item: null, group: null });
  }

  #go(field, changes) {
    Object.assign(this.#shown, changes);
    history[this.#editing === field ? "replaceState" : "pushState"](null, "", addressOf(changes));
    this.#editing = field;
    redraw();
  }
}
