// Sorts and folds the tables, and shows the chosen stream's figures.
const element = (id) => document.getElementById(id);

function unpacked(id) {
  const bytes = Uint8Array.from(atob(element(id).textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

// A column of numbers is first sorted from the largest, and one of words or times from the first.
function sortBy(heading) {
  const table = heading.closest("table"), was = heading.ariaSort;
  const isDown = was ? was === "ascending" : !heading.classList.contains("words");
  const compare = ({ dataset: a, textContent: x }, { dataset: b, textContent: y }) =>
    a.order ? a.order - b.order : x.localeCompare(y, "en", { numeric: true });
  const rows = [...table.tBodies[0].rows];
  rows.sort((a, b) => (isDown ? -1 : 1) * compare(a.cells[heading.cellIndex], b.cells[heading.cellIndex]));
  table.tBodies[0].append(...rows);
  for (const other of table.tHead.rows[0].cells) other.ariaSort = null;
  heading.ariaSort = isDown ? "descending" : "ascending";
}

for (const table of document.querySelectorAll(".list")) {
  for (const button of table.tHead.querySelectorAll("button")) button.onclick = () => sortBy(button.parentNode);
  const count = table.tBodies[0].rows.length;
  if (count <= 8) continue;
  const more = Object.assign(document.createElement("button"), { className: "more" });
  more.onclick = () => (more.textContent = table.classList.toggle("folded") ? `Show all ${count.toLocaleString("en")}` : "Show fewer");
  table.after(more);
  more.click();
}

let range; // of an incident or a fault, while one is shown

async function show() {
  const { targets, shared, width } = streams[element("stream").selectedIndex];
  element("thinning").textContent = width === 1 ? "" : `Of each ${width.toLocaleString("en")} rows, only the extremes are drawn.`;
  element("whole").hidden = !range;
  element("shared").hidden = !shared;
  await drawChart(element("history"), targets[element("target").selectedIndex], { range });
  if (shared) await drawChart(element("shared"), shared, { range: element("history").layout.xaxis.range });
  const drawn = [element("history"), ...(shared ? [element("shared")] : [])];
  const left = Math.max(...drawn.map((chart) => chart._fullLayout.xaxis._offset)); // so that they line up
  await Promise.all(drawn.map((chart) => Plotly.relayout(chart, { "margin.l": left })));
  document.body.dataset.shown = element("stream").selectedIndex;
}

// With no cause, a stream opens on the target that caused most of its alerts.
function choose(place, cause, span) {
  const named = [...element("target").options].findIndex((option) => option.textContent === cause);
  element("stream").selectedIndex = place;
  element("target").selectedIndex = named < 0 ? streams[place].culprit : named;
  range = span;
  return show();
}

const library = document.createElement("script");
library.textContent = await unpacked("library");
document.head.append(library);
const streams = JSON.parse(await unpacked("data"));

if (streams.length) {
  element("stream").onchange = ({ target }) => choose(target.selectedIndex);
  element("target").onchange = matchMedia("(prefers-color-scheme: dark)").onchange = show;
  element("whole").onclick = () => ((range = undefined), show());
  for (const link of document.querySelectorAll("a[data-of]")) {
    const { of, cause, range } = link.dataset;
    link.onclick = () => void choose(Number(of), cause, range && JSON.parse(range));
  }
  await choose(0);
} else document.body.dataset.shown = "";
