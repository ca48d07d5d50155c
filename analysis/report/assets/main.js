// Keeps the drawing and the ranking on the same routes, and on the same one of them.

// More than this would only be a tangle. A further route is drawn when it is picked.
const MOST_DRAWN = 20;
// Moves have one colour and no numbers, so a map can hold more of them.
const MOST_FLOWS_DRAWN = 50;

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
    byId("views").addEventListener("change", () => this.setLength(this.level.length));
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
    this.level = DATA.levels[index];
    const { routes, flows = [] } = this.level;
    byId("view-flow").disabled = !flows.length;
    if (extra || !flows.length) byId("views").querySelector("input").checked = true;
    this.totals = byId("view-flow").checked;
    const roomy = DATA.frame && byId("stage").clientWidth >= 500;
    this.most = this.totals && roomy ? MOST_FLOWS_DRAWN : MOST_DRAWN;
    // A comparison joins two tops, which is too much for a phone.
    if (DATA.sides && DATA.frame && !roomy) this.most /= 2;
    this.listed = this.totals
      ? flows
      : routes.filter((route) => route.rank <= DATA.top || route === extra);
    this.picked = this.hovered = null;
    this.choices[index].checked = true;
    byId("routes").classList.toggle("totals", this.totals);
    byId("key-start").hidden = this.totals;
    byId("what").textContent = this.totals ? "Move" : "Route";
    if (!DATA.sides)
      byId("how-many").textContent = this.totals ? "Total flow" : "Workers and 95% range";
    const axis = Math.max(
      ...this.listed.flatMap(({ count, low, high }) => [count, -(low ?? 0), high ?? 0]),
    );
    this.rows = this.listed.map((route) => (DATA.sides ? changeRow : rankingRow)(route, axis));
    byId("ranking").replaceChildren(...this.rows);
    this.draw(this.listed.slice(0, this.most));
    this.pick(extra);
  }

  draw(wanted) {
    const routes = wanted.filter(canBeDrawn);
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
      this.draw([...this.listed.slice(0, this.most), route]);
    this.drawing.reveal(this.drawn.includes(route) ? route : null);
    const current = Math.max(0, this.listed.indexOf(route));
    this.rows.forEach((row, index) => {
      row.setAttribute("aria-selected", this.listed[index] === route);
      row.tabIndex = index === current ? 0 : -1;
    });
    const more = this.listed.length > this.most;
    const lacking = (route ? [route] : this.listed).filter((each) => !canBeDrawn(each));
    byId("story").textContent =
      (this.totals ? flowStory(route, this.level) : story(route)) +
      (more && !route ? ` Past the first ${this.most}, a row is drawn once picked.` : "") +
      (lacking.length ? " The background lacks a place, so not all can be drawn." : "");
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

for (const { routes, flows = [] } of DATA.levels) {
  for (const list of [routes, flows]) list.forEach((route, index) => (route.rank = index + 1));
  for (const flow of flows) flow.share = flow.count / flows[0].count;
}
byId("routes").hidden = !DATA.length;
byId("key-letters").hidden = !(DATA.frame && DATA.lettered);
byId("views").hidden = !DATA.levels.some((level) => level.flows?.length);
if (DATA.sides) showComparison();
byId("routes").style.setProperty("--above", `${byId("routes").offsetTop}px`);
const explorer = DATA.length ? new Explorer() : null;
if (!DATA.sides) {
  byId("search").hidden = byId("participation").hidden = !(DATA.levels.length && DATA.searched);
  showTurnout();
  showTrie((route) => {
    explorer.setLength(route.stops.length, route);
    byId("routes").scrollIntoView();
    explorer.rows[explorer.listed.indexOf(route)].focus({ preventScroll: true });
  });
}
