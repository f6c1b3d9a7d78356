// The timeline's zoom, and how the mouse, a finger and the keyboard move it.

import { Axis } from "./axis.js";
import { el, redraw, show } from "./dom.js";
import { siteText, whenText } from "./items.js";
import { go, place, setZoom, zoomOf } from "./place.js";
import { boxesOf, heightFor, namesText, packed, paint } from "./timeline_picture.js";
import { button } from "./widgets.js";
import { peopleText } from "./words.js";

const NARROWEST_VIEW = 1e-6; // of the whole axis
const REACH = 4; // pixels by which a click may miss a bar, or move and still be a click

export class Timeline {
  #canvas = el("canvas", { tabindex: 0, role: "img", "aria-label": "Timeline. Plus and minus zoom, the arrow keys move, and 0 shows all. The list below has the same entries." });
  #tip = el("p.tip", { hidden: true });
  #items = null;
  #axis = null;
  #bars = [];
  #boxes = [];
  #chosen = null;
  #drag = null;
  #isTurning = false;

  constructor(parent) {
    parent.append(this.#canvas, this.#tip);
    const listen = (name, handler) => this.#canvas.addEventListener(name, handler, { passive: false });
    listen("keydown", (event) => this.#onKey(event));
    listen("wheel", (event) => {
      this.#isTurning = true;
      this.#onWheel(event);
      this.#isTurning = false;
    });
    listen("pointerdown", (event) => this.#onPress(event));
    listen("pointermove", (event) => this.#onMove(event));
    listen("pointerup", (event) => this.#onRelease(event));
    listen("pointercancel", () => (this.#drag = null));
    listen("pointerleave", () => (this.#tip.hidden = true));
  }

  // The times that are zoomed to, so that new items do not move the view.
  get range() {
    return zoomOf(place());
  }

  // The first and the last time of what is drawn.
  get span() {
    return this.#axis && [this.#axis.time(0), this.#axis.time(1)];
  }

  get isFolded() {
    return this.#axis?.stretches.length > 1;
  }

  controls() {
    const control = (text, label, act, isOfUse) => button(text, act, { "aria-label": label, title: label, "aria-disabled": !isOfUse && "true" });
    return el("span.choice", { role: "group", "aria-label": "Zoom" }, [
      control("‹", "Earlier", () => this.#pan(-0.5), this.range),
      control("−", "Zoom out", () => this.#zoom(2), this.range),
      control("+", "Zoom in", () => this.#zoom(0.5), this.#axis),
      control("›", "Later", () => this.#pan(0.5), this.range),
      control("All", "Show all times", () => this.#view(0, 1), this.range),
    ]);
  }

  draw(items, chosen) {
    if (items !== this.#items) {
      this.#axis = items.length ? new Axis(items.map((item) => [item.start, item.end])) : null;
      [this.#items, this.#bars] = [items, packed(items, this.#axis)];
      this.#canvas.style.height = `${heightFor(this.#bars)}px`;
    }
    this.#chosen = chosen;
    this.#canvas.hidden = !this.#axis;
    if (this.#axis) this.#paint();
  }

  zoomTo({ start, end }) {
    if (!this.#axis) return;
    const margin = (end - start) / 4 || this.#axis.scale / 1000; // in time, since a narrow fold beside it can stand for hours
    setZoom([start - margin, end + margin], false);
    redraw();
    this.#canvas.scrollIntoView({ block: "nearest" });
  }

  get #edges() {
    const edges = this.range?.map((time) => Math.min(1, Math.max(0, this.#axis.position(time))));
    return edges && edges[1] > edges[0] ? edges : [0, 1];
  }

  #paint() {
    const [left, right] = this.#edges, brush = this.#drag?.isBrush && this.#drag.hasMoved && [this.#drag.from, this.#drag.to];
    this.#boxes = boxesOf(this.#bars, left, right, this.#canvas.clientWidth, this.#canvas.clientHeight);
    paint(this.#canvas, { axis: this.#axis, left, right, boxes: this.#boxes, chosen: this.#chosen, brush });
  }

  #view(left, right) {
    const width = Math.max(NARROWEST_VIEW, right - left), from = Math.max(0, Math.min(left, 1 - width));
    setZoom(width > 0.999 ? null : [this.#axis.time(from), this.#axis.time(from + width)], this.#isTurning || this.#drag !== null);
    redraw();
  }

  #zoom(factor, around = 0.5) {
    if (!this.#axis) return;
    const [left, right] = this.#edges, fixed = left + around * (right - left);
    this.#view(fixed - (fixed - left) * factor, fixed + (right - fixed) * factor);
  }

  #pan(widths) {
    const [left, right] = this.#edges;
    this.#view(left + widths * (right - left), right + widths * (right - left));
  }

  #onKey(event) {
    const zoomIn = () => this.#zoom(0.5);
    const act = { "+": zoomIn, "=": zoomIn, "-": () => this.#zoom(2), 0: () => this.#view(0, 1), ArrowLeft: () => this.#pan(-0.25), ArrowRight: () => this.#pan(0.25) }[event.key];
    if (!act || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    act();
  }

  // A plain turn of the wheel still scrolls the page. A pinch on a touchpad comes with Ctrl.
  #onWheel(event) {
    const width = this.#canvas.clientWidth;
    if (event.ctrlKey || event.metaKey) this.#zoom(Math.exp(Math.max(-50, Math.min(50, event.deltaY)) / 100), event.offsetX / width);
    else if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) this.#pan(event.deltaX / width);
    else return;
    event.preventDefault();
  }

  #onPress(event) {
    if (event.button) return;
    this.#drag = { from: event.offsetX, to: event.offsetX, isBrush: event.pointerType === "mouse" || !this.range, hasMoved: false };
    this.#canvas.setPointerCapture(event.pointerId);
  }

  #onMove(event) {
    const drag = this.#drag;
    this.#explain(drag ? null : this.#itemAt(event), event);
    if (!drag || !(drag.hasMoved ||= Math.abs(event.offsetX - drag.from) > REACH)) return;
    const moved = event.offsetX - drag.to;
    drag.to = event.offsetX;
    if (drag.isBrush) this.#paint();
    else this.#pan(-moved / this.#canvas.clientWidth);
  }

  #onRelease(event) {
    const drag = this.#drag, item = this.#itemAt(event), [left, right] = this.#edges;
    this.#drag = null;
    if (drag?.hasMoved && drag.isBrush) {
      const position = (x) => left + (x / this.#canvas.clientWidth) * (right - left);
      this.#view(position(Math.min(drag.from, drag.to)), position(Math.max(drag.from, drag.to)));
    } else if (drag && !drag.hasMoved && item) go({ item: item.id });
  }

  #itemAt({ offsetX, offsetY }) {
    const within = (reach) => this.#boxes.findLast(({ x, y, w, h }) => offsetX >= x - reach && offsetX <= x + w + reach && offsetY >= y - reach && offsetY <= y + h + reach);
    return (within(0) ?? within(REACH))?.item;
  }

  #explain(item, { offsetX, offsetY }) {
    this.#tip.hidden = !item;
    this.#canvas.style.cursor = item ? "pointer" : "";
    if (!item) return;
    show(this.#tip, el("b", peopleText(item.members.length)), " · ", siteText(item), whenText(item), el("br"), namesText(item));
    const left = Math.max(0, Math.min(offsetX + 12, this.#canvas.clientWidth - this.#tip.offsetWidth));
    Object.assign(this.#tip.style, { left: `${left}px`, top: `${offsetY + 18}px` });
  }
}
