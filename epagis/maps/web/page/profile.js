// The profile: its card, its chart, and its route and marker on the map.

// `places` are those clicked so far, and `along` is the distance at which the pointer rests on the chart.
const profile = { isOpen: false, places: [], route: null, along: null, fault: "" };
const CHART_MARGINS = { left: 46, right: 14, top: 20, bottom: 22 }; // pixels
const PROFILE_HINT = "Click two or more places on the map, or one for the route from its source.";

function svg(tag, attributes, ...children) {
  const element = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, value);
  element.append(...children);
  return element;
}

/** A line is a list of [distance, height]. A blank height breaks it. */
function lineOf(route, heights, isClosed = () => false) {
  return route.nodes.flatMap((_, n) => [...(n && isClosed(n - 1) ? [[route.distances[n], NaN]] : []), [route.distances[n], heights[n] ?? NaN]]);
}

function heightOn(line, along) {
  const next = Math.max(1, line.findIndex(([distance]) => distance >= along));
  const [[from, low], [to, high]] = [line[next - 1], line[next]];
  return along >= to ? high : along <= from ? low : low + ((high - low) * (along - from)) / (to - from);
}

const headsOf = (route, step, values) => route.nodes.map((row) => values[step * nodes.ids.length + row]);

/** The route with all that stays the same at every time. */
function measured(route) {
  const distances = [0];
  for (const link of route.links) distances.push(distances.at(-1) + grid.lengths[link]);
  route = { ...route, distances };
  const { values, baseValues } = variableOf(nodes, "result_head");
  const overTheRun = (heads, choose) => route.nodes.map((_, n) => heads.reduce((best, now) => (Number.isFinite(now[n] ?? NaN) ? choose(Number.isNaN(best) ? now[n] : best, now[n]) : best), NaN));
  const run = (table) => data.times.map((_, step) => headsOf(route, step, table));
  const heads = run(values);
  const [lowest, highest] = [Math.min, Math.max].map((choose) => lineOf(route, overTheRun(heads, choose)));
  // A tank's bottom and a reservoir's water may lie far above the ground, so they take that of the next junction.
  const groundAt = (row, n) => {
    const beside = route.nodes[n + 1] ?? route.nodes[n - 1];
    return grid.isGround[row] ? grid.levels[row] : grid.isGround[beside] ? grid.levels[beside] : Math.min(grid.levels[row], grid.levels[beside]);
  };
  const ground = route.ground?.length ? route.ground : lineOf(route, route.nodes.map(groundAt));
  const inStreets = lineOf(route, route.nodes.map((row) => (row < nodes.layers[0].end ? 0 : NaN)));
  const least = ground.map(([along, height]) => [along, height + heightOn(inStreets, along) + grid.leastPressure / grid.pressurePerLength]);
  const status = variableOf(links, "result_status");
  const wasClosed = (step) => route.links.map((row) => !status.words[valueAt({ group: links, row }, status, step, status.baseValues)]?.match(/^(?!CLOSED)/));
  const other = route.other ?? (baseValues && { name: data.runs[0], heads: run(baseValues), closed: data.times.map((_, step) => wasClosed(step)) });
  const ofOther = other ? [Math.min, Math.max].flatMap((choose) => overTheRun(other.heads, choose)) : [];
  const lowestGround = ground.reduce((least, [, level]) => Math.min(least, level), Infinity);
  const heights = [...[lowest, highest, ground, least].flat().map(([, height]) => height), ...ofOther.map((height) => Math.max(height, lowestGround))].filter(Number.isFinite);
  const span = [Math.min, Math.max].map((choose) => heights.reduce((a, b) => choose(a, b)));
  return { ...route, heads, lowest, highest, ground, least, other, span };
}

function roundTicks(low, high, most) {
  const decade = 10 ** Math.floor(Math.log10((high - low) / most));
  const step = [1, 2, 5, 10].map((factor) => factor * decade).find((each) => each >= (high - low) / most);
  return range(Math.ceil(low / step), Math.floor(high / step) + 1).map((n) => Number((n * step).toPrecision(10)));
}

/** The scales of the chart. They span the whole run, so that they stand still while it plays. */
function profileFrame() {
  const { width, height } = byId("profile-chart").getBoundingClientRect();
  const { left, right, top, bottom } = CHART_MARGINS;
  const { span, distances } = profile.route;
  const [length, slack] = [distances.at(-1) || 1, 0.06 * (span[1] - span[0]) || 1];
  const [low, high] = [span[0] - slack, span[1] + slack];
  const across = (along) => left + ((width - left - right) * along) / length;
  const down = (level) => top + ((height - top - bottom) * (high - level)) / (high - low);
  return { width, height, length, low, high, across, down, alongAt: (x) => clamp(0, (length * (x - left)) / (width - left - right), length) };
}

