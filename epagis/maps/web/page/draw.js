// Paints the network on a canvas that lies over Bokeh's plot and follows its ranges. Bokeh's own glyphs index their
// data afresh at each time step, which is too slow to play a large network.

const SHORTEST_WITH_ARROW = 34; // pixels
const MOST_LABELS = 30;
const LABEL_OFFSET = 14; // pixels
const SELECTED = "#19e3b199";

const clamp = (low, value, high) => Math.min(high, Math.max(low, value));
const range = (start, end) => Array.from({ length: end - start }, (_, i) => start + i);
const junctionSize = ({ perPixel }) => clamp(2, data.spacing / perPixel / 3.6, 11);
const pipeWidth = ({ perPixel }, row) => clamp(0.9, data.spacing / perPixel / 13, 3) * links.widths[row];

// Outlines of radius 1, heading east.
const ARROW = [[1, 0], [-0.8, 0.7], [-0.4, 0], [-0.8, -0.7]];
const SYMBOLS = {
  reservoirs: [[-1.15, -0.85], [1.15, -0.85], [0, 1.15]],
  tanks: [[-0.9, -0.9], [0.9, -0.9], [0.9, 0.9], [-0.9, 0.9]],
  pumps: range(0, 24).map((n) => [1.1 * Math.cos((n * Math.PI) / 12), 1.1 * Math.sin((n * Math.PI) / 12)]),
  valves: [[-1.1, -0.85], [0, -0.15], [1.1, -0.85], [1.1, 0.85], [0, 0.15], [-1.1, 0.85]],
};

const pen = byId("network").getContext("2d");

function drawNetwork() {
  const frame = view();
  const [width, height] = [frame.width, frame.height].map((length) => Math.round(length * devicePixelRatio));
  if (pen.canvas.width !== width || pen.canvas.height !== height) Object.assign(pen.canvas, { width, height });
  pen.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  pen.clearRect(0, 0, frame.width + 1, frame.height + 1);
  const inView = range(0, links.ids.length).filter((row) => frame.holds(links.x[row], links.y[row], links.lengths[row]));
  drawOverlays(frame, (group) => group.opacity);
  drawRoute(frame);
  drawSelection(frame);
  drawLinks(frame, inView);
  drawArrows(frame, inView);
  drawOverlays(frame, (group) => group.isLines && !group.opacity);
  // Street valves and hydrants often stand within a few pixels of a junction, whose colour must show.
  const devices = devicesInView(frame);
  const isThrottle = ({ group, row }) => group === links && links.throttles[row] === 1;
  drawOverlays(frame, (group) => !group.isLines && !group.onTop);
  drawDevices(frame, devices.filter(isThrottle));
  drawJunctions(frame);
  drawCutOff(frame);
  drawDevices(frame, devices.filter((device) => !isThrottle(device)));
  drawOverlays(frame, (group) => !group.isLines && group.onTop);
  const named = [notesInView(frame), devices].flatMap((some) => (some.length <= MOST_LABELS ? some : []));
  drawLabels(frame, named);
  drawRouteMarker(frame);
  drawScaleBar();
}

/** A function from a row to its colour at the time on show. */
function coloursNow(group) {
  const variable = group.shown;
  if (!variable) return () => group.plainColour;
  const values = valuesNow(group, variable);
  return (row) => variable.colours[classOf(variable, values[row])] ?? blankColourOf(variable);
}

function traceLine({ across, down }, { vertexX, vertexY, starts }, row) {
  pen.beginPath();
  for (let i = starts[row]; i < starts[row + 1]; i++) pen.lineTo(across(vertexX[i]), down(vertexY[i]));
}

function strokeLine(frame, group, row) {
  traceLine(frame, group, row);
  pen.stroke();
}

function fillDot(x, y, size) {
  if (size < 3) return pen.fillRect(x - size / 2, y - size / 2, size, size);
  pen.beginPath();
  pen.arc(x, y, size / 2, 0, 2 * Math.PI);
  pen.fill();
}

function trace(outline, x, y, radius, heading) {
  const [cos, sin] = [radius * Math.cos(heading), radius * Math.sin(heading)];
  pen.beginPath();
  for (const [ahead, aside] of outline) pen.lineTo(x + ahead * cos - aside * sin, y - ahead * sin - aside * cos);
  pen.closePath();
}

function drawSelection(frame) {
  if (!state.selected) return;
  const { group, row } = state.selected;
  Object.assign(pen, { fillStyle: SELECTED, strokeStyle: SELECTED, lineCap: "round", lineJoin: "round" });
  if (group.opacity) {
    traceLine(frame, group, row);
    pen.fill();
  } else if (group.isLines) {
    pen.lineWidth = (group === links ? pipeWidth(frame, row) : 4) + 12;
    strokeLine(frame, group, row);
  } else fillDot(frame.across(group.x[row]), frame.down(group.y[row]), 34);
}

function drawLinks(frame, rows) {
  const [colourOf, isClosed] = [coloursNow(links), closedNow()];
  const isPipe = (row) => row < links.layers[0].end;
  Object.assign(pen, { lineCap: "butt", lineJoin: "round" });
  const { shown } = links;
  const values = shown?.sizes && valuesNow(links, shown);
  const bold = values ? rows.filter((row) => shown.sizes[classOf(shown, values[row])]) : [];
  // Bold pipes are drawn again on top, or a main would hide its narrower twin.
  for (const row of [...rows, ...bold]) {
    if (isPipe(row) && isClosed(row)) continue;
    pen.strokeStyle = isPipe(row) ? colourOf(row) : data.inkColour;
    pen.lineWidth = pipeWidth(frame, row);
    strokeLine(frame, links, row);
  }
  Object.assign(pen, { strokeStyle: data.stoppedColour, lineWidth: 2 });
  pen.setLineDash([3, 3]);
  for (const row of rows) if (isPipe(row) && isClosed(row)) strokeLine(frame, links, row);
  pen.setLineDash([]);
}

