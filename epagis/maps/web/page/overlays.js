// The layers that are drawn with the network: hydrants, isolation valves, and the answers of a study.

const PIXELS_PER_MM = 3.8;
const polygon = (corners, reach = () => 1.15) =>
  range(0, corners).map((n) => [Math.sin, Math.cos].map((side) => reach(n) * side((2 * Math.PI * n) / corners)));
const SHAPES = {
  circle: polygon(20, () => 1),
  square: SYMBOLS.tanks,
  triangle: SYMBOLS.reservoirs,
  diamond: polygon(4),
  pentagon: polygon(5, () => 1.05),
  star: polygon(10, (n) => (n % 2 ? 0.5 : 1.25)),
};

const visibleOverlays = () => overlays.filter((group) => group.visible);

/** How a row is drawn: its colour, shape, and size in pixels. A bold mark keeps its size at every scale. */
function marksNow(group, frame) {
  const { shown, symbol } = group;
  const values = valuesNow(group, shown);
  const room = data.spacing / frame.perPixel / (group.onTop ? 3 : 5);
  const usual = group.isLines ? symbol.width * PIXELS_PER_MM : clamp(symbol.smallest * PIXELS_PER_MM, room, symbol.largest * PIXELS_PER_MM);
  const marks = [...shown.colours, blankColourOf(shown)].map((colour, n) => {
    const size = shown.sizes?.[n];
    const bold = group.isLines ? 1.4 * PIXELS_PER_MM : size * PIXELS_PER_MM;
    return { colour, shape: shown.shapes?.[n] ?? symbol.shape, size: size ? bold : usual, bold: Boolean(size) };
  });
  return (row) => marks[classOf(shown, values[row])];
}

function drawMark({ colour, shape, size, bold }, x, y) {
  if (!size) return;
  pen.fillStyle = colour;
  if (size < 3) return fillDot(x, y, size);
  trace(SHAPES[shape], x, y, size / 2, 0);
  pen.fill();
  Object.assign(pen, { strokeStyle: data.inkColour, lineWidth: bold ? 1.2 : 0.6 });
  pen.stroke();
}

/** Draws the overlays that `chosen` accepts, the bottom one first, and in each the bold marks last. */
function drawOverlays(frame, chosen) {
  for (const group of visibleOverlays().filter(chosen).reverse()) {
    const markOf = marksNow(group, frame);
    const slack = (row) => (group.isLines ? group.lengths[row] : 20 * frame.perPixel);
    const rows = range(0, group.ids.length).filter((row) => frame.holds(group.x[row], group.y[row], slack(row)));
    Object.assign(pen, { lineCap: "round", lineJoin: "round" });
    for (const row of rows.sort((a, b) => markOf(a).bold - markOf(b).bold)) {
      const mark = markOf(row);
      if (group.opacity) {
        Object.assign(pen, { fillStyle: mark.colour, globalAlpha: group.opacity });
        traceLine(frame, group, row);
        pen.fill();
        pen.globalAlpha = 1;
      } else if (group.isLines) {
        Object.assign(pen, { strokeStyle: mark.colour, lineWidth: mark.size });
        strokeLine(frame, group, row);
      } else drawMark(mark, frame.across(group.x[row]), frame.down(group.y[row]));
    }
  }
}

/** The features of the overlays that have something written beside them, with their pixels. */
function notesInView({ holds, across, down }) {
  return visibleOverlays().flatMap((group) => {
    const rows = range(0, group.notes.length).filter((row) => group.notes[row] && holds(group.x[row], group.y[row]));
    return rows.map((row) => ({ group, row, x: across(group.x[row]), y: down(group.y[row]) }));
  });
}

/** A section of the sidebar for an overlay: a tick box, a choice of variable if it has several, and the legend. */
function overlaySection(group) {
  const tick = make("input", { type: "checkbox", id: `${group.name}-shown`, checked: group.visible });
  const chooser = make("select", { id: `${group.name}-variable`, ariaLabel: group.title });
  const legend = make("ul", { id: `${group.name}-legend`, className: `legend ${group.opacity ? "areas" : group.isLines ? "lines" : "dots"}` });
  if (group.opacity) legend.style.setProperty("--opacity", group.opacity);
  legend.hidden = !group.symbol.largest; // only labels are drawn
  const body = make("div", { hidden: !group.visible }, chooser, legend);
  tick.onchange = () => {
    group.visible = tick.checked;
    body.hidden = !tick.checked;
    redraw();
  };
  return make("section", { className: "overlay" }, make("label", {}, tick, group.title), body);
}

/** A mark as the legend shows it. */
function swatch(colour, shape) {
  const key = make("i", { style: `background: ${colour}` });
  if (!shape) return key;
  const corners = SHAPES[shape].map(([east, north]) => `${50 + 42 * east}% ${50 - 42 * north}%`);
  key.style.clipPath = `polygon(${corners.join(",")})`;
  return make("span", { className: "shaped" }, key);
}
