"use strict";

const template = { layout: JSON.parse(document.getElementById("theme").textContent) };
const config = { displayModeBar: false, responsive: true };

// A chart in a closed part of the page waits until that is opened.
async function drawCharts(part) {
  for (const chart of part.querySelectorAll(".chart")) {
    if (chart.dataset.drawn || chart.closest("details:not([open])")) continue;
    chart.dataset.drawn = "true";
    const figure = chart.nextElementSibling.textContent;
    const { data, layout } = JSON.parse(figure);
    await Plotly.newPlot(chart, data, { ...layout, template }, config);
    addSaveButtons(chart, figure);
    // The top of the page can be read while the rest is drawn.
    await new Promise((resume) => setTimeout(resume));
  }
  part.dataset.drawn = "true";
}

// In a large study, each scenario's chapter is stored as gzip in base64.
async function unpack(part) {
  const packed = part.querySelector(":scope > script.packed");
  if (!packed) return;
  packed.remove();
  const bytes = Uint8Array.from(atob(packed.textContent), (letter) => letter.charCodeAt(0));
  const stream = new Response(bytes).body.pipeThrough(new DecompressionStream("gzip"));
  part.insertAdjacentHTML("beforeend", await new Response(stream).text());
}

for (const part of document.querySelectorAll("details:not([open])")) {
  part.addEventListener("toggle", () => unpack(part).then(() => drawCharts(part)));
}

drawCharts(document.body);
