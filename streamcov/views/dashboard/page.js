// Users' text reaches the page only through textContent, and never reaches plotly, which reads tags.

const EVERY = 1000; // milliseconds
const QUIET = 6; // seconds without a heartbeat

const element = (id) => document.getElementById(id);
const count = (n) => n.toLocaleString("en");
const percent = (share) => (share === null ? "" : `${(100 * share).toFixed(2)}%`);
const words = (text, style = "") => ({ text, style: `words ${style}` });
const link = (stream) => ({ ...words(stream), stream });

let chosen = null;
let asked = 0;

function cell(content) {
  const { text, style = "", stream } = typeof content === "object" ? content : { text: content };
  const td = document.createElement("td");
  td.className = style;
  const holder = stream === undefined ? td : td.appendChild(document.createElement("button"));
  holder.textContent = text;
  if (stream !== undefined) {
    holder.title = stream; // a long name is cut short
    holder.onclick = () => ((chosen = stream), refresh());
  }
  return td;
}

// A row that has not changed is left alone, so that it keeps its focus and selection.
function fill(id, rows, isShown = () => false) {
  const body = element(id);
  rows.forEach((cells, i) => {
    const tr = body.rows[i] ?? body.insertRow();
    cells.forEach((content, j) => {
      const key = JSON.stringify(content);
      if (tr.cells[j]?.key === key) return;
      const td = Object.assign(cell(content), { key });
      tr.cells[j] ? tr.cells[j].replaceWith(td) : tr.append(td);
    });
    tr.classList.toggle("shown", isShown(i));
  });
  while (body.rows.length > rows.length) body.deleteRow(-1);
}

function state({ now, judged }) {
  const troubles = ["silent", "incident", "blind"].filter((name) => now[name]);
  return troubles.length ? words(troubles.join(", "), "bad") : words(judged ? "ok" : "warming up");
}

function showLink({ quiet, stopped }) {
  const isLive = !stopped && quiet !== null && quiet < QUIET;
  const trouble = quiet === null ? "waiting for a run" : `no heartbeat for ${Math.round(quiet)} s`;
  element("link").textContent = isLive ? "live" : stopped ? "the run has stopped" : trouble;
  element("link").className = isLive ? "live" : "";
}

function showChart(points, stream) {
  const line = (name, some, y, style) => ({
    name, x: some.map((p) => p.row), y: some.map((p) => p[y]), ...style,
  });
  const alerts = points.filter((p) => p.kind === "alert");
  const traces = [
    line("cost", points, "cost", { mode: "markers", marker: { color: "#1f5fb0", size: 4 } }),
    line("threshold", points, "threshold", { mode: "lines", line: { color: "#b7791f" } }),
    line("alert", alerts, "cost", { mode: "markers", marker: { color: "#c53030", size: 9 } }),
  ];
  const layout = {
    margin: { l: 56, r: 8, t: 8, b: 40 },
    showlegend: true,
    legend: { orientation: "h", y: 1.12 },
    xaxis: { title: { text: "row" }, tickformat: ",d" },
    yaxis: { rangemode: "tozero", exponentformat: "e" },
    uirevision: stream, // keeps the zoom
  };
  Plotly.react("chart", traces, layout, { displayModeBar: false, responsive: true });
}

function show(view) {
  const { streams, shown } = view;
  chosen ??= shown?.judged ? shown.stream : null; // so that the chart does not jump about
  showLink(view);
  for (const [name, total] of Object.entries(view.totals)) {
    element(`total-${name}`).textContent = count(total);
    element(`total-${name}`).className = total && name in (shown?.now ?? {}) ? "trouble" : "";
  }
  const rows = streams.map((s) => [
    link(s.stream), state(s), count(s.judged), count(s.alerts),
    percent(s.judged ? s.alerts / s.judged : null), count(s.skipped),
  ]);
  fill("streams", rows, (i) => streams[i].stream === shown?.stream);
  element("more").textContent =
    view.found > streams.length ? `${streams.length} of ${count(view.found)}, those in trouble first.` : "";
  element("name").textContent = shown?.stream ?? "";
  showChart(view.points, shown?.stream ?? "none");
  fill("frequencies", (shown?.frequencies ?? []).map((f) => [
    f.level, percent(f.guaranteed), percent(f.observed), percent(f.recent),
    percent(f.observed === null ? null : f.observed - f.guaranteed),
  ]));
  fill("incidents", view.incidents.map((i) => [
    link(i.stream), words(i.state, i.state === "open" ? "bad" : ""), words(i.time ?? `row ${i.row}`),
    count(i.first_row), count(i.alerts), i.worst_cost?.toPrecision(4) ?? "",
  ]));
  fill("notices", view.notices.map((n) => [
    link(n.stream), words(n.state), words(n.remedy ? `${n.reason}; ${n.remedy}` : n.reason),
  ]));
}

async function refresh() {
  const query = new URLSearchParams({ find: element("find").value, stream: chosen ?? "" });
  const turn = ++asked;
  const view = await fetch(`state?${query}`, { signal: AbortSignal.timeout(10 * EVERY) })
    .then((response) => response.json())
    .catch(() => null);
  if (turn !== asked) return;
  if (view) return show(view);
  element("link").textContent = "the dashboard does not answer";
  element("link").className = "";
}

element("find").oninput = refresh;
for (;;) {
  await refresh();
  await new Promise((resolve) => setTimeout(resolve, EVERY));
}
