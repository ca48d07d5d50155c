// Finds room on the map for route numbers and names, the most important first.

const boxAround = ({ x, y }, width, height = width) => ({ x, y, width, height });
const overlaps = (a, b) =>
  Math.abs(a.x - b.x) * 2 < a.width + b.width && Math.abs(a.y - b.y) * 2 < a.height + b.height;

function touchesDisc(box, disc) {
  const dx = Math.max(0, Math.abs(box.x - disc.x) - box.width / 2);
  const dy = Math.max(0, Math.abs(box.y - disc.y) - box.height / 2);
  return Math.hypot(dx, dy) < disc.radius;
}

class Labeller {
  constructor({ stations, strokes, spacing }, width, height, reserved) {
    Object.assign(this, { stations, strokes, width, height, taken: [...reserved] });
    this.compact = spacing < 120;
    this.ink = strokes.flatMap((stroke) => stroke.points.map((point) => boxAround(point, stroke.width)));
  }

  isFree(box) {
    return (
      !this.taken.some((other) => overlaps(box, other)) &&
      !this.stations.some((station) => touchesDisc(box, station))
    );
  }

  isInView({ x, y, width, height }) {
    return x > width / 2 && x < this.width - width / 2 && y > height / 2 && y < this.height - height / 2;
  }

  inkUnder(box) {
    return this.ink.filter((spot) => overlaps(box, spot)).length;
  }

  // A route's first stroke always gets its number, and the others where there is room.
  number(stroke) {
    const isStart = stroke.step === 0;
    const radius = (isStart ? 10 : 7) - (this.compact ? 1.5 : 0);
    const along = stroke.loop ? [0.5, 0.4, 0.3] : isStart ? [0.1, 0.16, 0.24, 0.32, 0.4, 0.5, 0.6] : [0.45, 0.33, 0.57, 0.22];
    const boxes = along.map((share) =>
      boxAround(stroke.points[Math.round(share * (stroke.points.length - 1))], radius * 1.9),
    );
    const cramped = !stroke.loop && distance(stroke.points[0], stroke.points.at(-1)) < 44;
    if (!isStart && cramped) return null;
    const free = boxes.find((each) => this.isFree(each));
    const box = free ?? (isStart && leastBy(boxes, (each) => this.taken.filter((t) => overlaps(each, t)).length));
    if (!box) return null;
    this.taken.push(box);
    return badge(stroke.route, box, radius, isStart);
  }

  // Beside a disc that is too small for its name, over as few lines as possible.
  nameBeside(station) {
    const size = this.compact ? 11.5 : 13;
    const text = shorten(labelOf(station.place), 26);
    const [width, height] = [textWidth(text, size) + 6, size + 4];
    const boxes = [3, 12, 24].flatMap((gap) =>
      Array.from({ length: 16 }, (_, index) => {
        const angle = (index / 16 - 0.25) * TURN;
        const rim = towards(station, angle, station.radius + gap);
        const [dx, dy] = [Math.cos(angle), Math.sin(angle)].map((part) => clamp(part * 1.5, -1, 1) / 2);
        return { ...boxAround({ x: rim.x + dx * width, y: rim.y + dy * height }, width, height), gap };
      }),
    );
    const free = boxes.filter((box) => this.isInView(box) && this.isFree(box));
    const best = leastBy(free, (box) => this.inkUnder(box) + box.gap * 1.5);
    return best && this.write(text, best, size, "name");
  }

  // The name of a place that no route visits, if it fits inside it and hides nothing.
  nameWithin(label, middle, room) {
    if (room < 40) return null;
    const text = shorten(label, 26);
    const box = boxAround(middle, textWidth(text, 12) + 10, 18);
    const fits = box.width < room && this.isInView(box) && this.isFree(box) && !this.inkUnder(box);
    return fits ? this.write(text, box, 12, "name faint") : null;
  }

  write(text, box, size, classes) {
    this.taken.push(box);
    return svg("text", { class: classes, x: box.x, y: box.y, "font-size": size }, text);
  }
}
