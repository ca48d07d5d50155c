// Lays routes out in pixels, as on a metro map: a disc for each place, a lane for each move
// between two discs, and a loop for staying in one.

const TURN = 2 * Math.PI;
const BENDS = [0.06, -0.06, 0.16, -0.16, 0.28, -0.28, 0.42, -0.42];
const SAMPLES = 40;

// `bends` remembers each bundle's curve, so that lines do not jump about while zooming.
function layOut(routes, positionOf, viewSize, bends) {
  const { stations, bundles } = connect(routes, positionOf);
  const spacing = clamp(typicalSpacing(stations), 40, viewSize * 0.75);
  const gap = clamp(spacing * 0.022, 2, 7);
  const widthOf = widthScale(routes, bundles, spacing, gap);
  for (const bundle of bundles) {
    bundle.width = sum(bundle.lanes.map((lane) => widthOf(lane.route) + gap));
  }
  sizeStations(stations, spacing, widthOf);
  moveApart(stations);
  const strokes = [];
  for (const bundle of bundles) {
    if (!bends.has(bundle.key)) bends.set(bundle.key, bestBend(bundle, stations));
    strokes.push(...laneStrokes(bundle, bends.get(bundle.key), widthOf, gap));
  }
  for (const station of stations) strokes.push(...loopStrokes(station, widthOf));
  for (const route of routes.filter((each) => each.stops.length === 1)) {
    strokes.push(
      ringStroke(
        route,
        stations.find((each) => each.place === route.stops[0]),
        widthOf,
      ),
    );
  }
  return { stations, strokes, spacing };
}

function connect(routes, positionOf) {
  const stations = new Map();
  const bundles = new Map();
  for (const place of new Set(routes.flatMap((route) => route.stops))) {
    const home = positionOf(place);
    stations.set(place, { place, home, ...home, bundles: [], loops: [], exits: [] });
  }
  for (const route of routes) {
    route.stops.slice(1).forEach((to, step) => {
      const from = route.stops[step];
      if (from === to) {
        const { loops } = stations.get(to);
        if (loops.at(-1)?.route !== route) loops.push({ route, step });
        return;
      }
      const ends = from < to ? [from, to] : [to, from];
      const key = ends.join();
      if (!bundles.has(key)) {
        const [a, b] = ends.map((place) => stations.get(place));
        bundles.set(key, { key, a, b, lanes: [] });
        for (const end of [a, b]) end.bundles.push(bundles.get(key));
      }
      bundles.get(key).lanes.push({ route, step, forward: from < to });
    });
  }
  // Short bundles have the least room to bend, so they choose first.
  const span = (bundle) => distance(bundle.a, bundle.b);
  return {
    stations: [...stations.values()],
    bundles: [...bundles.values()].sort((one, other) => span(one) - span(other)),
  };
}

function typicalSpacing(stations) {
  const nearest = stations.map((one) =>
    Math.min(...stations.map((other) => (other === one ? Infinity : distance(one, other)))),
  );
  return nearest.sort((a, b) => a - b)[Math.floor(nearest.length / 3)];
}

// Widths are in proportion to counts, down to the thinnest line that is easy to see.
function widthScale(routes, bundles, spacing, gap) {
  const most = Math.max(...routes.map((route) => route.count));
  const load = (some) => sum(some.map((route) => route.count / most));
  const fitting = bundles.map(
    ({ lanes }) => (spacing * 0.42 - lanes.length * gap) / load(lanes.map((lane) => lane.route)),
  );
  const average = clamp(spacing * 0.052, routes[0].share ? 4 : 2.8, 9);
  const widest = clamp(Math.min((average * routes.length) / load(routes), ...fitting), routes[0].share ? 8 : 5, 26);
  return (route) => Math.max(2, (widest * route.count) / most);
}

const trafficAt = ({ bundles, loops }) => sum(bundles.map((it) => it.lanes.length)) + loops.length;
const isHub = (station) => trafficAt(station) >= 8 && station.bundles.length >= 4;
const loopRadius = (width, spacing) => clamp(spacing * 0.05, 8, 20) + width * 0.9;

