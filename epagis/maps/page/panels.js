// The legends, the search, the warnings, and the panel of the selected feature.

const MOST_MATCHES = 8;

function showLegend(group) {
  const variable = group.shown;
  const entries = variable ? variable.labels.map((label, n) => [variable.colours[n], label]) : [];
  if (variable?.hasBlanks) entries.push([data.blankColour, "No value"]);
  const items = entries.map(([colour, label]) => make("li", {}, make("i", { style: `background: ${colour}` }), label));
  byId(`${group.name}-legend`).replaceChildren(...items);
}

function showFeature() {
  byId("feature").hidden = !state.selected;
  if (!state.selected) return;
  const { group, row } = state.selected;
  const layer = layerOf(state.selected);
  byId("feature-kind").textContent = layer.kind;
  byId("feature-id").textContent = group.ids[row];
  const attributes = layer.columns.filter(({ values }) => values[row - layer.start] !== null);
  byId("attributes").replaceChildren(
    ...attributes.map(({ title, unit, values }) => tableRow(title, `${values[row - layer.start]} ${unit}`.trim())),
  );
  const leading = leadingVariable(state.selected);
  chart(leading?.timed ? leading : resultsOf(state.selected)[0]);
}

function showResults() {
  if (!state.selected) return;
  const rows = resultsOf(state.selected).map((variable) => {
    const line = tableRow(variable.title, formatValue(variable, valueAt(state.selected, variable, state.step)));
    line.classList.toggle("charted", variable.name === state.charted?.name);
    line.onpointerdown = () => chart(variable); // not on a click: while the run plays, the row is gone by then
    return line;
  });
  byId("results").replaceChildren(...rows);
  model("now").location = data.hours[state.step] ?? 0;
}

function tableRow(title, text) {
  return make("tr", {}, make("th", {}, title), make("td", {}, text));
}

function chart(variable) {
  state.charted = variable;
  byId("chart-box").hidden = !variable || data.hours.length < 2;
  if (variable) {
    const values = data.hours.map((_, step) => valueAt(state.selected, variable, step));
    const y = variable.words ? values.map((code) => Number(!variable.words[code].startsWith("CLOSED"))) : values;
    model("series").data_source.data = { x: data.hours, y };
    byId("chart-title").textContent = `${variable.words ? "Open (1) or closed (0)" : variable.heading} against hours`;
  }
  showResults();
}

/** Features whose ID holds the text, in any letter case: the exact ID first, then the shortest. */
function search(text) {
  const wanted = text.toLowerCase();
  const found = [nodes, links].flatMap((group) =>
    group.ids.flatMap((id, row) => (wanted && id.toLowerCase().includes(wanted) ? [{ group, row, id }] : [])),
  );
  return found.sort((a, b) => (b.id === text) - (a.id === text) || a.id.length - b.id.length).slice(0, MOST_MATCHES);
}

function showMatches(choose) {
  const text = byId("search").value.trim();
  const buttons = search(text).map((feature) => {
    const onclick = () => {
      byId("matches").replaceChildren();
      choose(feature);
    };
    return make("button", { onclick }, make("b", {}, feature.id), make("span", { className: "muted" }, layerOf(feature).kind));
  });
  byId("matches").replaceChildren(...(text && !buttons.length ? [make("p", { className: "muted" }, "No ID holds that text.")] : buttons));
}

function showWarnings(choose) {
  const box = byId("warnings");
  box.hidden = !data.warnings.length;
  box.firstChild.textContent = `Warnings (${data.warningCount.toLocaleString("en")})`;
  box.lastChild.append(
    ...data.warnings.map((warning) => make("button", { onclick: () => choose(warning) }, make("b", {}, warning.when), warning.message)),
  );
}

function showTip(event, feature) {
  const tip = byId("tip");
  tip.hidden = !feature;
  byId("map").classList.toggle("pointing", Boolean(feature));
  if (!feature) return;
  const { group, row } = feature;
  const variable = leadingVariable(feature);
  const value = variable ? `\n${variable.title} ${formatValue(variable, valueAt(feature, variable, state.step))}` : "";
  const box = byId("map").getBoundingClientRect();
  tip.textContent = `${layerOf(feature).kind} ${group.ids[row]}${value}`;
  Object.assign(tip.style, { left: `${event.clientX - box.left}px`, top: `${event.clientY - box.top}px` });
}
