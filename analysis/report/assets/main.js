// Keeps the drawing and the ranking on the same routes, and on the same one of them.

// More than this would only be a tangle. A further route is drawn when it is picked.
const MOST_DRAWN = 20;

class Explorer {
  constructor() {
    const Drawing = DATA.frame ? RouteMap : FlowDiagram;
    this.drawing = new Drawing(byId("drawing"), () => this.highlight());
    for (const element of [byId("drawing"), byId("ranking")]) {
      element.addEventListener("pointermove", (event) => this.hover(event));
      element.addEventListener("pointerleave", (event) => this.hover(event));
      element.addEventListener("click", (event) => this.toggle(this.routeAt(event)));
    }
    byId("ranking").addEventListener("keydown", (event) => this.key(event));
    document.addEventListener("keydown", (event) => event.key === "Escape" && this.pick(null));
    this.addLengths();
    this.setLength(DATA.length);
    new ResizeObserver(() => this.drawing.show(this.drawn)).observe(byId("stage"));
  }

  addLengths() {
    this.choices = DATA.levels.map((level) => {
      const input = html("input", {
        type: "radio",
        name: "length",
        value: level.length,
        autocomplete: "off",
      });
      input.disabled = !level.routes.length;
      input.addEventListener("change", () => this.setLength(level.length));
      byId("lengths").append(html("label", {}, input, html("span", {}, input.value)));
      return input;
    });
  }

  // `extra` is a route of that length to list even if it is not one of the top.
  setLength(length, extra) {
    const index = DATA.levels.findIndex((level) => level.length === length);
    const { routes } = DATA.levels[index];
    this.listed = routes.filter((route) => route.rank <= DATA.top || route === extra);
    this.picked = this.hovered = null;
    this.choices[index].checked = true;
    const axis = Math.max(...this.listed.map((route) => route.high));
    this.rows = this.listed.map((route) => rankingRow(route, axis));
    byId("ranking").replaceChildren(...this.rows);
    this.draw(this.listed.slice(0, MOST_DRAWN));
    this.pick(extra);
  }

  draw(routes) {
    this.drawn = routes;
    const stays = routes.some((route) => visitsOf(route).length < route.stops.length);
    byId("key-move").hidden = routes.every((route) => visitsOf(route).length === 1);
    byId("key-loop").hidden = !(stays && DATA.frame);
    byId("key-level").hidden = !(stays && !DATA.frame);
    this.drawing.show(routes);
  }

  routeAt(event) {
    const rank = Number(event.target.closest("[data-rank]")?.dataset.rank);
    return this.listed.find((route) => route.rank === rank);
  }

  hover(event) {
    const route = event.pointerType === "touch" ? null : this.routeAt(event);
    if (route === this.hovered) return;
    this.hovered = this.drawn.includes(route) ? route : undefined;
    this.highlight();
  }

  toggle(route) {
    this.pick(route === this.picked ? null : route);
  }

  pick(route) {
    this.picked = route;
    this.hovered = null;
    if (route && !this.drawn.includes(route))
      this.draw([...this.listed.slice(0, MOST_DRAWN), route]);
    this.drawing.reveal(route);
    const current = Math.max(0, this.listed.indexOf(route));
    this.rows.forEach((row, index) => {
      row.setAttribute("aria-selected", this.listed[index] === route);
      row.tabIndex = index === current ? 0 : -1;
    });
    const some =
      this.listed.length > MOST_DRAWN
        ? ` Past the first ${MOST_DRAWN}, a route is drawn once picked.`
        : "";
    byId("story").textContent = story(route) + (route ? "" : some);
    this.highlight();
  }

  key(event) {
    const index = this.rows.indexOf(event.target);
    const last = this.rows.length - 1;
    const step = this.picked ? 1 : 0;
    const next = { ArrowDown: index + step, ArrowUp: index - step, Home: 0, End: last }[event.key];
    if (next !== undefined) {
      this.pick(this.listed[clamp(next, 0, last)]);
      this.rows[clamp(next, 0, last)].focus();
    } else if (event.key === "Enter" || event.key === " ") this.toggle(this.listed[index]);
    else return;
    event.preventDefault();
  }

  highlight() {
    const route = this.hovered ?? this.picked;
    byId("routes").classList.toggle("following", Boolean(route));
    for (const element of byId("routes").querySelectorAll("[data-rank], [data-place]")) {
      const { rank, place } = element.dataset;
      const lit = route && (Number(rank) === route.rank || route.stops.includes(Number(place)));
      element.classList.toggle("lit", Boolean(lit));
    }
    this.drawing.annotate(route);
  }
}

for (const level of DATA.levels) level.routes.forEach((route, index) => (route.rank = index + 1));
byId("routes").hidden = !DATA.length;
byId("search").hidden = byId("participation").hidden = !DATA.levels.length;
byId("key-letters").hidden = !(DATA.frame && DATA.lettered);
const explorer = DATA.length ? new Explorer() : null;
showTurnout();
showTrie((route) => {
  explorer.setLength(route.stops.length, route);
  byId("routes").scrollIntoView();
  explorer.rows[explorer.listed.indexOf(route)].focus({ preventScroll: true });
});
