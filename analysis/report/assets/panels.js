// The parts of the page that are text: the ranking, the trie and the turnout.

const percent = (part, all) => `${all > 0 ? clamp((100 * part) / all, 0, 100) : 0}%`;

function routeRow(route, figures, below) {
  const visits = visitsOf(route).map(({ place, first, last }, index) => {
    const { name, label, landmark } = DATA.places[place];
    return html(
      "span",
      { class: "visit", title: name },
      index > 0 && html("span", { class: "then" }, "→ "),
      html("bdi", {}, landmark ?? label),
      landmark && html("span", { class: "code" }, ` ${label}`),
      last > first && html("span", { class: "times" }, ` ×${last - first + 1}`),
    );
  });
  return html(
    "tr",
    { ...belongsTo(route, ""), tabindex: -1 },
    html("td", {}, html("span", { class: "rank" }, `${route.rank}`)),
    html(
      "td",
      {},
      visits.flatMap((visit) => [visit, " "]),
      below,
    ),
    html("td", {}, figures),
  );
}

const whisker = (low, high) => [
  svg("line", { x1: low, x2: high, y1: 6, y2: 6 }),
  ...[low, high].map((x) => svg("line", { x1: x, x2: x, y1: 2, y2: 10 })),
];

function rankingRow(route, axis) {
  const [count, low, high] = [route.count, route.low, route.high].map((value) =>
    percent(value, axis),
  );
  return routeRow(route, [
    html("b", {}, whole(route.count)),
    html("span", { class: "range" }, ` ${route.range}`),
    svg(
      "svg",
      { class: "interval", "aria-hidden": true },
      svg("rect", { width: count, y: 1, height: 10, rx: 2 }),
      route.low < route.high && whisker(low, high),
    ),
    route.chance && html("span", { class: "chance" }, `${route.chance} in top ${DATA.top}`),
  ]);
}

function flowStory(flow, { length, summed }) {
  if (flow) {
    const [from, to] = flow.stops.map(nameOf);
    return `From ${from} to ${to}: ${whole(flow.count)}, the sum of ${flow.range} with this move.`;
  }
  return (
    `Each move adds up the routes that make it, of the ${whole(summed)} kept at length ${length}. ` +
    "A worker counts once for each such route. Pruned routes and likely noise are left out."
  );
}

function story(route) {
  if (!route)
    return "Pick a route in this list or in the drawing to follow it alone. The ↑ and ↓ keys work too.";
  const legs = visitsOf(route).map(({ place, first, last }, index) => {
    const stay = last > first ? ` and stayed for ${last - first + 1} steps` : "";
    if (index === 0) return `started in ${nameOf(place)}${stay}`;
    return `${index === 1 ? "moved" : "then"} to ${nameOf(place)}${stay}`;
  });
  const many = `${route.low < route.high ? "about " : ""}${workersOf(route)}`;
  const cells = [...new Set(route.stops)].map(
    (place) => `${labelOf(place)} is ${DATA.places[place].name}`,
  );
  const key = DATA.lettered ? ` In H3, ${cells.join(", ")}.` : "";
  const doubt = route.maybe_noise ? " This route may be only noise." : "";
  if (route.verdict) return `Route ${describe(route)}.${key}`;
  return `Route ${route.rank}: ${many} ${legs.join(", ")}.${doubt}${key}`;
}

// Links each route to those of the next level that extend it. Gives the first level's routes.
function growTrie(length) {
  const roots = [];
  const byStops = new Map();
  DATA.levels.forEach((level, index) => {
    const before = DATA.levels[index - 1]?.length ?? 0;
    for (const route of level.routes) {
      route.children = [];
      route.added = route.stops.slice(before);
      route.ahead = DATA.levels[index + 1]?.length - level.length;
      route.parent = byStops.get(route.stops.slice(0, before).join());
      (index === 0 ? roots : route.parent?.children)?.push(route);
      byStops.set(route.stops.join(), route);
    }
  });
  const leaves = DATA.levels.find((level) => level.length === length)?.routes ?? [];
  for (const leaf of leaves.slice(0, DATA.top)) {
    for (let route = leaf; route && !route.leadsTo; route = route.parent) route.leadsTo = leaf;
  }
  return roots;
}

function trieBranches(routes, everything, onPick) {
  const order = (route) => route.leadsTo?.rank ?? DATA.top + route.rank;
  const shown = routes
    .filter((route) => everything || route.leadsTo)
    .sort((a, b) => order(a) - order(b));
  const branch = (route) => {
    const node = html(
      "button",
      { class: route.leadsTo ? "node" : "node spent", title: describe(route) },
      route.leadsTo === route && html("span", belongsTo(route, "rank"), `${route.rank}`),
      html(
        "span",
        { class: "added" },
        route.added.flatMap((place, step) => [step > 0 && " → ", html("bdi", {}, labelOf(place))]),
      ),
      html("b", {}, whole(route.count)),
    );
    node.addEventListener("click", () => onPick(route));
    const pruned = route.continuations - route.children.length;
    const tried = whole(route.continuations ?? 0);
    const what = route.ahead > 1 ? "ways on" : "next places";
    const cut =
      pruned > 0 && html("span", { class: "cut" }, `${whole(pruned)} of ${tried} ${what} pruned`);
    return html(
      "li",
      {},
      html("div", {}, node, cut),
      trieBranches(route.children, everything, onPick),
    );
  };
  return shown.length > 0 && html("ul", {}, shown.map(branch));
}

function showTrie(onPick) {
  const roots = growTrie(DATA.length);
  const headings = DATA.levels.map(({ length, candidates, routes }) =>
    html(
      "li",
      {},
      html("b", {}, `Level ${length}`),
      stackedBar({ counted: routes.length, idle: candidates - routes.length }),
      `${whole(routes.length)} kept, ${whole(candidates - routes.length)} pruned`,
    ),
  );
  byId("trie-levels").replaceChildren(...headings);
  // A node then names several places.
  const skips = DATA.levels.some((level, index) => level.length > index + 1);
  byId("search").classList.toggle("wide", skips);
  const others = DATA.levels
    .flatMap((level) => level.routes)
    .filter((route) => !route.leadsTo).length;
  let everything = others <= 12;
  const draw = () => {
    byId("trie").replaceChildren(trieBranches(roots, everything, onPick) || "");
    byId("trie-all").textContent = everything
      ? "Show only what led to the top routes"
      : `Show the ${whole(others)} other routes that were kept`;
  };
  byId("trie-all").hidden = everything;
  byId("trie-all").addEventListener("click", () => {
    everything = !everything;
    draw();
  });
  draw();
}

function stackedBar(parts) {
  const all = sum(Object.values(parts));
  const pieces = Object.entries(parts).map(([kind, amount]) => {
    const piece = html("i", { class: kind });
    piece.style.width = percent(amount, all);
    return piece;
  });
  return html("span", { class: "stack", "aria-hidden": true }, pieces);
}

function showTurnout() {
  const rows = DATA.levels.map(({ length, workers, participants, counted, turnout }) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, `${length}`),
      html(
        "td",
        {},
        stackedBar({ counted, lost: participants - counted, idle: workers - participants }),
      ),
      turnout.map((number) => html("td", {}, whole(number))),
    ),
  );
  byId("turnout").replaceChildren(...rows);
}
