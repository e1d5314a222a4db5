// Unpacks the page's data and Plotly, and draws the charts.

async function unpack(id) {
  const text = atob(document.getElementById(id).textContent);
  const bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  const stream = new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"));
  return new Response(stream).text();
}

function trace(chart, series, index, colours) {
  const colour = colours[index % colours.length];
  const error = series.doubt ? { array: series.doubt, color: colour, thickness: 1.5 } : undefined;
  const own = { name: series.name, x: series.x, y: series.y, error_y: error };
  if (chart.kind === "line" || chart.kind === "points") {
    const marked = series.doubt || series.x.length < 3 ? "lines+markers" : "lines";
    return {
      ...own,
      mode: chart.kind === "points" ? "markers" : marked,
      line: { color: colour, dash: ["solid", "dash", "dot"][index % 3] },
      marker: { color: colour, size: 8, symbol: index % 6 },
    };
  }
  const pattern = { shape: ["", "/", ".", "x"][index % 4], fillmode: "overlay", fgopacity: 0.3 };
  const bars = { ...own, type: "bar", marker: { color: colour, pattern } };
  return chart.kind === "across" ? { ...bars, orientation: "h", x: series.y, y: series.x } : bars;
}

// A label on two lines at most. Its text is escaped, so an entity must stay whole.
function wrapped(text, width) {
  const lines = [""];
  for (const word of text.split(" ")) {
    if (lines.at(-1) && lines.at(-1).length + word.length >= width) lines.push("");
    lines[lines.length - 1] += `${lines.at(-1) && " "}${word}`;
  }
  const cut = (line) => (line.length > width + 4 ? `${line.slice(0, width).replace(/&\w*$/, "")}…` : line);
  return lines.slice(0, 2).map(cut).join("<br>") + (lines.length > 2 ? "…" : "");
}

function drawChart(element, chart, colours) {
  const axis = (text) => ({ title: { text, standoff: 8 }, automargin: true, fixedrange: true, ticks: "outside" });
  const labels = [...new Set(chart.series.flatMap((series) => series.x))];
  const named = typeof labels[0] === "string";
  const narrow = element.clientWidth < 450;
  const along = { ...axis(chart.x_title), type: named ? "category" : "linear", nticks: narrow ? 5 : 9 };
  const up = { ...axis(chart.y_title), rangemode: chart.series[0]?.doubt ? "normal" : "tozero", exponentformat: "none" };
  const whole = (span) => ({ tick0: 0, dtick: roundStep(Math.max(1, span / (narrow ? 4 : 6))), tickformat: ",d" });
  if (chart.counts) {
    const heights = labels.map((_, i) => chart.series.map((series) => series.y[i] ?? 0));
    const tallest = (ys) => (chart.kind === "line" ? Math.max(...ys) : ys.reduce((a, b) => a + b));
    Object.assign(up, whole(Math.max(...heights.map(tallest))));
  }
  if (labels.every(Number.isInteger)) Object.assign(along, whole(Math.max(...labels) - Math.min(...labels)));
  if (labels.length === 1 && !named) along.tickvals = labels;
  if (chart.kind === "across" || chart.kind === "points") {
    Object.assign(along, { tickvals: labels, ticktext: labels.map((text) => wrapped(text, narrow ? 22 : 32)) });
  }
  const layout = { xaxis: along, yaxis: up };
  if (chart.kind === "across") {
    layout.xaxis = { ...up, tickangle: 0 };
    layout.yaxis = { ...along, title: undefined, autorange: "reversed", tickfont: { size: narrow ? 10 : 12 } };
    element.style.height = `${Math.max(170, 90 + (narrow ? 26 : 30) * labels.length)}px`;
  }
  return Plotly.newPlot(
    element,
    chart.series.map((series, index) => trace(chart, series, index, colours)),
    {
      ...layout,
      width: Math.max(50, element.clientWidth),
      height: Math.max(50, element.clientHeight),
      barmode: "stack",
      dragmode: false, // or Plotly would keep a swipe that starts on a chart from scrolling the page
      showlegend: chart.series.some((series) => series.name),
      legend: { orientation: "h", x: 1, xanchor: "right", y: 1, yanchor: "bottom", traceorder: "normal" },
      margin: { l: 10, r: 16, t: 10, b: 10 },
      font: { family: "system-ui, sans-serif", size: narrow ? 11 : 13, color: "#1b1f24" },
    },
    { displayModeBar: false },
  );
}

// Each of a study's answers holds for the targets up to its own, which is the first share that it names.
function answerTarget(input) {
  const percent = Number(input.value.replace(",", ".").replace(/%\s*$/, ""));
  const valid = percent > 0 && percent <= 100;
  input.ariaInvalid = String(!valid);
  document.getElementById("no-target").hidden = valid;
  if (!valid) return;
  const answers = [...document.querySelectorAll("[data-up-to]")].sort((a, b) => a.dataset.upTo - b.dataset.upTo);
  const shown = answers.find((answer) => Math.round(1e4 * percent) <= Math.round(1e6 * answer.dataset.upTo));
  for (const answer of answers) answer.hidden = answer !== shown;
  const first = shown.querySelector("strong");
  first.textContent = first.textContent.replace(/\S+%/, `${percent}%`);
}

async function main() {
  document.getElementById("target")?.addEventListener("input", ({ target }) => answerTarget(target));
  const data = JSON.parse(await unpack("data"));
  const refitMaps = data.replay ? startReplay(data.replay) : data.changes ? startChanges(data.changes) : () => {};
  const script = document.createElement("script");
  script.textContent = await unpack("plotly");
  document.head.append(script);
  const elements = document.querySelectorAll(".chart");
  let drawnAt = null;
  const drawCharts = () => {
    if (drawnAt === elements[0]?.clientWidth) return [];
    drawnAt = elements[0]?.clientWidth;
    return data.charts.map((chart, i) => drawChart(elements[i], chart, data.colours));
  };
  // A browser lays out its paper too late for scripts to draw on it, so the page takes that width first.
  const onPaper = (printing) => {
    document.documentElement.classList.toggle("paper", printing);
    refitMaps();
    drawCharts();
  };
  addEventListener("beforeprint", () => onPaper(true));
  addEventListener("afterprint", () => onPaper(false));
  addEventListener("resize", drawCharts);
  await Promise.all(drawCharts());
  document.body.dataset.ready = "true";
}

main();
