"use strict";

// Undoes `literal`, and the line breaks of labels.
function plain(text) {
  if (typeof text !== "string") return text;
  return text.replaceAll("<br>", " ").replace(/&#(\d+);/g, (_, code) => String.fromCharCode(code));
}

// A row for each point. On an axis of numbered rows or columns, a point gets its tick's name.
function tableOf({ data, layout }) {
  const rows = [];
  for (const trace of data) {
    const axes = { x: layout.xaxis, y: layout[(trace.yaxis ?? "y").replace("y", "yaxis")] };
    const at = (side, index) => {
      const value = trace[side][index];
      return axes[side]?.ticktext?.[Math.round(value)] ?? value;
    };
    if (trace.z) {
      trace.z.forEach((line, row) =>
        line.forEach((value, column) => rows.push({ x: at("x", column), y: at("y", row), value })));
      continue;
    }
    const [bars, centres] = trace.error_x ? [trace.error_x, trace.x] : [trace.error_y, trace.y];
    const end = (i, reach, sign) =>
      reach?.[i] == null ? null : Number((centres[i] + sign * reach[i]).toPrecision(5));
    trace.x.forEach((x, i) => {
      if (x === null) return;
      rows.push({
        series: trace.name,
        label: trace.text?.[i],
        x: at("x", i),
        y: at("y", i),
        y_axis: layout.yaxis2 && axes.y.title.text,
        low: end(i, bars?.arrayminus, -1),
        high: end(i, bars?.array, 1),
      });
    });
  }
  const columns = ["series", "label", "x", "y", "y_axis", "value", "low", "high"]
    .filter((column) => rows.some((row) => row[column] != null));
  return [columns, ...rows.map((row) => columns.map((column) => plain(row[column]) ?? ""))];
}

function csvCell(value) {
  if (typeof value !== "string") return value;
  // A spreadsheet would take such text for a formula.
  const text = /^[=+\-@\t\r]/.test(value) ? `'${value}` : value;
  return /[",\r\n]/.test(text) ? `"${text.replaceAll('"', '""')}"` : text;
}

async function addressOf(format, chart, figure) {
  if (format !== "csv") {
    const size = { width: chart.clientWidth, height: chart.clientHeight };
    return Plotly.toImage(chart, { format, ...size, scale: format === "png" ? 2 : 1 });
  }
  const lines = tableOf(JSON.parse(figure)).map((row) => `${row.map(csvCell).join(",")}\n`);
  return `data:text/csv;charset=utf-8,${encodeURIComponent(lines.join(""))}`;
}

function addSaveButtons(chart, figure) {
  const places = [chart.closest(".chapter")?.dataset.name, chart.closest(".search")?.dataset.name];
  const words = [...places, chart.getAttribute("aria-label")].filter(Boolean).join(" ");
  const name = words.replace(/[^\p{L}\p{N}]+/gu, "-").toLowerCase();
  const buttons = Object.assign(document.createElement("span"), { className: "save" });
  for (const format of ["csv", "png", "svg"]) {
    const button = buttons.appendChild(document.createElement("button"));
    button.textContent = format.toUpperCase();
    button.title = `Save this chart's ${format === "csv" ? "data" : "picture"}`;
    button.addEventListener("click", async () => {
      const link = { href: await addressOf(format, chart, figure), download: `${name}.${format}` };
      Object.assign(document.createElement("a"), link).click();
    });
  }
  chart.previousElementSibling.append(buttons);
}
