// What the page says of itself: what was run, what was found, and what could mislead.

const terms = (pairs) => pairs.flatMap(([name, text]) => [make("dt", {}, name), make("dd", {}, text)]);

function summaryTable({ rows, left }) {
  const cells = (row) => row.map((text, column) => make(column < left ? "th" : "td", {}, text));
  return make("table", {}, ...rows.map((row) => make("tr", {}, ...cells(row))));
}

/** A study's time is the one that its summary is for. That of a plain run is the slider's. */
function showTimeCondition() {
  const term = [...byId("conditions").children].find((each) => each.matches("dt") && each.textContent === "Time");
  if (term && data.timeFollowsClock && data.times.length) term.nextSibling.textContent = `${data.times[state.step]} from the start`;
}

function showCaption(choose) {
  byId("conditions").append(...terms(data.conditions));
  byId("findings").hidden = !data.findings.length && !data.tables.length;
  byId("findings").lastChild.append(make("dl", {}, ...terms(data.findings)), ...data.tables.map(summaryTable));

  const box = byId("cautions");
  box.hidden = !data.cautions.length;
  const listed = data.cautionCount > data.cautions.length ? `the first ${data.cautions.length} of ` : "";
  box.firstChild.textContent = `Cautions (${listed}${data.cautionCount.toLocaleString("en")})`;
  box.lastChild.append(...data.cautions.map((caution) => make("button", { onclick: () => choose(caution) }, caution.message)));
}