function sizeStations(stations, spacing, widthOf) {
  const size = spacing < 60 ? 9.5 : clamp(spacing * 0.075, 11.5, 20);
  for (const station of stations) station.name = nameInDisc(labelOf(station.place), size);
  // Where places are crowded, discs with names in them would push one another far from home.
  const most = spacing > 40 ? Math.max(15, spacing * 0.25) : 11;
  const fitting = stations.filter(({ name }) => name.radius <= most);
  const inside = new Set(fitting.length >= stations.length * 0.8 ? fitting : []);
  // One size for all, or a long name would look like a large count.
  const least = Math.max(
    clamp(spacing * 0.07, 5, 10),
    ...[...inside].map(({ name }) => name.radius),
  );
  for (const station of stations) {
    // A hub has no room beside it, so a short name goes inside even if no other does.
    const own = isHub(station) && station.name.radius <= 20 ? station.name.radius : 0;
    if (!inside.has(station) && !own) station.name = null;
    for (const loop of station.loops) {
      loop.radius = loopRadius(widthOf(loop.route), spacing);
      loop.room = 2 * loop.radius + widthOf(loop.route) + 5;
    }
    const widths = station.bundles.map((bundle) => bundle.width);
    const rim = (sum(widths) * 1.3 + sum(station.loops.map((loop) => loop.room)) * 0.85) / TURN;
    station.radius = Math.max(
      least,
      own,
      Math.max(0, ...widths) * 0.55 + 1,
      Math.min(rim, spacing * 0.26),
    );
  }
}

// The name on one line or two, whichever needs the smaller disc.
function nameInDisc(label, size) {
  const words = label.split(" ");
  const breaks = words
    .slice(0, 6)
    .map((_, at) => [words.slice(0, at).join(" "), words.slice(at).join(" ")]);
  const ways = breaks.map((both) => {
    const lines = both.filter(Boolean);
    const width = Math.max(...lines.map((line) => textWidth(line, size)));
    return { lines, size, radius: Math.hypot(width, lines.length * size) / 2 + size * 0.25 };
  });
  return leastBy(ways, (way) => way.radius);
}

// Discs that would hide one another, or the lanes between them, give way. The map ties each to
// its true position.
function moveApart(stations) {
  for (let pass = 0, moved = true; moved && pass < 40; pass++) {
    moved = false;
    stations.forEach((one, index) => {
      for (const other of stations.slice(index + 1)) {
        const lacking = one.radius + other.radius + 22 - distance(one, other);
        if (lacking < 0.5) continue;
        const angle = bearing(one, other);
        Object.assign(one, towards(one, angle, -lacking / 2));
        Object.assign(other, towards(other, angle, lacking / 2));
        moved = true;
      }
    });
  }
}

// Points of a parabola from a to b, moved `offset` pixels to its right.
function curve({ a, b }, bend, offset = 0) {
  const middle = { x: (a.x + b.x) / 2, y: (a.y + b.y) / 2 };
  const control = towards(middle, bearing(a, b) + TURN / 4, bend * distance(a, b));
  return Array.from({ length: SAMPLES + 1 }, (_, index) => {
    const t = index / SAMPLES;
    const [near, far] = [between(a, control, t), between(control, b, t)];
    return towards(between(near, far, t), bearing(near, far) + TURN / 4, offset);
  });
}

const between = (a, b, t) => ({ x: a.x + (b.x - a.x) * t, y: a.y + (b.y - a.y) * t });
const angleApart = (a, b) => Math.abs(Math.atan2(Math.sin(a - b), Math.cos(a - b)));

// Where a bundle leaves each of its two discs, and half of the angle that it covers there.
function exitsOf(bundle, bend) {
  const points = curve(bundle, bend);
  return [bundle.a, bundle.b].map((station, end) => ({
    station,
    angle: bearing(station, end ? points.at(-4) : points[3]),
    half: Math.asin(Math.min(1, bundle.width / 2 / station.radius)),
  }));
}

