// What the other scripts share. Text only ever enters the page as text nodes.

const DATA = JSON.parse(document.getElementById("data").textContent);
const FONT = getComputedStyle(document.body).fontFamily;
const COLOURS = 10;

const byId = (id) => document.getElementById(id);
const clamp = (value, low, high) => Math.min(high, Math.max(low, value));
const sum = (values) => values.reduce((total, value) => total + value, 0);
// Halves go to the even number, as in the terminal.
const whole = new Intl.NumberFormat("en", { maximumFractionDigits: 0, roundingMode: "halfEven" })
  .format;
const workersOf = ({ count }) => `${whole(count)} ${whole(count) === "1" ? "worker" : "workers"}`;
const distance = (a, b) => Math.hypot(a.x - b.x, a.y - b.y);
const bearing = (from, to) => Math.atan2(to.y - from.y, to.x - from.x);
const towards = (from, angle, far) => ({
  x: from.x + far * Math.cos(angle),
  y: from.y + far * Math.sin(angle),
});

function leastBy(items, cost) {
  const costs = items.map(cost);
  return items[costs.indexOf(Math.min(...costs))];
}

function fill(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  for (const child of children.flat()) if (child) element.append(child);
  return element;
}

const html = (tag, attributes = {}, ...children) =>
  fill(document.createElement(tag), attributes, children);
const svg = (tag, attributes = {}, ...children) =>
  fill(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);

const ruler = document.createElement("canvas").getContext("2d");

function textWidth(text, size) {
  ruler.font = `600 ${size}px ${FONT}`;
  return ruler.measureText(text).width;
}

function shorten(text, most) {
  const letters = [...text];
  if (letters.length <= most) return text;
  // Long names often differ only at the end.
  const tail = Math.floor(most / 3);
  return `${letters.slice(0, most - tail - 1).join("")}…${letters.slice(-tail).join("")}`;
}

// A long name on two lines, broken between words, and cut at its end if even that is too little.
function wrap(text, most) {
  const [first, ...words] = text.split(" ");
  const lines = [first];
  for (const word of words) {
    if (lines.length === 1 && `${lines[0]} ${word}`.length > most) lines.push(word);
    else lines[lines.length - 1] += ` ${word}`;
  }
  if (lines[1]?.length > most)
    lines[1] = `${[...lines[1]].slice(0, most).join("").replace(/[ /,-]+[^ ]*$/, "")}…`;
  return lines.map((line) => shorten(line, most + 4));
}

// The attributes that give an element its route's colour, and make it answer to the pointer.
const belongsTo = (route, classes) => ({
  class: `${classes} ${colourOf(route)}`,
  "data-rank": route.rank,
});

// Only a move of the total flow has a share, which is of the busiest move.
function colourOf({ verdict, share, rank }) {
  if (share) return share > 0.66 ? "heavy" : share > 0.4 ? "middling" : "light";
  return verdict ?? `colour${(rank - 1) % COLOURS}`;
}

const pathThrough = (points) =>
  `M${points.map((p) => `${p.x.toFixed(1)} ${p.y.toFixed(1)}`).join(" ")}`;

// The casing parts a line from those that it crosses, and the reach makes a thin one easy to hit.
const line = (d, width) => [
  svg("path", { class: "casing", d, "stroke-width": width + 2.5 }),
  svg("path", { class: "line", d, "stroke-width": width }),
  svg("path", { class: "reach", d }),
];

function arrow(points, width) {
  const tip = points.at(-1);
  const length = Math.min(
    7 + width * 0.7,
    sum(points.slice(1).map((p, i) => distance(p, points[i]))) * 0.6,
  );
  const shaft = points.slice(
    0,
    Math.max(1, points.findLastIndex((p) => distance(p, tip) > length) + 1),
  );
  const angle = bearing(shaft.at(-1), tip);
  const neck = towards(tip, angle, -length);
  const wings = [1, -1].map((side) =>
    towards(neck, angle + (side * Math.PI) / 2, width * 0.62 + 2.6),
  );
  const d = pathThrough([...shaft, towards(neck, angle, 1)]);
  return {
    shaft: line(d, width),
    head: svg("path", { class: "head", d: `${pathThrough([tip, ...wings])}Z` }),
  };
}

// A route's number, so that nobody has to tell routes apart by colour.
function badge(route, { x, y }, radius, isStart) {
  const size = radius * (route.rank > 99 ? 0.9 : isStart ? 1.25 : 1.35);
  return svg(
    "g",
    { class: isStart ? "badge start" : "badge" },
    svg("circle", { cx: x, cy: y, r: radius }),
    svg("text", { x, y, "font-size": size }, `${route.rank}`),
  );
}

// Steps in a row in one place make one visit: { place, first, last }, counted from 1.
function visitsOf(route) {
  const visits = [];
  route.stops.forEach((place, index) => {
    if (visits.at(-1)?.place === place) visits.at(-1).last += 1;
    else visits.push({ place, first: index + 1, last: index + 1 });
  });
  return visits;
}

const stepsOf = ({ first, last }) => (first === last ? `${first}` : `${first}–${last}`);
const labelOf = (place) => DATA.places[place].label;
const nameOf = (place) => [DATA.places[place].landmark, labelOf(place)].filter(Boolean).join(" ");
const describe = (route) =>
  `${route.rank}. ${route.stops.map(nameOf).join(" → ")}: ${route.summary ?? workersOf(route)}`;
// A background may lack some of the places that are only names.
const canBeDrawn = (route) => !DATA.frame || route.stops.every((place) => DATA.places[place].at);
