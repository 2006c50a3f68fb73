// Users' text never reaches plotly, which reads tags.

const BLUE = "#1f5fb0", RED = "#c53030";
const RECENT = 300; // rows, which the run sends whole
const CONFIG = { displayModeBar: false, responsive: true };
const FONT = { family: "system-ui, sans-serif", size: 11 };
const DRAG = matchMedia("(pointer: coarse)").matches ? false : "zoom"; // a finger must scroll the page

// The area between the edges, wherever there are both, as closed outlines.
function band(x, low, high) {
  const outline = { x: [], y: [] };
  const add = (at, y) => (outline.x.push(at), outline.y.push(y));
  for (let start = 0, stop; start < x.length; start = stop + 1) {
    for (stop = start; stop < x.length && low[stop] !== null; stop++) add(x[stop], high[stop]);
    for (let i = stop - 1; i >= start; i--) add(x[i], low[i]);
    if (stop > start) add(null, null);
  }
  return { name: "band", ...outline, mode: "none", fill: "toself", fillcolor: "rgba(31, 95, 176, 0.16)", hoverinfo: "skip" };
}

// The last rows, and back to a little before an incident that reaches into them.
function recent(times, incidents) {
  const last = times[Math.max(times.length - RECENT, 0)];
  const start = Math.min(last, ...incidents.filter(([, stop]) => stop >= last).map(([first]) => first));
  return start - (start < last ? (times.at(-1) - start) / 4 : 0);
}

// Times are the seconds of the zone's own clock, so they are written with no offset.
export function drawReadings(holder, whole, { zone, incidents }, stream, isAll) {
  const from = isAll ? -Infinity : recent(whole.time, incidents);
  const keep = (values) => (Array.isArray(values) ? values.filter((_, i) => whole.time[i] >= from) : values);
  const chart = Object.fromEntries(Object.entries(whole).map(([name, values]) => [name, keep(values)]));
  const at = (time) => (zone ? new Date(1000 * time).toISOString().slice(0, -1) : time);
  const x = chart.time.map(at);
  const alerts = (values) => values.filter((_, i) => chart.alert[i]);
  const traces = [
    band(x, chart.low, chart.high),
    { name: "reading", x, y: chart.observed, mode: x.length < 40 ? "lines+markers" : "lines", line: { color: BLUE, width: 1.2 } },
    { name: "alert", x: alerts(x), y: alerts(chart.observed), mode: "markers", marker: { color: RED, size: 5 }, hoverinfo: "skip" },
  ];
  const shapes = incidents.map(([start, stop]) => ({
    type: "rect", yref: "paper", x0: at(start), x1: at(stop), y0: 0, y1: 1, layer: "below",
    fillcolor: "rgba(221, 107, 32, 0.2)", line: { color: "rgba(221, 107, 32, 0.3)", width: 1 },
  }));
  const layout = {
    margin: { l: 44, r: 10, t: 4, b: 20 }, font: FONT, showlegend: false, shapes, dragmode: DRAG,
    xaxis: { type: zone ? "date" : "linear", automargin: true, showgrid: false, tickangle: 0, range: x.length > 1 ? [x[0], x.at(-1)] : undefined },
    yaxis: { automargin: true, zeroline: false, exponentformat: "e" },
    uirevision: JSON.stringify([stream, chart.target, isAll]), // keeps the zoom
  };
  Plotly.react(holder, traces, layout, CONFIG);
}

export function drawCosts(points, stream) {
  const line = (name, some, y, style) => ({
    name, x: some.map((p) => p.row), y: some.map((p) => p[y]), ...style,
  });
  const alerts = points.filter((p) => p.kind === "alert");
  const traces = [
    line("cost", points, "cost", { mode: "markers", marker: { color: BLUE, size: 4 } }),
    line("threshold", points, "threshold", { mode: "lines", line: { color: "#b7791f" } }),
    line("alert", alerts, "cost", { mode: "markers", marker: { color: RED, size: 9 } }),
  ];
  const layout = {
    margin: { l: 48, r: 8, t: 8, b: 40 }, font: FONT, dragmode: DRAG,
    showlegend: true,
    legend: { orientation: "h", y: 1.2 },
    xaxis: { title: { text: "row" }, tickformat: ",d" },
    yaxis: { rangemode: "tozero", exponentformat: "e" },
    uirevision: stream,
  };
  Plotly.react("chart", traces, layout, CONFIG);
}
