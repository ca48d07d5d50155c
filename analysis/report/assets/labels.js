// Finds room on the map for route numbers and names, the most important first.

// How far along a stroke its number may sit, best first.
const NUMBER_SPOTS = {
  start: [0.1, 0.16, 0.24, 0.32, 0.4, 0.5, 0.6, 0.7, 0.8],
  leg: [0.48, 0.36, 0.6, 0.25, 0.7, 0.16],
  loop: [0.45, 0.35, 0.25],
};

const boxAround = ({ x, y }, width, height = width) => ({ x, y, width, height });
const boxAroundAll = (boxes) =>
  [Math.min, Math.min, Math.max, Math.max].map((extreme, side) =>
    extreme(...boxes.map((box) => box[side])),
  );
const overlaps = (a, b) =>
  Math.abs(a.x - b.x) * 2 < a.width + b.width && Math.abs(a.y - b.y) * 2 < a.height + b.height;

function touchesDisc(box, disc) {
  const dx = Math.max(0, Math.abs(box.x - disc.x) - box.width / 2);
  const dy = Math.max(0, Math.abs(box.y - disc.y) - box.height / 2);
  return Math.hypot(dx, dy) < disc.radius;
}

class Labeller {
  constructor({ stations, strokes, spacing }, width, height, reserved) {
    Object.assign(this, { stations, spacing, width, height, taken: [...reserved] });
    this.compact = spacing < 90;
    this.landmarks = new Set();
    this.ink = strokes.map(({ route, points, width }) => {
      const [left, top, right, bottom] = boxAroundAll(points.map(({ x, y }) => [x, y, x, y]));
      const middle = { x: (left + right) / 2, y: (top + bottom) / 2 };
      const bounds = boxAround(middle, right - left + width, bottom - top + width);
      return { route, bounds, spots: points.map((point) => boxAround(point, width)) };
    });
  }

  isFree(box) {
    return (
      !this.taken.some((other) => overlaps(box, other)) &&
      !this.stations.some((station) => touchesDisc(box, station))
    );
  }

  isInView({ x, y, width, height }) {
    return (
      x > width / 2 && x < this.width - width / 2 && y > height / 2 && y < this.height - height / 2
    );
  }

  // How much of the lines a box would hide, those of its own route aside.
  inkUnder(box, own) {
    const near = this.ink.filter(({ route, bounds }) => route !== own && overlaps(box, bounds));
    return sum(near.map(({ spots }) => spots.filter((spot) => overlaps(box, spot)).length));
  }

  // A ring around each hub stays clear, so that its lines can be seen to meet there.
  crowdsHub(box) {
    return this.stations.some(
      (station) => isHub(station) && touchesDisc(box, { ...station, radius: station.radius + 14 }),
    );
  }

  // A stroke gets its number where there is room, which for a route's first may be off the line.
  number({ route, step, points, width, loop }) {
    if (route.share) return null;
    const isStart = step === 0;
    const length = loop ? Infinity : distance(points[0], points.at(-1));
    if (!isStart && length < 44) return null;
    const radius = isStart
      ? clamp(this.spacing * 0.1, 6.5, 10.5)
      : clamp(this.spacing * 0.07, 6, 7.5);
    // On so short a line the number would hide it, and goes beside it.
    const asides = length < 4 * radius ? [1, -1, 2, -2] : isStart ? [0, 1, -1] : [0];
    const right = bearing(points[0], points.at(-1)) + TURN / 4;
    const freeAt = (offsets) =>
      offsets
        .flatMap((aside) =>
          NUMBER_SPOTS[loop ? "loop" : isStart ? "start" : "leg"].map((share) => {
            const spot = points[Math.round(share * (points.length - 1))];
            return boxAround(towards(spot, right, aside * (radius + width / 2)), radius * 2);
          }),
        )
        .filter((each) => this.isFree(each) && (loop || !this.crowdsHub(each)));
    let free = freeAt(asides);
    if (isStart && !free.length) free = freeAt([2, -2, 3, -3]);
    if (!free.length) return null;
    const box = leastBy(
      free,
      (each, order) => Math.min(this.inkUnder(each, route), 8) * (isStart ? 0.4 : 1) + order,
    );
    this.taken.push(box);
    return badge(route, box, radius, isStart);
  }

  // What a disc does not say itself: its landmark, and its label if that did not fit.
  nameBeside(station) {
    const { label, landmark } = DATA.places[station.place];
    const sight = !this.landmarks.has(landmark) && landmark;
    const own = !station.name && label;
    const most = this.width < 500 ? 15 : 22;
    const lines = sight ? [...wrap(sight, most), own].filter(Boolean) : own && wrap(own, most);
    const full = lines && this.beside(station, lines);
    if (full && sight) this.landmarks.add(landmark);
    return full || (own && lines.length > 1 && this.beside(station, [shorten(own, most)]));
  }

  // Over as few lines as possible, and not where it would seem to name a neighbour.
  beside(station, lines) {
    const size = this.compact ? 11.5 : 14;
    const width = Math.max(...lines.map((line) => textWidth(line, size))) + 6;
    const height = lines.length * size * 1.1 + 3;
    const boxes = [3, 12, 24].flatMap((gap) =>
      Array.from({ length: 16 }, (_, index) => {
        const angle = (index / 16 - 0.25) * TURN;
        const rim = towards(station, angle, station.radius + gap);
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map(
          (part) => clamp(part * 1.5, -1, 1) / 2,
        );
        return {
          ...boxAround({ x: rim.x + dx * width, y: rim.y + dy * height }, width, height),
          gap,
        };
      }),
    );
    const free = boxes.filter((box) => this.isInView(box) && this.isFree(box));
    const misleads = (box) =>
      this.stations.some(
        (other) =>
          other !== station && touchesDisc(box, { ...other, radius: other.radius + box.gap + 6 }),
      );
    const best = leastBy(free, (box) => this.inkUnder(box) + box.gap * 1.5 + misleads(box) * 30);
    return best && fill(this.write(lines, best, size, "name"), { "data-place": station.place }, []);
  }

  // The name of a place that no route visits, if it fits inside it and hides nothing.
  nameWithin(label, middle, room) {
    const text = shorten(label, 26);
    const box = boxAround(middle, textWidth(text, 12) + 10, 18);
    const fits = box.width < room && this.isInView(box) && this.isFree(box) && !this.inkUnder(box);
    return fits ? this.write([text], box, 12, "name faint") : null;
  }

  write(lines, box, size, classes) {
    this.taken.push(box);
    const spans = lines.map((line, index) =>
      svg("tspan", { x: box.x, y: box.y + (index - (lines.length - 1) / 2) * size * 1.1 }, line),
    );
    return svg("text", { class: classes, "font-size": size }, spans);
  }
}
