// Draws the chosen stream's charts from the numbers of charts.py. A point stands for a span of rows.
const element = (id) => document.getElementById(id);
const BLUE = "#1f5fb0", RED = "#c53030", DARK = "#1c2430", GREY = "#8a94a3";
const PALETTE = [BLUE, "#1a7f55", "#b7791f", "#8e44ad", "#0e8a9c", RED, "#6b4f2a", GREY];

function unpacked(id) {
  const bytes = Uint8Array.from(atob(element(id).textContent), (c) => c.charCodeAt(0));
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

// Plotly reads tags in its labels.
const inert = (text) => text.replace(/[&<>]/g, (c) => `&#${c.charCodeAt(0)};`);
const positions = (stream) => stream.labels.map((_, span) => span);
const line = (color, width = 1) => ({ mode: "lines", line: { color, width } });

// The area between two edges, wherever there are both, as closed outlines.
function area(name, low, high, fillcolor, yaxis) {
  const x = [], y = [];
  for (let start = 0, stop; start < low.length; start = stop + 1) {
    for (stop = start; stop < low.length && low[stop] !== null; ) stop++;
    for (let i = start; i < stop; i++) x.push(i - 0.5, i + 0.5), y.push(high[i], high[i]);
    for (let i = stop - 1; i >= start; i--) x.push(i + 0.5, i - 0.5), y.push(low[i], low[i]);
    if (stop > start) x.push(null), y.push(null);
  }
  return { name, x, y, yaxis, fillcolor, fill: "toself", mode: "none", hoverinfo: "skip" };
}

// A line, or where rows are thinned, the area between each span's extremes.
function extremes(stream, name, low, high, color, yaxis) {
  const upper = { name, x: positions(stream), y: high, yaxis, ...line(color) };
  if (stream.width === 1) return [upper];
  const lower = { ...upper, y: low, showlegend: false };
  return [{ ...area(name, low, high, `${color}66`, yaxis), showlegend: false }, upper, lower];
}

// Shades each span that has any such rows: to the top if all are, and to their share if not.
function shading(name, counts, width, fillcolor) {
  const tops = counts.map((count) => Math.max(count / width, 0.04));
  return area(name, counts.map((count) => (count ? 0 : null)), tops, fillcolor, "y3");
}

function timeAxis(stream, id) {
  const labelalias = Object.fromEntries(stream.labels.map((label, span) => [span, inert(label)]));
  const range = [-0.5, stream.labels.length - 0.5];
  // So many labels as fit side by side. One that would pass the chart's edge is left out whole.
  const longest = Math.max(...stream.labels.map((label) => label.length));
  const nticks = Math.max(Math.floor((element(id).clientWidth - 80) / (9 * longest + 40)), 1);
  const ticks = nticks < 2 ? { tickvals: [stream.labels.length >> 1] } : { nticks };
  const fitting = { ...ticks, tickangle: 0, automargin: true, ticklabeloverflow: "hide past div" };
  return { labelalias, range, ...fitting, tickformat: "d", hoverformat: "d", showgrid: false, zeroline: false };
}

function draw(id, traces, layout) {
  const style = {
    font: { family: "system-ui, sans-serif", color: DARK },
    margin: { l: 60, r: 30, t: 30, b: 45 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom", traceorder: "normal" },
    hovermode: "x unified",
    height: 340,
  };
  const modeBarButtons = [["zoom2d", "pan2d", "resetScale2d", "toImage"]];
  const shown = traces.filter((trace) => trace.y.some((value) => value !== null));
  return Plotly.react(id, shown, { ...style, ...layout }, { responsive: true, displaylogo: false, modeBarButtons });
}

// A strip for each column, as dark as its share of the alerts at that time.
function blameStrips({ names, shares }) {
  const text = shares.map((row, i) => row.map(() => inert(names[i])));
  return {
    type: "heatmap", name: "share", y: names.map((_, i) => i), z: shares, text, yaxis: "y4", zmin: 0, zmax: 1, ygap: 2,
    colorscale: [[0, "#fdf3ef"], [0.3, "#f0906c"], [1, "#8c1616"]], showscale: false, hoverongaps: false,
    hovertemplate: "%{text} %{z:.0%}<extra></extra>",
  };
}

function drawHistory(stream, target, name) {
  const x = positions(stream);
  const marks = { mode: "markers", marker: { color: RED, size: stream.width > 1 ? 4 : 7 } };
  const top = Math.max(...stream.cost, ...stream.threshold_high);
  const usual = stream.threshold_low.filter((value) => value > 0).sort((a, b) => a - b);
  // Costs near zero would otherwise take up most of a logarithmic axis.
  const floor = (usual[usual.length >> 4] ?? top) / (stream.width > 1 ? 10 : 300);
  const costAxis = top > 0 ? { type: "log", range: [Math.log10(floor), Math.log10(2 * top)] } : {};
  const alerted = target.highest.map((value, span) => (stream.alerts[span] && stream.width === 1 ? value : null));
  const blamed = stream.blame?.names ?? [];
  const strips = blamed.length ? 18 * blamed.length + 20 : 0; // in pixels, under the 425 of the other two
  const above = (share) => (strips + 425 * share) / (strips + 425);
  const ticktext = blamed.map((name) => inert(name.length > 24 ? `${name.slice(0, 23)}…` : name));
  return draw("history", [
    area("band", target.band_low, target.band_high, "rgba(31, 95, 176, 0.16)", "y"),
    ...extremes(stream, inert(name), target.lowest, target.highest, BLUE, "y"),
    { name: "alert", x, y: alerted, ...marks, showlegend: false, hoverinfo: "skip" },
    { name: "cost", x, y: stream.cost, yaxis: "y2", ...line(GREY) },
    ...extremes(stream, "threshold", stream.threshold_low, stream.threshold_high, DARK, "y2"),
    { name: "alert", x, y: stream.alert_cost, yaxis: "y2", ...marks, customdata: stream.alerts, hovertemplate: "%{customdata}" },
    shading("incident", stream.incident, stream.width, "rgba(221, 107, 32, 0.25)"),
    shading("blind", stream.blind, stream.width, "rgba(90, 102, 117, 0.25)"),
    ...(strips ? [blameStrips(stream.blame)] : []),
  ], {
    height: 500 + strips,
    xaxis: { ...timeAxis(stream, "history"), anchor: strips ? "y4" : "y2" },
    yaxis: { domain: [above(0.54), 1], title: { text: inert(name) }, zeroline: false, automargin: true },
    yaxis2: { domain: [above(0), above(0.48)], title: { text: "cost" }, tickformat: ".4~g", minorloglabels: "complete", nticks: 4, automargin: true, ...costAxis },
    yaxis3: { overlaying: "y2", range: [0, 1], visible: false, fixedrange: true },
    yaxis4: {
      domain: [0, Math.max(above(-0.04), 0.01)], range: [blamed.length - 0.5, -0.5], tickvals: blamed.map((_, i) => i), ticktext,
      visible: strips > 0, showgrid: false, zeroline: false, fixedrange: true, automargin: true,
    },
  });
}

function drawFrequencies(stream, levels) {
  const x = positions(stream);
  const traces = levels.map(([level], i) => ({ name: `${level}`, x, y: stream.frequencies[i], ...line(PALETTE[i], 1.6) }));
  const shapes = levels.map(([, y], i) => (
    { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color: PALETTE[i], width: 1, dash: "dash" } }
  ));
  // The first few verdicts swing from 0 to 1, so the axis is fitted to the rest.
  const settled = stream.frequencies[0].filter((value) => value !== null);
  const least = Math.min(levels[0][1], ...settled.slice(settled.length / 20));
  const yaxis = { tickformat: ".1~%", hoverformat: ".2%", range: [least - (1 - least) / 10, 1 + (1 - least) / 30] };
  return draw("frequencies", traces, { shapes, xaxis: timeAxis(stream, "frequencies"), yaxis, showlegend: true });
}

// The intercept has other units than the slopes, so it waits in the legend if there are any.
function drawTerms(stream, terms) {
  const traces = terms.map(([name, y], i) => ({
    name: inert(name), x: positions(stream), y, ...line(PALETTE[i], 1.4),
    visible: terms.length > 1 && name.startsWith("intercept") ? "legendonly" : true,
  }));
  return draw("terms", traces, { height: 280, xaxis: timeAxis(stream, "terms"), yaxis: { automargin: true }, showlegend: true });
}

function drawCalibration({ guaranteed, observed }) {
  const axis = (text) => ({ title: { text }, tickformat: ".1~%", hoverformat: ".2%", range: [0, 1.01] });
  return draw("calibration", [
    { name: "guaranteed", x: [0, 1], y: [0, 1], mode: "lines", line: { color: GREY, width: 1, dash: "dash" }, hoverinfo: "skip" },
    { name: "observed", x: guaranteed, y: observed, ...line(BLUE, 2) },
  ], { xaxis: axis("guaranteed coverage"), yaxis: axis("observed coverage") });
}

async function show() {
  const [chosen, target] = [element("stream").selectedIndex, element("target").selectedIndex];
  const stream = data.streams[chosen];
  element("thinning").textContent = stream.width === 1 ? "" :
    `Each point stands for ${stream.width.toLocaleString("en")} rows and keeps their extremes; ` +
    "the height of a shading is its share of them.";
  document.querySelectorAll("#streams tr").forEach((row, i) => row.classList.toggle("chosen", i === chosen + 1));
  await drawHistory(stream, stream.targets[target], data.targets[target]);
  if (element("terms")) await drawTerms(stream, stream.targets[target].terms);
  await drawFrequencies(stream, data.levels);
  await drawCalibration(stream.calibration);
  document.body.dataset.shown = chosen;
}

// A stream opens on the target that caused most of its alerts.
function showStream() {
  element("target").selectedIndex = data.streams[element("stream").selectedIndex].culprit;
  return show();
}

const library = document.createElement("script");
library.textContent = await unpacked("library");
document.head.append(library);
const data = JSON.parse(await unpacked("data"));

element("stream").onchange = showStream;
element("target").onchange = show;
for (const button of document.querySelectorAll("button[data-stream]")) {
  button.onclick = () => {
    element("stream").selectedIndex = button.dataset.stream;
    element("charts").scrollIntoView({ block: "center" });
    showStream();
  };
}
for (const link of document.querySelectorAll("a[data-of]")) {
  link.onclick = async () => {
    const { of, cause, from, to } = link.dataset;
    const { rows, culprit } = data.streams[of];
    element("stream").selectedIndex = of;
    element("target").selectedIndex = data.targets.includes(cause) ? data.targets.indexOf(cause) : culprit;
    await show();
    const nearest = (row) => rows.reduce((best, its, span) => (Math.abs(its - row) < Math.abs(rows[best] - row) ? span : best), 0);
    const [start, stop] = [nearest(from), nearest(to)];
    const margin = 25 + (stop - start) / 2;
    await Plotly.relayout("history", { "xaxis.range": [Math.max(start - margin, -0.5), Math.min(stop + margin, rows.length - 0.5)] });
    document.body.dataset.zoomed = from;
  };
}
await showStream();
