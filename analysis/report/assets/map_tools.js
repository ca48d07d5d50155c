// What tells the reader where the map is: the scale, a locator, and streets if asked for.

const MAX_TILE_ZOOM = 18;

class MapTools {
  constructor(camera) {
    Object.assign(this, { camera, tiles: new Map(), streets: svg("g", { class: "streets" }) });
    this.extent = boxAroundAll(DATA.places.map((place) => place.box).filter(Boolean));
    const [left, top, right, bottom] = this.extent;
    byId("locator-map").setAttribute("viewBox", `${left} ${top} ${right - left} ${bottom - top}`);
    byId("locator-land").setAttribute("d", DATA.places.map((place) => place.outline).join(""));
    byId("map-tools").hidden = false;
    byId("credit").hidden = byId("key-streets").hidden = !DATA.tiles;
    byId("streets-on").addEventListener("change", () => this.draw());
    byId("zoom-in").addEventListener("click", () => camera.zoom(1.5));
    byId("zoom-out").addEventListener("click", () => camera.zoom(1 / 1.5));
  }

  draw() {
    const streets = Boolean(DATA.tiles) && byId("streets-on").checked;
    this.camera.element.classList.toggle("with-streets", streets);
    if (streets) this.drawStreets();
    else this.streets.replaceChildren();
    this.drawLocator();
    this.drawScale();
  }

  // A thumbnail of all the places, for when most of them are out of view.
  drawLocator() {
    const [left, top, right, bottom] = this.extent;
    const [x, y, farX, farY] = this.camera.view.map((edge, side) =>
      clamp(edge, this.extent[side % 2], this.extent[2 + (side % 2)]),
    );
    const seen = ((farX - x) * (farY - y)) / ((right - left) * (bottom - top));
    byId("locator").hidden = DATA.lettered || !DATA.places[0].outline || seen > 0.6;
    fill(byId("locator-view"), { x, y, width: farX - x, height: farY - y }, []);
  }

  // Where names must not go.
  boxes() {
    const frame = this.camera.element.getBoundingClientRect();
    return [...byId("map-tools").children].map((tool) => {
      const { left, top, width, height } = tool.getBoundingClientRect();
      return boxAround(
        { x: left - frame.left + width / 2, y: top - frame.top + height / 2 },
        width,
        height,
      );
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
    for (
      let y = Math.max(0, Math.floor(-corner.y / size));
      y < count && corner.y + y * size < height;
      y++
    ) {
      for (let x = Math.floor(-corner.x / size); corner.x + x * size < width; x++) {
        const key = [count, x, y].join();
        const href = `${DATA.tiles}/${Math.log2(count)}/${((x % count) + count) % count}/${y}.png`;
        const tile = this.tiles.get(key) ?? svg("image", { href });
        // The half pixel hides the seams.
        const box = {
          x: corner.x + x * size,
          y: corner.y + y * size,
          width: size + 0.5,
          height: size + 0.5,
        };
        tiles.set(key, fill(tile, box, []));
      }
    }
    this.tiles = tiles;
    this.streets.replaceChildren(...tiles.values());
  }
}
