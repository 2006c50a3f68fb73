// Draws a figure of chart.py in the page's colours. A finger scrolls the page, and a mouse zooms.
function drawChart(holder, { data, layout }, { range, revision } = {}) {
  const { color, fontFamily } = getComputedStyle(holder);
  const nticks = Math.max(Math.round(holder.clientWidth / 110), 4);
  return Plotly.react(holder, data, {
    ...structuredClone(layout),
    xaxis: { ...layout.xaxis, nticks, ...(range ? { range: [...range] } : {}) },
    font: { color, family: fontFamily, size: 12 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom",
    uirevision: revision, // while this stays the same, so does the reader's zoom
  }, { displayModeBar: false, responsive: true, doubleClick: "autosize" });
}