function drawArrows(frame, rows) {
  const variable = variableOf(links, "result_flow");
  if (!variable) return;
  const [flow, colourOf] = [valuesNow(links, variable), coloursNow(links)];
  for (const row of rows) {
    if (row >= links.layers[0].end || links.lengths[row] < SHORTEST_WITH_ARROW * frame.perPixel) continue;
    if (!(Math.abs(flow[row]) > data.stillFlow)) continue;
    const heading = links.headings[row] + (flow[row] < 0 ? Math.PI : 0);
    trace(ARROW, frame.across(links.x[row]), frame.down(links.y[row]), 3 + 1.2 * pipeWidth(frame, row), heading);
    pen.fillStyle = colourOf(row);
    pen.fill();
  }
}

function drawJunctions(frame) {
  if (!nodes.shown) return;
  const [colourOf, size] = [coloursNow(nodes), junctionSize(frame)];
  Object.assign(pen, { strokeStyle: "white", lineWidth: 0.8 });
  for (let row = 0; row < nodes.layers[0].end; row++) {
    if (!frame.holds(nodes.x[row], nodes.y[row], size * frame.perPixel)) continue;
    pen.fillStyle = colourOf(row);
    fillDot(frame.across(nodes.x[row]), frame.down(nodes.y[row]), size);
    if (size > 5) pen.stroke();
  }
  if (!nodes.shown.shapes) return;
  const markOf = marksNow({ ...nodes, symbol: { shape: "circle" } }, frame);
  for (const row of range(0, nodes.layers[0].end).filter((row) => markOf(row).bold)) {
    drawMark(markOf(row), frame.across(nodes.x[row]), frame.down(nodes.y[row]));
  }
}

/** A cross on each junction that is cut off, whatever colours the others. */
function drawCutOff(frame) {
  const [isCutOff, reach] = [cutOffNow(), clamp(3, 0.6 * junctionSize(frame), 6)];
  pen.beginPath();
  for (let row = 0; row < nodes.layers[0].end; row++) {
    if (!isCutOff(row) || !frame.holds(nodes.x[row], nodes.y[row])) continue;
    const [x, y] = [frame.across(nodes.x[row]), frame.down(nodes.y[row])];
    for (const side of [-reach, reach]) {
      pen.moveTo(x - reach, y - side);
      pen.lineTo(x + reach, y + side);
    }
  }
  Object.assign(pen, { strokeStyle: data.inkColour, lineWidth: 0.7 * reach, lineCap: "round" });
  pen.stroke();
}

/** The features that have a symbol, with their pixels. Throttle valves lose theirs while they would bury the map. */
function devicesInView({ holds, across, down }) {
  return [nodes, links].flatMap((group) => {
    const rows = range(group.layers[0].end, group.ids.length).filter((row) => holds(group.x[row], group.y[row]));
    const crowded = group === links && rows.length > data.mostSymbols;
    const kept = rows.filter((row) => !crowded || !links.throttles[row]);
    return kept.map((row) => ({ group, row, x: across(group.x[row]), y: down(group.y[row]) }));
  });
}

function drawDevices(frame, devices) {
  const radius = clamp(6, 1.1 * junctionSize(frame), 10);
  const isClosed = closedNow();
  const stopped = ({ group, row }) => group === links && isClosed(row);
  Object.assign(pen, { strokeStyle: "white", lineWidth: 1 });
  // Where a station's pumps overlap, one that runs is on top.
  for (const device of [...devices].sort((a, b) => stopped(b) - stopped(a))) {
    const { name } = layerOf(device);
    const heading = device.group === links ? links.headings[device.row] : 0;
    trace(SYMBOLS[name], device.x, device.y, radius, heading);
    pen.fillStyle = stopped(device) ? data.stoppedColour : data.inkColour;
    pen.fill();
    pen.stroke();
    if (name !== "pumps") continue;
    trace(ARROW, device.x, device.y, 0.7 * radius, heading);
    pen.fillStyle = "white";
    pen.fill();
  }
}

/** Names each feature on whichever side has room, or not at all. */
function drawLabels(frame, devices) {
  const font = "bold 12px system-ui, sans-serif";
  Object.assign(pen, { font, textBaseline: "middle", fillStyle: data.inkColour, strokeStyle: "white", lineWidth: 3.5 });
  const hasMark = ({ group }) => group.symbol?.largest !== 0;
  const taken = devices.filter(hasMark).map(({ x, y }) => ({ y, from: x - 7, to: x + 7 }));
  for (const device of devices) {
    const { group, row, x } = device;
    const y = hasMark(device) ? device.y : device.y - 11;
    const text = (group.notes ?? group.ids)[row];
    const { width } = pen.measureText(text);
    const blocked = (from) => taken.some((box) => Math.abs(box.y - y) < 14 && box.from < from + width && box.to > from);
    const sides = [...(hasMark(device) ? [] : [x - width / 2]), x + LABEL_OFFSET, x - LABEL_OFFSET - width];
    const from = sides.find((from) => from + width < frame.width && !blocked(from));
    if (from === undefined) continue;
    taken.push({ y, from, to: from + width });
    pen.strokeText(text, from, y);
    pen.fillText(text, from, y);
  }
}
