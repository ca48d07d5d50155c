// The map: streets if asked for, the places, and the routes over them.

const MAX_TILE_ZOOM = 18;

class RouteMap {
  constructor(element, onRedraw) {
    Object.assign(this, { element, onRedraw, tiles: new Map() });
    this.streets = svg("g", { class: "streets" });
    this.outlines = DATA.places.map((place) =>
      svg("path", { d: place.outline }, svg("title", {}, place.name)),
    );
    this.land = svg("g", { class: DATA.tiles ? "land clear" : "land" }, this.outlines);
    this.overlay = svg("g");
    fill(element, { tabindex: 0, class: "map" }, [this.streets, this.land, this.overlay]);
    this.camera = new Camera(element, () => this.drawSoon());
    byId("map-tools").hidden = false;
    byId("credit").hidden = !DATA.tiles;
    byId("zoom-in").addEventListener("click", () => this.camera.zoom(1.5));
    byId("zoom-out").addEventListener("click", () => this.camera.zoom(1 / 1.5));
    byId("zoom-fit").addEventListener("click", () => this.show(this.routes));
  }

  show(routes) {
    this.routes = routes;
    this.visited = new Set(routes.flatMap((route) => route.stops));
    this.outlines.forEach((outline, place) => outline.classList.toggle("visited", this.visited.has(place)));
    const boxes = [...this.visited].map((place) => DATA.places[place].box);
    const bounds = [Math.min, Math.min, Math.max, Math.max].map((extreme, side) =>
      extreme(...boxes.map((box) => box[side])),
    );
    this.camera.fit(bounds, this.element.clientWidth < 500 ? 10 : 26);
    this.bends = new Map();
    this.draw();
  }

  // Brings back a route that panning has left out of sight.
  reveal(route) {
    const { width, height } = this.camera;
    const view = boxAround({ x: width / 2, y: height / 2 }, width, height);
    const seen = (place) => overlaps(view, boxAround(this.camera.toScreen(DATA.places[place].at), 0));
    if (!route.stops.some(seen)) this.show(this.routes);
  }

  drawSoon() {
    cancelAnimationFrame(this.frame);
    this.frame = requestAnimationFrame(() => this.draw());
  }

  draw() {
    const { camera } = this;
    const origin = camera.toScreen([0, 0]);
    this.land.setAttribute("transform", `translate(${origin.x} ${origin.y}) scale(${camera.scale})`);
    this.element.classList.toggle("moved", camera.moved);
    if (DATA.tiles) this.drawStreets();
    this.drawScale();
    const positionOf = (place) => camera.toScreen(DATA.places[place].at);
    this.drawRoutes(layOut(this.routes, positionOf, Math.min(camera.width, camera.height), this.bends));
    this.onRedraw();
  }

  drawRoutes(layout) {
    const { stations, strokes } = layout;
    const labeller = new Labeller(layout, this.camera.width, this.camera.height, this.toolBoxes());
    const numberAll = (some) => some.map((stroke) => [stroke, labeller.number(stroke)]);
    const starts = numberAll(strokes.filter((stroke) => stroke.step === 0));
    const names = stations.filter((station) => !station.name).map((station) => labeller.nameBeside(station));
    const numbers = new Map([...starts, ...numberAll(strokes.filter((stroke) => stroke.step > 0))]);
    const surroundings = DATA.places.map(({ label, at, box }, place) => {
      const room = (box[2] - box[0]) * this.camera.scale;
      return label && !this.visited.has(place) && labeller.nameWithin(label, this.camera.toScreen(at), room);
    });
    const perRoute = (classes, draw) =>
      this.routes.toReversed().map((route) => {
        const parts = strokes.filter((stroke) => stroke.route === route).flatMap(draw);
        return svg("g", belongsTo(route, classes), svg("title", {}, describe(route)), parts);
      });
    this.stations = stations;
    this.tags = svg("g", { class: "tags" });
    this.overlay.replaceChildren(
      svg("g", {}, surroundings),
      svg("g", {}, stations.map(tether)),
      svg("g", {}, perRoute("route", drawStroke)),
      svg("g", {}, stations.map(drawStation)),
      svg("g", {}, perRoute("numbers", (stroke) => numbers.get(stroke))),
      svg("g", {}, names),
      this.tags,
    );
  }

