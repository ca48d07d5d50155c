// The map: streets if asked for, the places, and the routes over them.

class RouteMap {
  constructor(element, onRedraw) {
    Object.assign(this, { element, onRedraw });
    this.outlines = DATA.places.map((place) =>
      svg("path", { d: place.outline }, svg("title", {}, place.name)),
    );
    this.land = svg("g", { class: "land" }, this.outlines);
    const { layers = {}, names = [] } = DATA.frame.scenery ?? {};
    const scenery = ["area", "water", "river", "street", "road"]
      .filter((kind) => layers[kind])
      .map((kind) => svg("path", { class: kind, d: layers[kind] }));
    this.ground = svg("g", {}, svg("g", { class: "scenery" }, scenery), this.land);
    this.sights = names;
    this.overlay = svg("g");
    this.camera = new Camera(element, () => this.drawSoon());
    this.tools = new MapTools(this.camera);
    fill(element, { tabindex: 0, class: "map" }, [this.tools.streets, this.ground, this.overlay]);
    element.classList.toggle("with-scenery", scenery.length > 0);
    element.classList.toggle("inland", Boolean(DATA.frame.scenery) && !layers.area);
    byId("zoom-fit").addEventListener("click", () => this.fit(this.routes));
  }

  show(routes) {
    this.routes = routes;
    this.visited = new Set(routes.flatMap((route) => route.stops));
    this.outlines.forEach((outline, place) =>
      outline.classList.toggle("visited", this.visited.has(place)),
    );
    if (routes.length) this.fit(routes);
    else this.overlay.replaceChildren();
  }

  // Draws every route, in a view that holds the given ones.
  fit(routes) {
    const places = new Set(routes.flatMap((route) => route.stops));
    // A phone has no room for the whole of the outer places.
    let [share, margin] = this.element.clientWidth < 500 ? [0.55, 22] : [1, 18];
    const boxes = [...places].map((place) => {
      const { at, box } = DATA.places[place];
      return box.map((edge, side) => at[side % 2] + (edge - at[side % 2]) * share);
    });
    // Discs and loops are sized in pixels, so only a trial shows how far they reach.
    for (let trial = 0, spill = Infinity; trial < 4 && spill > 0; trial++, margin += spill + 2) {
      this.camera.fit(boxAroundAll(boxes), margin);
      this.bends = new Map();
      spill = this.spill(routes, places);
    }
    this.closeUp = routes !== this.routes;
    this.draw();
  }

  // By how many pixels these routes and places reach out of the view.
  spill(routes, places) {
    const { stations, strokes } = this.layOut();
    const { width, height } = this.camera;
    const beyond = ({ x, y }, reach) => reach + Math.max(-x, -y, x - width, y - height);
    return Math.max(
      ...stations
        .filter(({ place }) => places.has(place))
        .map((each) => beyond(each, each.radius + 14)),
      ...strokes
        .filter(({ route }) => routes.includes(route))
        .map(({ points }) => Math.max(...points.map((point) => beyond(point, 10)))),
    );
  }

  // Goes to a route that is out of sight or too small to see, and back when it is let go.
  reveal(route) {
    const [left, top, right, bottom] = this.camera.view;
    const inView = ([x, y]) => left < x && x < right && top < y && y < bottom;
    const stops = this.stations.filter(({ place }) => route?.stops.includes(place));
    const lost = route && !stops.some(({ place }) => inView(DATA.places[place].at));
    if (route && (this.closeUp || lost || stops.some(isDisplaced))) this.fit([route]);
    else if (this.closeUp) this.fit(this.routes);
  }

  layOut() {
    const { camera } = this;
    const positionOf = (place) => camera.toScreen(DATA.places[place].at);
    return layOut(this.routes, positionOf, Math.min(camera.width, camera.height), this.bends);
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { camera } = this;
    const origin = camera.toScreen([0, 0]);
    this.ground.setAttribute(
      "transform",
      `translate(${origin.x} ${origin.y}) scale(${camera.scale})`,
    );
    this.element.classList.toggle("moved", camera.moved);
    this.tools.draw();
    if (this.routes.length) this.drawRoutes(this.layOut());
    this.onRedraw();
  }

