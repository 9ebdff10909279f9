// Starts the page, and ties each control to what it changes.

const STEP_MILLISECONDS = clamp(50, 20_000 / data.times.length, 500); // a run plays in about 20 seconds

function goToStep(step) {
  state.step = byId("slider").value = step;
  byId("time").textContent = data.times[step] ?? "";
  byId("time-of-day").textContent = data.timesOfDay[step] ?? "";
  showTimeCondition();
  redraw();
  showResults();
  showProfile();
}

function select(feature) {
  state.selected = feature;
  redraw();
  showFeature();
}

function visit(feature) {
  if (feature.group.visible === false) byId(`${feature.group.name}-shown`).click();
  select(feature);
  zoomTo(feature);
}

/** Visits the feature with an ID in the layer of that name, if it is drawn. */
function visitNamed(layerName, id) {
  for (const group of groups) {
    const layer = group.layers.find(({ name }) => name === layerName);
    const row = layer ? group.ids.indexOf(id, layer.start) : -1;
    if (row >= 0 && row < layer.end) return visit({ group, row });
  }
}

/** `work`, put off until the next frame and then done once, however often it was asked for. */
function oncePerFrame(work) {
  let request = null;
  return (...parameters) => {
    cancelAnimationFrame(request);
    request = requestAnimationFrame(() => work(...parameters));
  };
}

const followPointer = oncePerFrame(showTip);
const redraw = oncePerFrame(() => {
  drawNetwork();
  showTip();
});

function setUpVariables(group) {
  const chooser = byId(`${group.name}-variable`);
  const drawable = group.variables.filter((variable) => variable.colours);
  chooser.append(...drawable.map(({ heading, name }) => new Option(heading, name)), ...(group.symbol ? [] : [new Option("None", "")]));
  chooser.hidden = chooser.length < 2 && !drawable[0]?.unit;
  chooser.value = group.first ?? "";
  const adopt = () => {
    group.shown = variableOf(group, chooser.value);
    showLegend(group);
  };
  adopt();
  chooser.onchange = () => {
    adopt();
    redraw();
    showFeature();
  };
  for (const { name, start, end } of group.layers.slice(1)) byId(`key-${name}`).hidden = start === end;
}

function setUpLegends() {
  for (const group of overlays) byId(group.onTop ? "answers" : "companions").append(overlaySection(group));
  groups.forEach(setUpVariables);
  byId("key-stopped").hidden = links.layers[0].end === links.ids.length;
  byId("key-cut-off").hidden = !isEverCutOff();
  byId("chart-runs").append(...data.runs.map((label) => make("span", {}, label)));
}

function setUpClock() {
  const [slider, play] = [byId("slider"), byId("play")];
  byId("clock").hidden = data.times.length < 2;
  slider.max = data.times.length - 1;
  slider.oninput = () => goToStep(slider.valueAsNumber);
  let timer = null;
  const advance = () => {
    goToStep((state.step + 1) % data.times.length);
    timer = setTimeout(advance, STEP_MILLISECONDS);
  };
  play.onclick = () => {
    const playing = play.getAttribute("aria-pressed") === "true";
    play.setAttribute("aria-pressed", !playing);
    if (playing) clearTimeout(timer);
    else advance();
  };
}

function setUpView() {
  const map = byId("map");
  const { x, y } = view();
  for (const axis of [x, y]) axis.change.connect(redraw);
  byId("zoom-in").onclick = () => rescale(view().perPixel / 2);
  byId("zoom-out").onclick = () => rescale(view().perPixel * 2);
  byId("zoom-all").onclick = () => zoomToBox(data.bounds);

  let [pressed, width] = [null, null];
  // Bokeh stretches its ranges with the window. The first call with a size shows the opening view.
  new ResizeObserver(() => {
    if (!view().width || !view().height) return;
    if (width === null) zoomToBox(data.focus);
    else rescale((x.end - x.start) / width);
    width = view().width;
  }).observe(map);
  map.addEventListener("pointerdown", (event) => (pressed = event), true);
  map.addEventListener("click", (event) => {
    const dragged = pressed && Math.hypot(event.clientX - pressed.clientX, event.clientY - pressed.clientY) > 4;
    if (dragged) return;
    if (profile.isOpen) addPlace(event);
    else select(featureAt(event));
  }, true);
  const hover = (event) => {
    state.pointer = event?.buttons ? null : event;
    followPointer();
  };
  map.addEventListener("pointermove", hover, true);
  map.addEventListener("pointerleave", () => hover(null));
}

function setUpBaseMaps() {
  const chooser = byId("base-map");
  byId("base-maps").hidden = !data.baseMaps.length;
  const usable = data.baseMaps.filter(({ needsServer }) => !needsServer || location.protocol !== "file:");
  chooser.append(...usable.map(({ name }) => new Option(name, name)));
  chooser.value = data.baseMaps.find(({ first }) => first)?.name ?? "";
  chooser.onchange = () => {
    const chosen = data.baseMaps.find(({ name }) => name === chooser.value);
    if (chosen) model("tiles").tile_source.url = chosen.url;
    model("tiles").visible = Boolean(chosen);
    byId("credit").textContent = chosen?.credit ?? "";
  };
  chooser.onchange();
}

function setUpLists() {
  byId("search").oninput = () => showMatches(visit);
  byId("search").onkeydown = ({ key }) => {
    if (key !== "Enter") return;
    showMatches(visit);
    byId("matches").querySelector("button")?.click();
  };
  showWarnings(({ step, layer, id }) => {
    if (step !== null) goToStep(step);
    visitNamed(layer, id);
  });
  showCaption(({ layer, id }) => visitNamed(layer, id));
  byId("close").onclick = () => select(null);
  document.onkeydown = ({ key }) => {
    if (key === "Escape") select(null);
  };
  byId("notes").append(...data.notes.map((note) => make("p", {}, note)));
}

await Promise.all([unpackAll(), Bokeh.embed.embed_item(data.figures.map, "map"), Bokeh.embed.embed_item(data.figures.chart, "chart")]);
setUpLegends();
setUpClock();
setUpView();
setUpBaseMaps();
setUpLists();
setUpProfile();
goToStep(state.step);
byId("summary").textContent = data.summary;
document.body.dataset.ready = "yes";
