// The network and its results, as web/data.py packed them. The scripts in this folder are joined into one module.

const data = JSON.parse(document.getElementById("data").textContent);
const { nodes, links, overlays } = data;
const groups = [nodes, links, ...overlays];

// What the reader has chosen. `selected` is a feature: { group, row }, where the group is one of `groups`.
// `pointer` is the last event of a pointer that rests on the map.
const state = { step: data.firstStep, selected: null, charted: null, pointer: null };

/** A typed array from deflated byte planes. */
async function unpack({ bytes, size }) {
  const text = atob(bytes);
  const deflated = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) deflated[i] = text.charCodeAt(i);
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const planes = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = planes.length / size;
  const joined = new Uint8Array(planes.length);
  for (let plane = 0; plane < size; plane++) {
    for (let i = 0; i < count; i++) joined[i * size + plane] = planes[plane * count + i];
  }
  return size === 4 ? new Float32Array(joined.buffer) : new Float64Array(joined.buffer);
}

async function unpackAll() {
  const holders = [data.profile ?? {}, ...groups.flatMap((group) => [group, ...group.variables])];
  const packed = holders.flatMap((holder) => Object.keys(holder).filter((key) => holder[key]?.bytes).map((key) => [holder, key]));
  await Promise.all(packed.map(async ([holder, key]) => (holder[key] = await unpack(holder[key]))));
  for (const group of groups) {
    for (const change of group.variables.filter((variable) => variable.of)) {
      const { values, baseValues } = variableOf(group, change.of);
      change.values = values.map((value, i) => value - baseValues[i]);
    }
  }
}

function variableOf(group, name) {
  return group.variables.find((variable) => variable.name === name);
}

/** A variable's value for each row of its group, at the time on show. */
function valuesNow(group, variable) {
  const start = variable.timed ? state.step * group.ids.length : 0;
  return variable.values.subarray(start, start + group.ids.length);
}

/** One feature's value of a variable; with its `baseValues`, in the base run. */
function valueAt({ group, row }, variable, step, values = variable.values) {
  const first = variable.firstRow ?? 0;
  return values[(variable.timed ? step : 0) * (group.ids.length - first) + row - first];
}

/** The results that apply to a feature. */
function resultsOf(feature) {
  const { name, results } = layerOf(feature);
  const found = results.map((result) => variableOf(feature.group, result)).filter((variable) => variable?.timed);
  const asInflow = (demand) => ({ ...demand, title: "Net inflow", heading: `Net inflow (${demand.unit})` });
  return found.map((variable) => (variable.name === "result_demand" && name !== "junctions" ? asInflow(variable) : variable));
}

/** The variable that speaks for a feature: the one that colours it, or else its first result. */
function leadingVariable(feature) {
  const { group, row } = feature;
  return (row < group.layers[0].end && group.shown) || resultsOf(feature)[0];
}

/** The class of a value. The one after the last is for blanks. */
function classOf(variable, value) {
  if (Number.isNaN(value)) return variable.colours.length;
  const size = variable.byMagnitude ? Math.abs(value) : value;
  let found = 0;
  while (found < variable.breaks.length && size >= Math.fround(variable.breaks[found])) found++;
  return found;
}

function layerOf({ group, row }) {
  return group.layers.find((layer) => row < layer.end);
}

/** A test of whether a link is closed at the time on show. */
function closedNow() {
  const status = variableOf(links, "result_status");
  if (!status) return (row) => links.closed[row] === 1;
  const codes = valuesNow(links, status);
  const closed = status.words.map((word) => word.startsWith("CLOSED"));
  return (row) => closed[codes[row]];
}

/** A test of whether a node is a junction that no source reaches at the time on show. */
function cutOffNow() {
  const pressure = variableOf(nodes, "result_pressure");
  if (!pressure?.timed || nodes.shown?.isStatistic) return (row) => nodes.cutOff[row] === 1;
  const values = valuesNow(nodes, pressure);
  return (row) => row < nodes.layers[0].end && Number.isNaN(values[row]);
}

function isEverCutOff() {
  const pressure = variableOf(nodes, "result_pressure");
  return pressure?.timed ? pressure.hasBlanks : nodes.cutOff.includes(1);
}

function blankColourOf(variable) {
  return variable.blankColour ?? data.blankColour;
}

function formatValue(variable, value) {
  if (Number.isNaN(value)) return variable.blankLabel?.toLowerCase() ?? "no value";
  if (variable.words) return variable.words[value];
  if (variable.shapes) return variable.labels[value];
  const small = Math.abs(value) < 1 && Math.abs(value) >= 1e-6;
  const plus = variable.name.startsWith("diff_") && value >= 1e-6 ? "+" : "";
  return `${plus}${small ? value.toPrecision(3) : value.toFixed(2).replace(/^-0.00$/, "0.00")} ${variable.unit}`.trim();
}

function byId(id) {
  return document.getElementById(id);
}

/** An element. Strings among its children become text, never markup. */
function make(tag, properties, ...children) {
  const element = Object.assign(document.createElement(tag), properties);
  element.append(...children);
  return element;
}

/** One of the Bokeh models that web/figures.py named. */
const models = new Map();
function model(name) {
  if (!models.has(name)) models.set(name, Bokeh.documents.map((doc) => doc.get_model_by_name(name)).find(Boolean));
  return models.get(name);
}