function showProfile() {
  if (!profile.isOpen) return;
  const { route } = profile;
  byId("profile-chart").toggleAttribute("hidden", !route);
  byId("profile-undo").disabled = !profile.places.length;
  byId("profile-reading").textContent = profile.fault || PROFILE_HINT;
  byId("profile-key").replaceChildren();
  if (!route) return;
  const { width, length, low, high, across, down } = profileFrame();
  const [{ colours }, isClosed] = [grid, closedNow()];
  const heads = route.heads[state.step];
  const head = lineOf(route, heads, (n) => isClosed(route.links[n]));
  const other = route.other && lineOf(route, route.other.heads[state.step], (n) => route.other.closed[state.step][n]);
  const pathOf = (line) => line.map(([x, y], n) => (Number.isNaN(y) ? "" : `${Number.isFinite(line[n - 1]?.[1]) ? "L" : "M"}${across(x).toFixed(1)} ${down(y).toFixed(1)}`)).join("");
  const stroke = (id, line, colour, size, dashes = "none") => svg("path", { id, d: pathOf(line), fill: "none", stroke: colour, "stroke-width": size, "stroke-dasharray": dashes });
  const fill = (line, colour, opacity) => svg("path", { d: pathOf(line.filter(([, y]) => !Number.isNaN(y))), fill: colour, opacity });
  const text = (x, y, anchor, words, look = {}) => svg("text", { x, y, "text-anchor": anchor, ...look }, words);
  const under = route.ground.map(([along, level], n) => [along, heightOn(head, along) < level && !Number.isNaN(route.least[n][1]) ? level : NaN]);
  const marks = [
    ...route.links.map((row, n) => ({ feature: { group: links, row }, n, next: n + 1, isShut: isClosed(row) })),
    ...route.nodes.map((row, n) => ({ feature: { group: nodes, row }, n, next: n })),
  ].filter(({ feature, isShut }) => isShut || SYMBOLS[layerOf(feature).name]);
  const drawMark = ({ feature, n, next, isShut }) => {
    const along = (route.distances[n] + route.distances[next]) / 2;
    const [x, y] = [across(along), down((heads[n] + heads[next]) / 2 || heightOn(route.ground, along))];
    const { name, kind } = layerOf(feature);
    const points = (SYMBOLS[name] ?? SHAPES.diamond).map(([east, north]) => `${x + 5 * east},${y - 5 * north}`).join(" ");
    const label = `${kind} ${feature.group.ids[feature.row]}${isShut ? (name === "pumps" ? " (off)" : " (closed)") : ""}`;
    const side = along < 0.8 * length ? 1 : -1;
    const named = marks.length <= 12 || name !== "valves" ? [text(x + 9 * side, y - 5, side > 0 ? "start" : "end", label, { class: "mark" })] : [];
    return [svg("polygon", { points, fill: isShut ? data.stoppedColour : data.inkColour }), ...named];
  };
  const ends = [route.nodes[0], route.nodes.at(-1)].map((row) => nodes.ids[row]);
  byId("profile-chart").replaceChildren(
    fill([[0, low], ...route.ground, [length, low]], colours.earth, 1),
    ...roundTicks(low, high, 5).flatMap((y) => [stroke("", [[0, y], [length, y]], "#1d2b3a14", 1), text(across(0) - 8, down(y) + 4, "end", y)]),
    ...roundTicks(0, length, width / 90).map((x) => text(across(x), down(low) + 15, "middle", `${x.toLocaleString("en")}${x ? "" : ` ${data.lengthUnit}`}`)),
    fill([...route.highest, ...[...route.lowest].reverse()], colours.water, 0.16),
    stroke("profile-ground", route.ground, colours.ground, 1.4),
    stroke("profile-least", route.least, colours.least, 1.2, "5 3"),
    ...(other ? [stroke("profile-other", other, colours.other, 1.6, "7 3")] : []),
    stroke("profile-head", head, colours.water, 2.2),
    ...under.filter(([, y]) => !Number.isNaN(y)).map(([x, y]) => svg("circle", { cx: across(x), cy: down(y), r: 2.5, fill: colours.under })),
    ...marks.flatMap(drawMark),
    ...ends.map((id, n) => text(across(n * length), 12, n ? "end" : "start", id, { class: "end" })),
    ...(profile.along === null ? [] : [stroke("", [[profile.along, low], [profile.along, high]], data.inkColour, 1)]),
  );
  const key = [
    [colours.water, `Head (${data.lengthUnit})`],
    [`${colours.water}40`, "Its range over the run"],
    [colours.ground, "Ground"],
    [colours.least, `Least pressure, ${Number(grid.leastPressure.toPrecision(4))} ${grid.pressureUnit}`],
    ...(other ? [[colours.other, `Head in ${route.other.name}`]] : []),
    ...(under.some(([, y]) => !Number.isNaN(y)) ? [[colours.under, "Head below the ground"]] : []),
  ];
  byId("profile-key").append(...key.map(([colour, label]) => make("li", {}, swatch(colour), label)));
  byId("profile-reading").textContent = profileReading(head, ends);
}

