// The part of the map that is in view: moving it, and finding what lies under the pointer.

const PICK_RADIUS = 9; // pixels

function view() {
  const { x_range: x, y_range: y } = model("map");
  const { width, height } = byId("map").getBoundingClientRect();
  const [left, right, bottom, top] = [x.start, x.end, y.start, y.end];
  const perPixel = (right - left) / width;
  const across = (east) => (east - left) / perPixel;
  const down = (north) => (top - north) / perPixel;
  const holds = (east, north, slack = 0) =>
    east + slack >= left && east - slack <= right && north + slack >= bottom && north - slack <= top;
  return { x, y, width, height, perPixel, across, down, holds };
}

function centreOn(east, north, perPixel) {
  const { x, y, width, height } = view();
  x.setv({ start: east - (perPixel * width) / 2, end: east + (perPixel * width) / 2 });
  y.setv({ start: north - (perPixel * height) / 2, end: north + (perPixel * height) / 2 });
}

function rescale(perPixel) {
  const { x, y } = view();
  centreOn((x.start + x.end) / 2, (y.start + y.end) / 2, perPixel);
}

function zoomToBox([left, bottom, right, top]) {
  const { width, height } = view();
  const card = profile.isOpen ? byId("profile").offsetHeight + 20 : 0;
  const clock = Math.min(card + (byId("clock").hidden ? 0 : Math.min(70, height / 4)), 0.6 * height);
  const perPixel = Math.max((right - left) / width, (top - bottom) / (height - clock));
  centreOn((left + right) / 2, (bottom + top - clock * perPixel) / 2, perPixel);
}

function zoomTo({ group, row }) {
  if (Number.isNaN(group.x[row])) return;
  const { width, height } = view();
  const span = Math.max(10 * data.spacing, group.isLines ? 2.5 * group.lengths[row] : 0);
  centreOn(group.x[row], group.y[row], span / Math.min(width, height));
}

/** The feature under a pointer event: a symbol first, then a point, a line and an area. */
function featureAt(event, shown = visibleOverlays()) {
  const frame = view();
  const box = byId("map").getBoundingClientRect();
  const east = frame.x.start + (event.clientX - box.left) * frame.perPixel;
  const north = frame.y.end - (event.clientY - box.top) * frame.perPixel;
  const nearest = (candidates, radius, distance) => {
    let [best, least] = [null, (radius * frame.perPixel) ** 2];
    // Starting after the selected one lets each click reach the next of several that lie on one another.
    const next = 1 + candidates.findIndex(({ group, row }) => group === state.selected?.group && row === state.selected.row);
    for (const candidate of [...candidates.slice(next), ...candidates.slice(0, next)]) {
      const squared = distance(candidate);
      if (squared < least) [best, least] = [candidate, squared];
    }
    return best;
  };
  const every = (group) => group.ids.map((_, row) => ({ group, row }));
  const toPlace = ({ group, row }) => (group.x[row] - east) ** 2 + (group.y[row] - north) ** 2;
  const toLine = (feature) => squaredDistanceToLine(feature, east, north);
  const [over, under] = [true, false].map((onTop) => shown.filter((group) => group.onTop === onTop && !group.opacity));
  const points = [...over, nodes, ...under].filter((group) => !group.isLines).flatMap(every);
  const lines = [...over, links, ...under].filter((group) => group.isLines).flatMap(every);
  const marks = new Map([...over, ...under].map((group) => [group, marksNow(group, frame)]));
  const reach = ({ group, row }) => ((marks.get(group)?.(row).size ?? junctionSize(frame)) / 2 + 2) * frame.perPixel;
  const onPoint = (point) => (toPlace(point) < reach(point) ** 2 ? toPlace(point) : Infinity);
  const devices = devicesInView(frame);
  const onDevice = devices.some((device) => toPlace(device) < (PICK_RADIUS * frame.perPixel) ** 2);
  const covers = (point) => onDevice && onPoint(point) < Infinity;
  return (
    nearest([...points.filter((point) => point.group.onTop && covers(point)), ...devices], PICK_RADIUS, toPlace) ??
    nearest(points, 2 * PICK_RADIUS, onPoint) ??
    nearest(lines, PICK_RADIUS, toLine) ??
    nearest(points, PICK_RADIUS, toPlace) ??
    shown.filter((group) => group.opacity).flatMap(every).find((area) => encloses(area, east, north)) ??
    null
  );
}

function encloses({ group, row }, east, north) {
  const { vertexX: xs, vertexY: ys, starts } = group;
  let isInside = false;
  for (let i = starts[row]; i < starts[row + 1] - 1; i++) {
    const crosses = ys[i] > north !== ys[i + 1] > north;
    if (crosses && east < xs[i] + ((xs[i + 1] - xs[i]) * (north - ys[i])) / (ys[i + 1] - ys[i])) isInside = !isInside;
  }
  return isInside;
}

function squaredDistanceToLine({ group, row }, east, north) {
  const { vertexX: xs, vertexY: ys, starts } = group;
  let least = Infinity;
  for (let i = starts[row]; i < starts[row + 1] - 1; i++) {
    const dx = xs[i + 1] - xs[i], dy = ys[i + 1] - ys[i];
    const along = Math.min(1, Math.max(0, ((east - xs[i]) * dx + (north - ys[i]) * dy) / (dx * dx + dy * dy) || 0));
    least = Math.min(least, (xs[i] + along * dx - east) ** 2 + (ys[i] + along * dy - north) ** 2);
  }
  return least;
}

function drawScaleBar() {
  const bar = byId("scale-bar");
  bar.hidden = data.groundScale === null;
  if (bar.hidden) return;
  const perPixel = view().perPixel * data.groundScale;
  const decade = 10 ** Math.floor(Math.log10(60 * perPixel));
  const length = [1, 2, 5, 10].map((factor) => factor * decade).find((round) => round >= 60 * perPixel);
  const [size, unit] = data.lengthUnit === "m" && length >= 1000 ? [length / 1000, "km"] : [length, data.lengthUnit];
  bar.style.width = `${length / perPixel}px`;
  bar.textContent = `${size.toLocaleString("en")} ${unit}`;
}
