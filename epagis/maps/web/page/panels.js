// The legends, the search, the warnings, and the panel of the selected feature.

const MOST_MATCHES = 8;

function showLegend(group) {
  const variable = group.shown;
  const shapeOf = (n) => (group.isLines ? null : (variable.shapes?.[n] ?? group.symbol?.shape));
  const entries = variable ? variable.labels.map((label, n) => [swatch(variable.colours[n], shapeOf(n)), label]) : [];
  if (variable?.hasBlanks) entries.push([swatch(blankColourOf(variable), shapeOf(-1)), variable.blankLabel ?? "No value"]);
  const legend = byId(`${group.name}-legend`);
  legend.replaceChildren(...entries.map((entry) => make("li", {}, ...entry)));
  legend.classList.toggle("wordy", entries.some(([, label]) => label.length > 13));
}

function showFeature() {
  byId("feature").hidden = !state.selected;
  if (!state.selected) return;
  const { group, row } = state.selected;
  const layer = layerOf(state.selected);
  byId("feature-kind").textContent = layer.kind;
  byId("feature-id").textContent = group.ids[row];
  const attributes = layer.columns.filter(({ values }) => values[row - layer.start] !== null);
  const leading = leadingVariable(state.selected);
  const isListed = !leading || leading.timed || leading.isPlain || layer.columns.some(({ name }) => name === leading.name);
  byId("attributes").replaceChildren(
    ...(isListed ? [] : [tableRow(leading.title, formatValue(leading, valueAt(state.selected, leading, state.step)))]),
    ...attributes.map(({ title, unit, values }) => tableRow(title, `${values[row - layer.start]} ${unit}`.trim())),
  );
  chart(leading?.of ? variableOf(group, leading.of) : leading?.timed ? leading : resultsOf(state.selected)[0]);
}

function showResults() {
  if (!state.selected) return;
  const rows = resultsOf(state.selected).map((variable) => {
    const runs = data.runs.length ? [variable.baseValues, variable.values] : [variable.values];
    const text = (values) => (values ? formatValue(variable, valueAt(state.selected, variable, state.step, values)) : "");
    const line = tableRow(variable.title, ...runs.map(text));
    line.classList.toggle("charted", variable.name === state.charted?.name);
    line.onpointerdown = () => chart(variable); // not on a click: while the run plays, the row is gone by then
    return line;
  });
  const heading = rows.length && data.runs.length ? [Object.assign(tableRow("", ...data.runs), { className: "runs" })] : [];
  const leading = leadingVariable(state.selected);
  if (leading?.of) rows.unshift(tableRow(leading.title, "", formatValue(leading, valueAt(state.selected, leading, state.step))));
  byId("results").replaceChildren(...heading, ...rows);
  model("now").location = data.hours[state.step] ?? 0;
}

function tableRow(title, ...texts) {
  return make("tr", {}, make("th", {}, title), ...texts.map((text) => make("td", {}, text)));
}

function chart(variable) {
  state.charted = variable;
  byId("chart-box").hidden = !variable || data.hours.length < 2;
  if (variable) {
    const isOpen = (code) => (Number.isNaN(code) ? NaN : Number(!variable.words[code].startsWith("CLOSED")));
    for (const [name, run] of [["series", variable.values], ["base-series", variable.baseValues]]) {
      const values = run ? data.hours.map((_, step) => valueAt(state.selected, variable, step, run)) : [];
      model(name).data_source.data = { x: run ? data.hours : [], y: variable.words ? values.map(isOpen) : values };
    }
    byId("chart-title").textContent = `${variable.words ? "Open (1) or closed (0)" : variable.heading} against hours`;
  }
  showResults();
}

/** Features whose ID holds the text, in any letter case: the exact ID first, then the shortest. */
function search(text) {
  const wanted = text.toLowerCase();
  const found = groups.flatMap((group) =>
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

/** Names the feature under the resting pointer, with its value at the time on show. */
function showTip() {
  const event = state.pointer;
  const feature = event && featureAt(event);
  const tip = byId("tip");
  tip.hidden = !feature;
  byId("map").classList.toggle("pointing", Boolean(feature));
  if (!feature) return;
  const { group, row } = feature;
  const variable = leadingVariable(feature);
  const lines = [`${layerOf(feature).kind} ${group.ids[row]}`];
  if (variable && !variable.isPlain) {
    const value = formatValue(variable, valueAt(feature, variable, state.step));
    lines.push(variable.shapes ? value : `${variable.title} ${value}`);
  }
  if (group === nodes && cutOffNow()(row)) lines.push("Cut off from every source");
  if (group.alerts?.[row]) lines.push(`Caution: ${group.alerts[row]}`);
  const box = byId("map").getBoundingClientRect();
  tip.textContent = lines.join("\n");
  Object.assign(tip.style, { left: `${event.clientX - box.left}px`, top: `${event.clientY - box.top}px` });
}
