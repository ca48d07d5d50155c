// The flow diagram, for places without coordinates: a row for each place, a column for each step.

const FLOW_TOP = 40;

class FlowDiagram {
  constructor(element, onRedraw) {
    Object.assign(this, { element, onRedraw });
    element.parentElement.classList.add("flow");
  }

  show(routes) {
    const stage = this.element.parentElement;
    const most = Math.max(...routes.map((route) => route.count));
    const narrow = stage.clientWidth < 500;
    const places = flowOrder(routes);
    const roomy = !narrow && stage.clientHeight / places.length > 110;
    const widthOf = (route) => Math.max(2, ((narrow ? 10 : roomy ? 30 : 15) * route.count) / most);
    const laneOf = (route, step) => Math.max(widthOf(route) + (roomy ? 14 : 4), step ? 0 : 19);
    const rows = flowRows(routes, places, laneOf, stage.clientHeight, narrow ? 14 : 28);
    const height = rows.at(-1).top + rows.at(-1).height;
    // It shrinks a little before it begins to scroll.
    const scale = clamp((stage.clientHeight - 1) / height, 0.75, 1);
    const steps = routes[0].stops.length;
    const left = Math.max(...rows.map((row) => textWidth(row.text, 13))) + 50;
    const width = Math.max((stage.clientWidth - 1) / scale, left + 44 * steps);
    const column = (width - left - (narrow ? 30 : 52)) / Math.max(1, steps - 1);
    const xs = routes[0].stops.map((_, step) => left + step * column);
    const rowOf = new Map(rows.map((row) => [row.place, row]));
    const drawRoute = (route) => {
      const points = route.stops.map((place, step) => ({
        x: xs[step],
        y: rowOf.get(place).lanes[step].get(route),
      }));
      const title = svg("title", {}, describe(route));
      return svg("g", belongsTo(route, "route"), title, flowLine(route, points, widthOf(route)));
    };
    const heading = (x, step) =>
      svg(
        "text",
        { class: "step", x, y: FLOW_TOP / 2 },
        column < 56 && step ? `${step + 1}` : `step ${step + 1}`,
      );
    const frame = {
      viewBox: `0 0 ${width} ${height}`,
      width: width * scale,
      height: height * scale,
    };
    fill(this.element, frame, []).replaceChildren(
      svg(
        "g",
        {},
        rows.map((row, index) => flowRow(row, index, width)),
      ),
      svg("g", {}, xs.map(heading)),
      svg("g", {}, routes.toReversed().map(drawRoute)),
    );
    this.onRedraw();
  }

  reveal(route) {
    if (!route) return;
    const stage = this.element.parentElement;
    const line = this.element.querySelector(`[data-rank="${route.rank}"]`).getBoundingClientRect();
    const { top, bottom } = stage.getBoundingClientRect();
    if (line.top < top || line.bottom > bottom)
      stage.scrollTop += (line.top + line.bottom - top - bottom) / 2;
  }

  // The columns already name the steps.
  annotate() {}
}

// Each row gets its top, its height, and for each step the height of each route's lane.
function flowRows(routes, places, room, fullHeight, longestName) {
  const rows = places.map((place) => {
    const passing = routes[0].stops.map((_, step) => {
      // Lanes are in the order of the rows that they come from and go to, to cross less.
      const pull = (route) =>
        sum([step - 1, step + 1].map((at) => places.indexOf(route.stops[at] ?? place)));
      return routes
        .filter((route) => route.stops[step] === place)
        .sort((a, b) => pull(a) - pull(b));
    });
    const stacks = passing.map((some, step) => sum(some.map((route) => room(route, step))));
    const text = shorten(nameOf(place), longestName);
    return { place, text, passing, stacks, height: Math.max(16, ...stacks) + 5 };
  });
  const spare = Math.max(0, fullHeight - FLOW_TOP - 1 - sum(rows.map((row) => row.height)));
  let top = FLOW_TOP;
  for (const row of rows) {
    Object.assign(row, { top, height: row.height + spare / rows.length });
    top += row.height;
    row.lanes = row.passing.map((some, step) => {
      let y = row.top + (row.height - row.stacks[step]) / 2;
      return new Map(
        some.map((route) => [route, (y += room(route, step)) - room(route, step) / 2]),
      );
    });
  }
  return rows;
}

// Neighbouring rows are swapped for as long as that shortens the lines.
function flowOrder(routes) {
  const places = [...new Set(routes.flatMap((route) => route.stops))];
  const moves = routes.flatMap(({ stops, count }) =>
    stops.slice(1).map((to, at) => [stops[at], to, count]),
  );
  const rowOf = new Map(places.map((place, row) => [place, row]));
  const cost = () =>
    sum(moves.map(([from, to, count]) => count * Math.abs(rowOf.get(from) - rowOf.get(to))));
  const swap = (row) => {
    [places[row], places[row + 1]] = [places[row + 1], places[row]];
    rowOf.set(places[row], row).set(places[row + 1], row + 1);
  };
  for (let pass = 0, best = cost(); pass < 20; pass++) {
    for (let row = 0; row + 1 < places.length; row++) {
      swap(row);
      const swapped = cost();
      if (swapped < best) best = swapped;
      else swap(row);
    }
  }
  return rowOf.get(routes[0].stops[0]) < places.length / 2 ? places : places.reverse();
}

function flowRow({ place, text, top, height }, index, width) {
  return svg(
    "g",
    { class: index % 2 ? "row" : "row shaded", "data-place": place },
    svg("title", {}, DATA.places[place].name),
    svg("rect", { y: top, width, height }),
    svg("text", { x: 12, y: top + height / 2 }, text),
  );
}

function flowLine(route, points, width) {
  const legs = points.slice(1).flatMap((to, step) => {
    const from = points[step];
    const middle = (from.x + to.x) / 2;
    const d = `M${from.x} ${from.y}C${middle} ${from.y} ${middle} ${to.y} ${to.x} ${to.y}`;
    const stays = route.stops[step] === route.stops[step + 1];
    return svg("g", { class: stays ? "stay dashed" : "move" }, line(d, width));
  });
  const [start, end] = [towards(points[0], 0, -18), points.at(-1)];
  const { shaft, head } = arrow([end, towards(end, 0, 22 + width * 0.7)], width);
  const stops = points.map(({ x, y }) =>
    svg("circle", { class: "stop", cx: x, cy: y, r: clamp(width * 0.3, 2.5, 5) }),
  );
  const lead = svg("path", {
    class: "line",
    d: pathThrough([start, points[0]]),
    "stroke-width": width,
  });
  return [lead, ...legs, ...shaft, head, ...stops, badge(route, start, 9.5, true)];
}
