// Who was linked to whom in one gathering: a ring of names for a few, and a matrix for a crowd.

import { el, remembering } from "./dom.js";
import { fullName, personLink, roster } from "./people.js";
import { addressOfPerson } from "./place.js";
import { note, paged, ranked } from "./widgets.js";
import { counted, number } from "./words.js";

const MOST_IN_RING = 20, MOST_IN_MATRIX = 1000, LETTER_WIDTH = 7;
const NAME_END = 5; // a long name keeps its last letters, by which namesakes differ

// The members' ranks by role and then by arrival, which brings those who belong together side by side.
function seating({ members, attendance }) {
  const role = (rank) => roster.role(members[rank]) ?? "";
  return [...members.keys()].sort((a, b) => role(a).localeCompare(role(b)) || attendance[a][0] - attendance[b][0]);
}

const linkText = (members, [a, b, weight], weightText) => `${fullName(members[a])} and ${fullName(members[b])}: ${weightText(weight)}`;

function ring(gathering, links, weightText, sought) {
  const { members } = gathering, seats = seating(gathering);
  const radius = Math.min(115, 45 + 6 * seats.length), points = [];
  const width = innerWidth >= 1100 ? 640 : 440, longest = Math.floor((width / 2 - radius - 13) / LETTER_WIDTH);
  seats.forEach((rank, seat) => {
    const angle = (2 * Math.PI * (seat + 0.5)) / seats.length;
    points[rank] = [Math.sin(angle), -Math.cos(angle)];
  });
  const lines = links.map((link) => {
    const [[x1, y1], [x2, y2]] = link.slice(0, 2).map((rank) => points[rank].map((each) => each * radius));
    const strength = link[2] / links[0][2] || 0, isSought = members[link[0]] === sought || members[link[1]] === sought;
    const look = { "stroke-width": 1 + 3.5 * strength, opacity: 0.25 + 0.55 * strength };
    return el(isSought ? "line.sought" : "line", { x1, y1, x2, y2, ...look }, el("title", linkText(members, link, weightText)));
  });
  const nodes = members.map((label, rank) => {
    const [x, y] = points[rank], letters = [...roster.name(label)];
    const name = letters.length > longest ? `${letters.slice(0, longest - NAME_END - 1).join("")}…${letters.slice(-NAME_END).join("")}` : letters.join("");
    const anchor = Math.abs(x) < 0.01 ? "middle" : x > 0 ? "start" : "end";
    const onclick = () => (location.hash = addressOfPerson(label));
    return [
      el("circle", { cx: x * radius, cy: y * radius, r: 7, fill: roster.color(label), onclick }, el("title", fullName(label))),
      el("text", { x: x * (radius + 13), y: y * (radius + 18) + 4, "text-anchor": anchor, onclick }, name),
    ];
  });
  const viewBox = `${-width / 2} ${-radius - 30} ${width} ${2 * radius + 60}`;
  return el("svg.ring", { viewBox, style: { maxWidth: `${width + 20}px` }, role: "img", "aria-label": "The links as a ring. The list below has the same." }, lines.reverse(), nodes);
}

function matrix(gathering, links, weightText) {
  const { members } = gathering, seats = seating(gathering).slice(0, MOST_IN_MATRIX);
  const size = seats.length, cell = Math.ceil(480 / size), band = roster.colors.size ? Math.ceil((size * cell) / 40) : 0, edge = Math.ceil(1.3 * band);
  const side = edge + size * cell, seatOf = new Map(seats.map((rank, seat) => [rank, seat]));
  const canvas = el("canvas.matrix", { width: side, height: side, role: "img", "aria-label": "The links as a matrix. The list below has the same." });
  const pen = canvas.getContext("2d");
  const mirrored = (x, y, width, height) => [pen.fillRect(x, y, width, height), pen.fillRect(y, x, height, width)];
  seats.forEach((rank, seat) => {
    pen.fillStyle = roster.color(members[rank]);
    mirrored(edge + seat * cell, 0, cell, band);
  });
  pen.fillStyle = getComputedStyle(document.body).getPropertyValue("--accent");
  for (const [a, b, weight] of links) {
    pen.globalAlpha = 0.15 + 0.85 * Math.sqrt(weight / links[0][2] || 0);
    if (seatOf.has(a) && seatOf.has(b)) mirrored(edge + seatOf.get(a) * cell, edge + seatOf.get(b) * cell, cell, cell);
  }
  canvas.onpointermove = ({ offsetX, offsetY }) => {
    const pair = [offsetY, offsetX].map((pixel) => seats[Math.floor(((pixel * side) / canvas.clientWidth - edge) / cell)]);
    const link = links.find(([a, b]) => a !== b && pair.includes(a) && pair.includes(b));
    canvas.title = link ? linkText(members, link, weightText) : pair.filter((rank) => rank !== undefined).map((rank) => fullName(members[rank])).join(" and ");
  };
  return canvas;
}

const lastMatrix = remembering(matrix);

// `links` are [rank, rank, weight], strongest first. `caveat` says where they come from and what is missing.
export function linksView(gathering, { links, weightText, caveat }, sought) {
  if (!links.length) return note(caveat);
  const { members, id } = gathering;
  const matrixNote = note(`A row and a column for each member, ${roster.colors.size ? "by role and then " : ""}in order of arrival. The stronger the colour, the stronger the link.`);
  const row = ([a, b, weight]) => ranked([personLink(members[a]), personLink(members[b])], weight / links[0][2], roster.roleColor(null), weightText(weight));
  return [
    note(`${number(links.length)} of ${counted((members.length * (members.length - 1)) / 2, "pair")}. ${caveat}`),
    members.length > MOST_IN_RING ? [lastMatrix(gathering, links, weightText), matrixNote] : ring(gathering, links, weightText, sought),
    members.length > MOST_IN_MATRIX && note(`The matrix has the first ${number(MOST_IN_MATRIX)} members.`),
    paged(`links ${id}`, links, 5, row, "ul.pairs"),
  ];
}
