// Times as people read them. In the views a time is seconds since 1970 if the log has dates, seconds
// if only its unit is known, and otherwise the log's own number.

import { inTenths, number } from "./words.js";

export const DAY = 86400;
const WEEKDAYS = ["Sun", "Mon", "Tue", "Wed", "Thu", "Fri", "Sat"];
const MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"];
const ROUND_SECONDS = [1, 2, 5, 15, 30, 60, 120, 300, 600, 900, 1800, 3600, 7200, 10800, 21600, 43200];
const LAST_DATE = 253402214400; // in the year 9999; a later time is shown as the number that it is

const parseDate = (text) => Date.parse(/(Z|[+-]\d\d:\d\d)$/.test(text) ? text : `${text}Z`) / 1000;

class Clock {
  hasDates = false;
  hasUnit = false;
  zoneName = null;
  now = null; // of a live feed, whose times need no date today
  isStale = false; // nothing is known of what has happened since then
  #described = { per_second: 1, origin: 0 };
  #zoneFormat = null;
  #offsets = new Map();

  // Takes what `clock_document` in Python gives.
  configure(described) {
    if (JSON.stringify(described) === JSON.stringify(this.#described)) return;
    this.#described = described;
    [this.hasDates, this.hasUnit, this.zoneName] = [described.has_dates, described.has_unit, described.zone];
    this.#offsets.clear();
    try {
      const timeZone = described.zone ?? undefined; // the browser's own
      this.#zoneFormat = described.offset === null ? new Intl.DateTimeFormat("en", { timeZone, timeZoneName: "longOffset" }) : null;
    } catch {
      [this.#zoneFormat, this.zoneName] = [null, "UTC"]; // the browser does not know that zone
    }
  }

  // Whether the dates are the log's own, and so can be compared with today's.
  get isRealTime() {
    return this.hasDates && !this.#described.origin;
  }

  at(time) {
    return typeof time === "string" ? parseDate(time) : this.length(time) + this.#described.origin;
  }

  length(duration) {
    return duration / this.#described.per_second;
  }

  inLog(time) {
    return +((time - this.#described.origin) * this.#described.per_second).toPrecision(16);
  }

  #isDate(time) {
    return this.hasDates && Math.abs(time) < LAST_DATE;
  }

  #offset(time) {
    if (!this.#zoneFormat) return this.#described.offset ?? 0;
    const quarter = Math.floor(time / 900);
    if (!this.#offsets.has(quarter)) {
      const [, sign, hours = 0, minutes = 0] = /GMT([+-])?(\d+)?:?(\d+)?/.exec(this.#zoneFormat.format(quarter * 900e3));
      this.#offsets.set(quarter, (sign === "-" ? -60 : 60) * (60 * hours + +minutes));
    }
    return this.#offsets.get(quarter);
  }

  // What the clocks on the wall say, counted as if they said it in UTC.
  wall(time) {
    return this.#isDate(time) ? time + this.#offset(time) : time;
  }

  ofWall(wall) {
    return this.#isDate(wall) ? wall - this.#offset(wall - this.#offset(wall)) : wall;
  }

  day(time) {
    return Math.floor(this.wall(time) / DAY);
  }

  dayText(time, withYear = true) {
    if (!this.#isDate(time)) return "no date";
    const date = new Date(this.wall(time) * 1000);
    return `${WEEKDAYS[date.getUTCDay()]} ${date.getUTCDate()} ${MONTHS[date.getUTCMonth()]}${withYear ? ` ${date.getUTCFullYear()}` : ""}`;
  }

  timeText(time, withSeconds = true) {
    if (!this.#isDate(time)) return String(+this.inLog(time).toFixed(6));
    return new Date(this.wall(time) * 1000).toISOString().slice(-13, withSeconds ? -5 : -8);
  }

  text(time) {
    const needsDay = this.hasDates && (this.now === null || this.day(time) !== this.day(this.now));
    return needsDay ? `${this.dayText(time)}, ${this.timeText(time)}` : this.timeText(time);
  }

  spanText(start, end) {
    const isOneDay = this.hasDates && this.day(start) === this.day(end);
    return `${this.text(start)} to ${isOneDay ? this.timeText(end) : this.text(end)}`;
  }

  durationText(seconds) {
    if (!this.hasUnit) return number(seconds);
    if (seconds < 59.5) return `${number(seconds < 10 ? seconds : Math.round(seconds))} s`;
    const whole = Math.round(seconds);
    const [large, small, names] = whole < 3600 ? [60, 1, ["min", "s"]] : whole < DAY ? [3600, 60, ["h", "min"]] : [DAY, 3600, ["d", "h"]];
    const rest = Math.floor((whole % large) / small);
    return `${number(Math.floor(whole / large))} ${names[0]}${rest ? ` ${rest} ${names[1]}` : ""}`;
  }

  // Always in one unit, so that the rows of a ranking compare at a glance. Like the companions
  // command, it takes times of an unknown unit for seconds.
  minutesText(seconds) {
    return `${inTenths(seconds / 60)} min`;
  }

  // The shortest round distance between ticks that is at least `least`.
  roundSpacing(least) {
    if (this.hasDates) return ROUND_SECONDS.find((spacing) => spacing >= least) ?? Math.ceil(least / DAY) * DAY;
    return [1, 2, 5, 10].map((factor) => factor * 10 ** Math.floor(Math.log10(least))).find((spacing) => spacing >= least);
  }

  // To and from the value of a form's field.
  fieldText(time) {
    if (!this.hasDates) return this.timeText(time);
    return this.#isDate(time) ? new Date(this.wall(time) * 1000).toISOString().slice(0, 16) : "";
  }

  ofField(text) {
    const time = this.hasDates ? this.ofWall(parseDate(text)) : this.at(Number(text));
    return text && Number.isFinite(time) ? time : null;
  }
}

export const clock = new Clock();
