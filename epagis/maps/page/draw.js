// Fills the map's glyphs. Features of one colour and width share a glyph, which keeps a large network quick.

const SHORTEST_WITH_ARROW = 34; // pixels
const MOST_LABELS = 30;

const clamp = (low, value, high) => Math.min(high, Math.max(low, value));
const junctionSize = (perPixel) => clamp(2, data.spacing / perPixel / 3.6, 11);
const pipeWidth = (perPixel) => clamp(0.9, data.spacing / perPixel / 13, 3);
const pick = (values, rows) => Float64Array.from(rows, (row) => values[row]);
const range = (start, end) => Array.from({ length: end - start }, (_, i) => start + i);
const placesOf = (group, rows) => ({ x: pick(group.x, rows), y: pick(group.y, rows) });

function fill(name, columns) {
  const source = model(name).data_source;
  if (columns.x.length || source.get_length()) source.data = columns;
}

/** Links as one line, with a gap after each. */
function strung(rows) {
  const { vertexX, vertexY, starts } = links;
  const count = rows.reduce((sum, row) => sum + starts[row + 1] - starts[row] + 1, 0);
  const [x, y] = [new Float64Array(count).fill(NaN), new Float64Array(count).fill(NaN)];
  let next = 0;
  for (const row of rows) {
    for (let i = starts[row]; i < starts[row + 1]; i++, next++) {
      x[next] = vertexX[i];
      y[next] = vertexY[i];
    }
    next++;
  }
  return { x, y };
}

/** The colour of each class of the group's chosen variable, and a function from row to class. */
function classesNow(group) {
  const variable = group.shown;
  if (!variable) return { colours: [group.plainColour], classify: () => 0 };
  const values = valuesNow(group, variable);
  return { colours: [...variable.colours, data.blankColour], classify: (row) => classOf(variable, values[row]) };
}

function drawJunctions() {
  const { colours, classify } = classesNow(nodes);
  const members = range(0, data.classCount).map(() => []);
  if (nodes.shown) for (let row = 0; row < nodes.layers[0].end; row++) members[classify(row)].push(row);
  members.forEach((rows, n) => {
    if (rows.length) model(`junctions ${n}`).glyph.fill_color = colours[n];
    fill(`junctions ${n}`, placesOf(nodes, rows));
  });
}

function drawPipes() {
  const { colours, classify } = classesNow(links);
  const isClosed = closedNow();
  const closed = [];
  const members = data.widths.map(() => range(0, data.classCount).map(() => []));
  for (let row = 0; row < links.layers[0].end; row++) {
    (isClosed(row) ? closed : members[links.widths[row]][classify(row)]).push(row);
  }
  fill("closed", strung(closed));
  members.forEach((classes, width) =>
    classes.forEach((rows, n) => {
      if (rows.length) model(`pipes ${width} ${n}`).glyph.line_color = colours[n];
      fill(`pipes ${width} ${n}`, strung(rows));
    }),
  );
}

function drawArrows() {
  const variable = variableOf(links, "result_flow");
  if (!variable) return;
  const flow = valuesNow(links, variable);
  const { perPixel, holds } = view();
  const { colours, classify } = classesNow(links);
  const rows = range(0, links.layers[0].end).filter(
    (row) => links.lengths[row] > SHORTEST_WITH_ARROW * perPixel && Math.abs(flow[row]) > 1e-6 && holds(links.x[row], links.y[row]),
  );
  fill("arrows", {
    ...placesOf(links, rows),
    angle: rows.map((row) => links.headings[row] + (flow[row] < 0 ? Math.PI : 0) - Math.PI / 2),
    size: rows.map((row) => 4 + 1.7 * pipeWidth(perPixel) * data.widths[links.widths[row]]),
    colour: rows.map((row) => colours[classify(row)]),
  });
}

function drawDevices() {
  const isClosed = closedNow();
  for (const group of [nodes, links]) {
    for (const { name, start, end } of group.layers.slice(1)) {
      const rows = range(start, end).filter((row) => !Number.isNaN(group.x[row]));
      const angle = rows.map((row) => (group === links ? links.headings[row] - Math.PI / 2 : 0));
      const colour = rows.map((row) => (group === links && isClosed(row) ? data.stoppedColour : data.inkColour));
      fill(name, { ...placesOf(group, rows), angle, colour });
    }
  }
  fill("device lines", strung(range(links.layers[0].end, links.ids.length)));
}

/** Names the tanks, reservoirs, pumps and valves in view, if they are few, leaving out those that would overlap. */
function drawLabels() {
  const { perPixel, holds } = view();
  const inView = [nodes, links]
    .flatMap((group) => range(group.layers[0].end, group.ids.length).map((row) => ({ x: group.x[row], y: group.y[row], text: group.ids[row] })))
    .filter(({ x, y }) => holds(x, y));
  const collides = (a, b) => Math.abs(a.y - b.y) < 15 * perPixel && b.x > a.x && b.x - a.x < (22 + 7 * a.text.length) * perPixel;
  const labels = inView.length > MOST_LABELS ? [] : inView.filter((label) => !inView.some((other) => collides(label, other)));
  fill("labels", Object.fromEntries(["x", "y", "text"].map((key) => [key, labels.map((label) => label[key])])));
}

function drawSelection() {
  const { group, row } = state.selected ?? {};
  fill("selected link", strung(group === links ? [row] : []));
  fill("selected node", placesOf(nodes, group === nodes ? [row] : []));
}

/** Everything that depends on the part of the map in view. */
function drawForView() {
  const { perPixel } = view();
  const size = Math.round(2 * junctionSize(perPixel)) / 2;
  const stroke = Math.round(5 * pipeWidth(perPixel)) / 5;
  for (let n = 0; n < data.classCount; n++) {
    model(`junctions ${n}`).glyph.setv({ size: { value: size }, line_alpha: { value: size > 4 ? 1 : 0 } });
    data.widths.forEach((relative, width) => (model(`pipes ${width} ${n}`).glyph.line_width = stroke * relative));
  }
  for (const name of ["reservoirs", "tanks", "pumps", "valves"]) model(name).glyph.size = { value: clamp(11, 2.5 * size, 18) };
  model("pump arrows").glyph.size = { value: clamp(11, 2.5 * size, 18) / 2.4 };
  drawArrows();
  drawLabels();
  drawScaleBar();
}