function profileReading(head, ends) {
  const { route, along } = profile;
  const figure = (value, unit, digits = 1) => (Number.isNaN(value) ? "none" : `${value.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits })} ${unit}`);
  if (along === null) return `From ${ends[0]} to ${ends[1]}: ${figure(route.distances.at(-1), data.lengthUnit, 0)}`;
  const [level, ground] = [head, route.ground].map((line) => heightOn(line, along));
  const pressure = figure((level - ground) * grid.pressurePerLength, grid.pressureUnit);
  return `At ${figure(along, data.lengthUnit, 0)}: head ${figure(level, data.lengthUnit)}, ground ${figure(ground, data.lengthUnit)}, pressure ${pressure}`;
}

/** Where on the map a distance along the route lies. */
function placeOnRoute({ nodes: passed, links: rows, distances }, along) {
  const n = Math.max(0, distances.findIndex((distance) => distance >= along) - 1);
  const [link, share] = [rows[n], (along - distances[n]) / (distances[n + 1] - distances[n]) || 0];
  const { vertexX: xs, vertexY: ys, starts } = links;
  let left = links.lengths[link] * (passed[n] === grid.first[link] ? share : 1 - share);
  for (let i = starts[link]; i < starts[link + 1] - 1; i++) {
    const piece = Math.hypot(xs[i + 1] - xs[i], ys[i + 1] - ys[i]);
    if (left <= piece || i === starts[link + 1] - 2) return [xs, ys].map((of) => of[i] + (of[i + 1] - of[i]) * (left / piece || 0));
    left -= piece;
  }
  return [nodes.x[passed[n]], nodes.y[passed[n]]];
}

function drawRoute(frame) {
  if (!profile.isOpen || !profile.route) return;
  Object.assign(pen, { strokeStyle: "#8ff0d8", lineCap: "round", lineJoin: "round" });
  for (const row of profile.route.links) {
    pen.lineWidth = pipeWidth(frame, row) + 9;
    strokeLine(frame, links, row);
  }
}

function drawRouteMarker({ across, down }) {
  if (!profile.isOpen || !profile.route || profile.along === null) return;
  const [east, north] = placeOnRoute(profile.route, profile.along);
  for (const [colour, size] of [["#fff", 20], [grid.colours.under, 14]]) {
    pen.fillStyle = colour;
    fillDot(across(east), down(north), size);
  }
}

function setRoute(route, places = [], fault = "") {
  Object.assign(profile, { route: route && measured(route), places, fault, along: null });
  showProfile();
  redraw();
}

function followPlaces(places) {
  const route = places.length > 1 ? routeThrough(places) : places.length ? routeFromSource(places[0]) : null;
  byId("profile-routes").value = "";
  setRoute(route, places, places.length && !route ? "No links join these places." : "");
}

/** A point of a study, a hydrant or a customer stands for the network beneath it. */
function addPlace(event) {
  const feature = featureAt(event, []);
  if (feature) followPlaces([...profile.places, placeOf(feature)]);
}

function openProfile(isOpen) {
  profile.isOpen = isOpen;
  byId("profile").hidden = !isOpen;
  byId("profile-switch").setAttribute("aria-pressed", isOpen);
  if (isOpen) select(null);
  showProfile();
  redraw();
}

function setUpProfile() {
  if (!grid) return;
  const [chooser, picture] = [byId("profile-routes"), byId("profile-chart")];
  byId("profile-switch").hidden = false;
  byId("profile-switch").onclick = () => openProfile(!profile.isOpen);
  byId("profile-close").onclick = () => openProfile(false);
  byId("profile-clear").onclick = () => followPlaces([]);
  byId("profile-undo").onclick = () => followPlaces(profile.places.slice(0, -1));
  chooser.hidden = !grid.routes.length;
  chooser.append(...grid.routes.map(({ name }, number) => new Option(name, number)));
  chooser.onchange = () => {
    const chosen = grid.routes[chooser.value];
    setRoute(chosen?.nodes ? chosen : null, [], chosen?.fault);
  };
  const point = (along) => {
    profile.along = along;
    showProfile();
    redraw();
  };
  picture.onpointermove = ({ clientX }) => point(profileFrame().alongAt(clientX - picture.getBoundingClientRect().left));
  picture.onpointerleave = () => point(null);
  addEventListener("resize", showProfile);
  if (!grid.isOpen) return;
  chooser.value = "0";
  openProfile(true);
  chooser.onchange();
}