  // Says at each place of one route at which steps the route is there.
  annotate(route) {
    const visits = route?.stops.length > 1 ? visitsOf(route) : [];
    const tags = this.stations.map((station) => {
      const here = visits.filter((visit) => visit.place === station.place);
      if (!here.length) return null;
      const once = here.length === 1 && here[0].first === here[0].last;
      const text = `${once ? "step" : "steps"} ${here.map(stepsOf).join(", ")}`;
      const width = textWidth(text, 11) + 12;
      const below = station.name ? (station.name.lines.length * station.name.size) / 2 + 12 : 0;
      const [x, y] = [station.x, station.y + below];
      return svg(
        "g",
        {},
        svg("rect", { x: x - width / 2, y: y - 8.5, width, height: 17, rx: 8.5 }),
        svg("text", { x, y }, text),
      );
    });
    this.tags.replaceChildren(...tags.filter(Boolean));
  }

  toolBoxes() {
    const frame = this.element.getBoundingClientRect();
    return [...byId("map-tools").children].map((tool) => {
      const { left, top, width, height } = tool.getBoundingClientRect();
      return boxAround({ x: left - frame.left + width / 2, y: top - frame.top + height / 2 }, width, height);
    });
  }

  drawScale() {
    const { metresPerPixel, whereabouts, width } = this.camera;
    const longest = metresPerPixel * clamp(width / 5, 70, 140);
    const power = 10 ** Math.floor(Math.log10(longest));
    const metres = power * ([5, 2].find((digit) => digit * power <= longest) ?? 1);
    const [amount, unit] = metres < 1000 ? [metres, "m"] : [metres / 1000, "km"];
    byId("scale-bar").style.width = `${metres / metresPerPixel}px`;
    byId("scale-bar").textContent = `${amount.toLocaleString("en")} ${unit}`;
    const degrees = (value, sides) => `${Math.abs(value).toFixed(3)}°${sides[value < 0 ? 1 : 0]}`;
    byId("centre").textContent =
      `${degrees(whereabouts.latitude, "NS")} ${degrees(whereabouts.longitude, "EW")}`;
  }

  drawStreets() {
    const { world, origin } = DATA.frame;
    const { scale, width, height } = this.camera;
    const count = 2 ** clamp(Math.round(Math.log2((world * scale) / 256)), 0, MAX_TILE_ZOOM);
    const size = (world * scale) / count;
    const corner = this.camera.toScreen(origin.map((share) => -share * world));
    const tiles = new Map();
    for (let y = Math.max(0, Math.floor(-corner.y / size)); y < count && corner.y + y * size < height; y++) {
      for (let x = Math.floor(-corner.x / size); corner.x + x * size < width; x++) {
        const key = [count, x, y].join();
        const href = `${DATA.tiles}/${Math.log2(count)}/${((x % count) + count) % count}/${y}.png`;
        const tile = this.tiles.get(key) ?? svg("image", { href });
        // The half pixel hides the seams.
        const box = { x: corner.x + x * size, y: corner.y + y * size, width: size + 0.5, height: size + 0.5 };
        tiles.set(key, fill(tile, box, []));
      }
    }
    this.tiles = tiles;
    this.streets.replaceChildren(...tiles.values());
  }
}

function drawStroke({ points, width, loop, ring }) {
  if (ring) return svg("path", { class: "line", d: `${pathThrough(points)}Z`, "stroke-width": width });
  return svg("g", { class: loop ? "stay" : "move" }, arrow(points, width));
}

function drawStation({ place, x, y, radius, name }) {
  const lines = (name?.lines ?? []).map((line, index) => {
    const down = (index - (name.lines.length - 1) / 2) * name.size * 1.1;
    return svg("text", { x, y: y + down, "font-size": name.size }, line);
  });
  const title = svg("title", {}, DATA.places[place].name);
  return svg("g", { class: "station", "data-place": place }, title, svg("circle", { cx: x, cy: y, r: radius }), lines);
}

function tether(station) {
  if (distance(station, station.home) < station.radius) return null;
  return svg("path", { class: "tether", d: pathThrough([station, station.home]) });
}
