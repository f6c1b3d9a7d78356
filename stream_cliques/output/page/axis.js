// A time axis on which long empty stretches, such as nights, are folded. Positions run from 0 to 1.

import { clock, DAY } from "./clock.js";
import { covered, stretchesOf } from "./measures.js";

const NIGHT = 4 * 3600;
const FOLD_WIDTH = 0.02, ALL_FOLDS_WIDTH = 0.15; // as parts of the time that is not folded

// A gap is worth skipping if it is a night, or long beside all the time in which something happens.
function longGap(spans) {
  const [[start, end]] = stretchesOf(spans, Infinity), whole = end - start;
  const usual = spans.map((span) => span[1] - span[0]).sort((a, b) => a - b)[spans.length >> 1] || whole / 1000;
  return Math.min(clock.hasUnit ? Math.max(NIGHT, 4 * usual) : 50 * usual, Math.max(covered(spans) / 2, whole / 20));
}

// The value at `x` of the line through the points (xs, ys), which both rise.
function interpolated(x, xs, ys) {
  let low = 0, high = xs.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (xs[middle] <= x) low = middle;
    else high = middle;
  }
  return ys[low] + ((x - xs[low]) * (ys[high] - ys[low])) / (xs[high] - xs[low] || 1);
}

export class Axis {
  #times = [];
  #positions = [];

  constructor(spans, folds = true) {
    const stretches = stretchesOf(spans, folds ? longGap(spans) : Infinity);
    const fold = (covered(stretches) || 1) * Math.min(FOLD_WIDTH, ALL_FOLDS_WIDTH / stretches.length);
    let reached = 0;
    for (const [start, end] of stretches) {
      const length = Math.max(end - start, fold / 100);
      this.#times.push(start, end);
      this.#positions.push(reached, reached + length);
      reached += length + fold;
    }
    this.scale = reached - fold; // the time that the whole axis would stand for without folds
    this.#positions = this.#positions.map((position) => position / this.scale);
    this.stretches = stretches.map(([start, end], rank) => ({ start, end, left: this.#positions[2 * rank], right: this.#positions[2 * rank + 1] }));
  }

  position(time) {
    return interpolated(time, this.#times, this.#positions);
  }

  time(position) {
    return interpolated(position, this.#positions, this.#times);
  }

  // Round times between two positions, far enough apart for their texts if those span `width` pixels.
  ticks(left, right, width) {
    const pixels = clock.hasDates ? 70 : 30 + 8 * clock.timeText(Math.round(this.time(right))).length;
    const room = ((right - left) * pixels) / width, spacing = clock.roundSpacing(room * this.scale), ticks = [];
    if (clock.hasDates && spacing > (this.stretches.length > 2 ? DAY / 8 : DAY / 2)) return ticks; // the days say enough
    for (const { start, end } of this.#between(left, right)) {
      const first = Math.ceil(clock.wall(start) / spacing);
      const count = Math.max(0, Math.min(width, Math.floor(clock.wall(end) / spacing) - first + 1));
      const times = Array.from({ length: count }, (_, rank) => clock.ofWall((first + rank) * spacing));
      for (const time of count ? times : [start]) {
        const position = this.position(time);
        if (position - (ticks.at(-1)?.position ?? -Infinity) >= 0.7 * room) ticks.push({ position, text: clock.timeText(time, spacing < 60) });
      }
    }
    return ticks;
  }

  // The days that have room for their names: at their start, or else behind the name of a short day before.
  days(left, right, width) {
    const room = ((right - left) * 100) / width, days = [];
    for (const { start, end } of clock.hasDates ? this.#between(left, right) : []) {
      const stride = Math.max(1, Math.floor((room * this.scale) / DAY));
      for (let day = clock.day(start); day <= clock.day(end); day += stride) {
        const [begins, ends] = [Math.max(start, clock.ofWall(day * DAY)), Math.min(end, clock.ofWall((day + 1) * DAY))].map((time) => this.position(time));
        const last = days.at(-1), position = Math.max(begins, (last?.position ?? -Infinity) + room * (days.length > 1 ? 1 : 1.3));
        if (day === last?.day || (position > begins && position + room / 2 > ends)) continue;
        days.push({ day, position, isAtStart: position === begins, text: clock.dayText(clock.ofWall((day + 0.5) * DAY), !last) });
      }
    }
    return days;
  }

  #between(left, right) {
    const [from, to] = [this.time(left), this.time(right)];
    const seen = this.stretches.filter((each) => each.right >= left && each.left <= right);
    return seen.map(({ start, end }) => ({ start: Math.max(start, from), end: Math.min(end, to) }));
  }
}