// The flattest curve that passes no other disc and has its own stretch of each rim.
function bestBend(bundle, stations) {
  const others = stations.filter((station) => station !== bundle.a && station !== bundle.b);
  return leastBy(BENDS, (bend) => {
    const points = curve(bundle, bend);
    const grazing = others.map((station) => {
      const gap = Math.min(...points.map((point) => distance(point, station)));
      return Math.max(0, station.radius + bundle.width / 2 + 12 - gap);
    });
    const crowding = exitsOf(bundle, bend).flatMap(({ station, angle, half }) =>
      station.exits.map(
        (exit) =>
          Math.max(0, half + exit.half + 0.15 - angleApart(angle, exit.angle)) * station.radius,
      ),
    );
    return 2 * sum(grazing) + sum(crowding) + 16 * Math.abs(bend);
  });
}

// Traffic keeps to the right, so the two directions never mix.
function laneStrokes(bundle, bend, widthOf, gap) {
  for (const exit of exitsOf(bundle, bend)) exit.station.exits.push(exit);
  const lanes = [
    ...bundle.lanes.filter((lane) => !lane.forward).reverse(),
    ...bundle.lanes.filter((lane) => lane.forward),
  ];
  let edge = -bundle.width / 2;
  return lanes.map(({ route, step, forward }) => {
    const width = widthOf(route);
    const points = curve(bundle, bend, edge + (width + gap) / 2);
    edge += width + gap;
    const [from, to] = forward ? [bundle.a, bundle.b] : [bundle.b, bundle.a];
    return { route, step, width, points: rimToRim(forward ? points : points.reverse(), from, to) };
  });
}

// The part of a line from just under one disc to just short of the next.
function rimToRim(points, from, to) {
  const leaving = cutAt(points.toReversed(), from, from.radius - 3).reverse();
  return cutAt(leaving, to, to.radius + 2);
}

// The line up to where it last enters a circle.
function cutAt(points, centre, radius) {
  const last = points.findLastIndex((point) => distance(point, centre) > radius);
  if (last < 0 || last === points.length - 1) return points;
  const [outer, inner] = [distance(points[last], centre), distance(points[last + 1], centre)];
  const rim = between(points[last], points[last + 1], (outer - radius) / (outer - inner));
  return [...points.slice(0, last + 1), rim];
}

const circleFrom = (centre, radius, start) =>
  Array.from({ length: SAMPLES + 1 }, (_, i) =>
    towards(centre, start + (TURN * i) / SAMPLES, radius),
  );

// Loops sit side by side on the longest stretch of rim that no lane uses.
function loopStrokes(station, widthOf) {
  const reach = (loop) => station.radius + loop.radius * 0.72;
  const angles = station.loops.map((loop) => loop.room / reach(loop));
  const free = freeRim(station);
  const squeeze = Math.min(1, free.size / sum(angles));
  let angle = free.middle - (sum(angles) * squeeze) / 2;
  return station.loops.map((loop, index) => {
    const outwards = angle + (angles[index] * squeeze) / 2;
    angle += angles[index] * squeeze;
    const centre = towards(station, outwards, reach(loop));
    const points = rimToRim(circleFrom(centre, loop.radius, outwards + TURN / 2), station, station);
    return { route: loop.route, step: loop.step, width: widthOf(loop.route), points, loop: true };
  });
}

function freeRim({ exits }) {
  if (!exits.length) return { middle: -TURN / 4, size: TURN };
  const sorted = exits.toSorted((a, b) => a.angle - b.angle);
  const gaps = sorted.map((exit, index) => {
    const next = sorted[(index + 1) % sorted.length];
    const start = exit.angle + exit.half;
    const end = next.angle - next.half + (index + 1 === sorted.length ? TURN : 0);
    return { middle: (start + end) / 2, size: Math.max(0.5, end - start) };
  });
  return leastBy(gaps, (gap) => -gap.size);
}

// A route of one place goes nowhere, and is drawn as a ring around it.
function ringStroke(route, station, widthOf) {
  const width = widthOf(route);
  const points = circleFrom(station, station.radius + width / 2 + 2, TURN / 4);
  return { route, step: 0, width, points, loop: true, ring: true };
}
