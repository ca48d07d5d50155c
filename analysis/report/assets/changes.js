// What a comparison shows in place of counts: each route's change, and its trend.

function changeRow(route, axis) {
  const across = (value) => percent(value + axis, 2 * axis);
  const [low, high] = [route.low, route.high].map((value) => across(value ?? 0));
  // Without a figure, the bar is the least that the change can be.
  const change = route.change ?? clamp(0, route.low ?? 0, route.high ?? 0);
  const bar = svg(
    "svg",
    { class: "interval", "aria-hidden": true },
    svg("rect", {
      x: across(Math.min(0, change)),
      width: percent(Math.abs(change), 2 * axis),
      y: 1,
      height: 10,
      rx: 2,
    }),
    svg("line", { class: "zero", x1: "50%", x2: "50%", y1: -1, y2: 13 }),
    route.low < route.high && whisker(low, high),
  );
  return routeRow(
    route,
    [
      html("b", {}, route.figure),
      html("span", { class: "range" }, ` ${route.range}`),
      DATA.sides.length > 2 ? trendLine(route) : bar,
    ],
    html(
      "span",
      { class: "history" },
      html("span", { class: "verdict" }, route.verdict),
      `${route.counts[0].text} → ${route.counts.at(-1).text}`,
    ),
  );
}

// A run that does not list the route has its range, and no dot.
function trendLine({ counts }) {
  const most = Math.max(1, ...counts.map(({ high }) => high ?? 0));
  const x = (run) => percent(run + 0.5, counts.length);
  const y = (value) => 29 - (28 * value) / most;
  const marks = counts.flatMap(({ count, low, high }, run) => {
    const next = counts[run + 1]?.count ?? null;
    return [
      high !== null &&
        svg("line", { class: "spread", x1: x(run), x2: x(run), y1: y(low), y2: y(high) }),
      count !== null && svg("circle", { cx: x(run), cy: y(count), r: 2 }),
      count !== null &&
        next !== null &&
        svg("line", { x1: x(run), x2: x(run + 1), y1: y(count), y2: y(next) }),
    ];
  });
  return svg("svg", { class: "trend", "aria-hidden": true }, marks);
}

function showComparison() {
  const key = (kind, text, dashes = "none") =>
    html(
      "span",
      { class: kind, "data-rank": 0 },
      svg(
        "svg",
        { viewBox: "0 0 32 20", "aria-hidden": true },
        svg("path", { d: "M0 10h32", "stroke-width": 6, "stroke-dasharray": dashes }),
      ),
      text,
    );
  const has = (...verdicts) => DATA.levels[0].routes.some((it) => verdicts.includes(it.verdict));
  const keys = [
    has("rose") && key("rose", "rose"),
    has("came") && key("came", "came", "9 2.5"),
    has("fell") && key("fell", "fell"),
    has("went") && key("went", "went", "9 2.5"),
    has("same", "unclear") && key("unclear", "no clear change"),
  ];
  byId("key-start").before(...keys.filter(Boolean));
  byId("key-width").textContent = "wider changed more";
  byId("how-many").textContent = "Change and 95% range";
  byId("views").hidden = byId("lengths").hidden = true;
  const headings = ["Route", ...DATA.sides].map((text) => html("th", { scope: "col" }, text));
  const rows = DATA.levels[0].routes.map((route) =>
    html(
      "tr",
      {},
      html("th", { scope: "row" }, `${route.rank}. ${route.stops.map(nameOf).join(" → ")}`),
      route.counts.map(({ text, range }) => html("td", {}, range ? `${text} (${range})` : text)),
    ),
  );
  byId("runs").append(html("thead", {}, html("tr", {}, headings)), html("tbody", {}, rows));
}
