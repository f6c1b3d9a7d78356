// Lays out the bars of a timeline and paints them. Every item gets a bar, however thin that must be.

import { sizeClass } from "./items.js";
import { isolated, roster } from "./people.js";
import { peopleText } from "./words.js";

const AXIS_HEIGHT = 40, LEAST_HEIGHT = 110, MOST_HEIGHT = 270;
const MOST_LANE_HEIGHT = 17, LEAST_BAR_WIDTH = 1.5, NAMED_MEMBERS = 12;
const FONT = "12px system-ui, sans-serif";

export const namesText = (item) => item.members.slice(0, NAMED_MEMBERS).map((label) => isolated(roster.name(label))).join(", ") + (item.members.length > NAMED_MEMBERS ? ", …" : "");

// Each bar takes the first free lanes that hold it. A larger item takes more lanes, so it stands out.
export function packed(items, axis) {
  const ends = [];
  return [...items].sort((a, b) => a.start - b.start || b.peak - a.peak).map((item) => {
    const lanes = Math.round(Math.sqrt(item.peak));
    let lane = 0;
    for (let next = 0; next < lane + lanes; next++) if (ends[next] >= item.start) lane = next + 1;
    for (let next = lane; next < lane + lanes; next++) ends[next] = item.end;
    return { item, lane, lanes, left: axis.position(item.start), right: axis.position(item.end) };
  });
}

export function heightFor(bars) {
  const lanes = bars.reduce((most, bar) => Math.max(most, bar.lane + bar.lanes), 0);
  return Math.max(LEAST_HEIGHT, Math.min(MOST_HEIGHT, lanes * MOST_LANE_HEIGHT + AXIS_HEIGHT + 6));
}

// The boxes, in pixels, of the bars between two positions. Lanes that are empty there take no room.
export function boxesOf(bars, left, right, width, height) {
  const seen = bars.filter((bar) => bar.right >= left && bar.left <= right), used = new Set();
  for (const { lane, lanes } of seen) for (let next = lane; next < lane + lanes; next++) used.add(next);
  const rows = new Map([...used].sort((a, b) => a - b).map((lane, row) => [lane, row]));
  const laneHeight = Math.min(MOST_LANE_HEIGHT, (height - AXIS_HEIGHT - 6) / rows.size), gap = Math.min(3, laneHeight / 4);
  const pixel = (position) => Math.min(width, Math.max(0, ((position - left) / (right - left)) * width));
  return seen.map((bar) => {
    const x = Math.min(pixel(bar.left), width - LEAST_BAR_WIDTH), h = bar.lanes * laneHeight - gap;
    const y = height - AXIS_HEIGHT - 2 - rows.get(bar.lane) * laneHeight - h;
    return { item: bar.item, x, y, w: Math.max(LEAST_BAR_WIDTH, pixel(bar.right) - x), h: Math.max(h, 0.5) };
  });
}

function paintAxis(pen, colors, axis, left, right, width, height) {
  const pixel = (position) => Math.round(((position - left) / (right - left)) * width), floor = height - AXIS_HEIGHT;
  const write = (text, x, y) => x + 4 + pen.measureText(text).width <= width && pen.fillText(text, x + 4, y);
  pen.fillStyle = colors.chip;
  axis.stretches.slice(1).forEach((next, rank) => {
    const x = pixel(axis.stretches[rank].right);
    pen.fillRect(x, 0, Math.max(1, pixel(next.left) - x), floor);
  });
  const ticks = axis.ticks(left, right, width), days = axis.days(left, right, width), dayLine = floor + (ticks.length ? 30 : 13);
  pen.fillStyle = colors.line;
  pen.fillRect(0, floor, width, 1);
  for (const { position } of ticks) pen.fillRect(pixel(position), 0, 1, floor + 18);
  for (const { position, isAtStart } of days) if (isAtStart) pen.fillRect(pixel(position), floor, 1, dayLine - floor + 6);
  pen.fillStyle = colors.quiet;
  for (const { position, text } of ticks) write(text, pixel(position), floor + 13);
  pen.fillStyle = colors.text;
  for (const { position, text } of days) write(text, pixel(position), dayLine);
}

// With a roster, a bar has a stripe for each role, or if it is thin the colour of its commonest.
function paintBar(pen, colors, { item, x, y, w, h }) {
  const size = sizeClass(item.members.length), hasRoles = roster.colors.size > 0;
  item.roles ??= roster.roleCounts(item.members);
  let top = y;
  for (const [role, count] of h < 5 ? [[item.roles[0][0], item.members.length]] : item.roles) {
    pen.fillStyle = hasRoles ? roster.roleColor(role) : colors[size];
    pen.fillRect(x, top, w > 4 ? w - 1 : w, (h * count) / item.members.length);
    top += (h * count) / item.members.length;
  }
  if (w < 22 || h < 13) return;
  const count = peopleText(item.members.length);
  const texts = [item.members.length > NAMED_MEMBERS ? `${count}: ${namesText(item)}` : namesText(item), count, String(item.members.length)];
  const text = texts.find((each) => pen.measureText(each).width <= w - 12);
  if (text === undefined) return;
  if (hasRoles) {
    pen.fillStyle = "#ffffffd9";
    pen.fillRect(x + 3, y + h / 2 - Math.min(8, h / 2 - 1), pen.measureText(text).width + 6, Math.min(16, h - 2));
  }
  pen.fillStyle = size === "large" && !hasRoles ? "#fff" : colors["on-light"];
  pen.fillText(text, x + 6, y + h / 2 + 1);
}

export function paint(canvas, { axis, left, right, boxes, chosen, brush }) {
  const { clientWidth: width, clientHeight: height } = canvas, style = getComputedStyle(canvas);
  const names = ["chip", "line", "quiet", "text", "small", "medium", "large", "on-light"];
  const colors = Object.fromEntries(names.map((name) => [name, style.getPropertyValue(`--${name}`)]));
  [canvas.width, canvas.height] = [width * devicePixelRatio, height * devicePixelRatio];
  const pen = Object.assign(canvas.getContext("2d"), { font: FONT, textBaseline: "middle", lineWidth: 2, strokeStyle: colors.text });
  pen.scale(devicePixelRatio, devicePixelRatio);
  paintAxis(pen, colors, axis, left, right, width, height);
  for (const box of boxes) paintBar(pen, colors, box);
  for (const { item, x, y, w, h } of boxes) if (item.id === chosen) pen.strokeRect(x - 1, y - 1, w + 1, h + 2);
  pen.fillStyle = "#2f6fde33";
  if (brush) pen.fillRect(brush[0], 0, brush[1] - brush[0], height - AXIS_HEIGHT);
}