  drawRoutes(layout) {
    const { stations, strokes } = layout;
    byId("apart").hidden = !stations.some(isDisplaced);
    const labeller = new Labeller(
      layout,
      this.camera.width,
      this.camera.height,
      this.tools.boxes(),
    );
    const numberAll = (some) => some.map((stroke) => [stroke, labeller.number(stroke)]);
    // A name has to be near its disc, and a number can slide along its line, so names go first.
    const busiest = stations.toSorted((a, b) => trafficAt(b) - trafficAt(a));
    const names = busiest.map((station) => labeller.nameBeside(station));
    const starts = numberAll(strokes.filter((stroke) => stroke.step === 0));
    const numbers = new Map([...starts, ...numberAll(strokes.filter((stroke) => stroke.step > 0))]);
    const surroundings = DATA.frame.scenery
      ? this.nameSights(labeller)
      : DATA.places.map((_, place) => !DATA.lettered && this.nameAside(place, labeller));
    const drawn = new Map(strokes.map((stroke) => [stroke, drawStroke(stroke)]));
    const perRoute = (classes, draw) =>
      this.routes.toReversed().map((route) => {
        const parts = strokes.filter((stroke) => stroke.route === route).flatMap(draw);
        return svg("g", belongsTo(route, classes), svg("title", {}, describe(route)), parts);
      });
    Object.assign(this, { stations, compact: labeller.compact });
    this.tags = svg("g", { class: "tags" });
    this.overlay.replaceChildren(
      svg("g", {}, surroundings),
      svg("g", {}, stations.map(tether)),
      svg(
        "g",
        {},
        perRoute("route", (stroke) => drawn.get(stroke).shaft),
      ),
      svg(
        "g",
        {},
        perRoute("heads", (stroke) => drawn.get(stroke).head),
      ),
      svg("g", {}, stations.map(drawStation)),
      svg(
        "g",
        {},
        perRoute("numbers", (stroke) => numbers.get(stroke)),
      ),
      svg("g", {}, names),
      this.tags,
    );
  }

  // The background's names, the most telling first, for as long as the map stays calm.
  nameSights(labeller) {
    const { width, height, scale } = this.camera;
    const used = new Set([...this.visited].map((place) => DATA.places[place].landmark));
    const named = [];
    for (const { text, kind, at, size } of this.sights) {
      if (named.length >= (width * height) / 22_000) break;
      // Points that give places their position are stops, and those on no route are only clutter.
      if (used.has(text) || (kind === "point" && !DATA.places[0].outline)) continue;
      const spot = this.camera.toScreen(at);
      const [above, room] = kind === "point" ? [11, Infinity] : [0, size * scale * 1.1];
      const name = labeller.nameWithin(text, { x: spot.x, y: spot.y - above }, room);
      if (!name) continue;
      name.classList.add(kind);
      const dot = above > 0 && svg("circle", { class: "spot", cx: spot.x, cy: spot.y, r: 2 });
      named.push(svg("g", {}, dot, name));
    }
    return named;
  }

  // Names a place that no route visits, in the middle of what can be seen of it.
  nameAside(place, labeller) {
    const { label, at, box } = DATA.places[place];
    const view = this.camera.view;
    const [left, top, right, bottom] = box.map((edge, side) =>
      (side < 2 ? Math.max : Math.min)(edge, view[side]),
    );
    const room = (right - left) * this.camera.scale;
    if (this.visited.has(place) || room < 44 || top >= bottom) return null;
    const uncut = left === box[0] && top === box[1] && right === box[2] && bottom === box[3];
    const middle = uncut ? at : [(left + right) / 2, (top + bottom) / 2];
    if (!this.outlines[place].isPointInFill(new DOMPoint(...middle))) return null;
    return labeller.nameWithin(label, this.camera.toScreen(middle), room);
  }

  // Says at each place of one route at which steps the route is there.
  annotate(route) {
    const visits = route?.stops.length > 1 && !route.share ? visitsOf(route) : [];
    const tags = this.stations.map((station) => {
      const here = visits.filter((visit) => visit.place === station.place);
      if (!here.length) return null;
      const once = here.length === 1 && here[0].first === here[0].last;
      const steps = here.map(stepsOf).join(", ");
      const text = this.compact ? steps : `${once ? "step" : "steps"} ${steps}`;
      const width = textWidth(text, 11) + 10;
      const below = station.name ? (station.name.lines.length * station.name.size) / 2 + 11 : 0;
      const [x, y] = [station.x, station.y + below];
      return svg(
        "g",
        {},
        svg("rect", { x: x - width / 2, y: y - 8.5, width, height: 17, rx: 4 }),
        svg("text", { x, y }, text),
      );
    });
    this.tags.replaceChildren(...tags.filter(Boolean));
  }
}

function drawStroke({ points, width, loop, ring }) {
  if (ring) return { shaft: line(`${pathThrough(points)}Z`, width) };
  const { shaft, head } = arrow(points, width);
  return { shaft: svg("g", { class: loop ? "stay" : "move" }, shaft), head };
}

function drawStation({ place, x, y, radius, name }) {
  const lines = (name?.lines ?? []).map((line, index) => {
    const down = (index - (name.lines.length - 1) / 2) * name.size * 1.1;
    return svg("text", { x, y: y + down, "font-size": name.size }, line);
  });
  const title = svg("title", {}, DATA.places[place].name);
  return svg(
    "g",
    { class: "station", "data-place": place },
    title,
    svg("circle", { cx: x, cy: y, r: radius }),
    lines,
  );
}

const isDisplaced = (station) => distance(station, station.home) > station.radius * 1.5;

function tether(station) {
  return (
    isDisplaced(station) &&
    svg("path", { class: "tether", d: pathThrough([station, station.home]) })
  );
}
