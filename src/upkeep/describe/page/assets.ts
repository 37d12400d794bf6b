// The page's style sheet, and the script that hands its charts to Chart.js. Neither holds any of the table's text.

export const STYLE = `
:root { color-scheme: light dark; --page: #f5f6f8; --card: #fff; --text: #1c2430; --faint: #5b6676; --rule: #e1e5eb;
  --blue: #2f6fd0; --orange: #e8993a; --red: #c2403a; --grey: #5b6676; --due: #fdf1dc; }
@media (prefers-color-scheme: dark) {
  :root { --page: #14181e; --card: #1d232b; --text: #e5e9ef; --faint: #9aa5b4; --rule: #313a46;
    --blue: #5f9bf0; --red: #e8716b; --grey: #b4bdc9; --due: #3d3018; }
}
* { box-sizing: border-box; }
body { margin: 0 auto; padding: 24px 16px; max-width: 1160px; background: var(--page); color: var(--text);
  font: 14px/1.45 system-ui, sans-serif; overflow-wrap: anywhere; }
h1 { margin: 0; font-size: 26px; line-height: 1.2; }
h2 { margin: 0 0 4px; font-size: 16px; }
p { margin: 4px 0; }
header p, footer, figcaption p, dt, summary, th, .tile span { color: var(--faint); }
footer { margin-top: 16px; font-size: 12px; }
.tiles, .cards { display: grid; gap: 12px; margin-top: 12px; }
.tiles { grid-template-columns: repeat(auto-fit, minmax(min(140px, 100%), 1fr)); }
.cards { grid-template-columns: repeat(auto-fit, minmax(min(420px, 100%), 1fr)); }
.card, .tile { min-width: 0; margin: 0; padding: 12px 16px; border: 1px solid var(--rule); border-radius: 8px;
  background: var(--card); break-inside: avoid; }
.tile b { display: block; font-size: 22px; font-variant-numeric: tabular-nums; }
#upkeep { margin-top: 12px; }
.due { background: var(--due); border-color: var(--orange); }
.facts { margin-top: 12px; columns: 420px; column-gap: 12px; }
.facts .card { margin-bottom: 12px; }
figcaption { margin-bottom: 8px; }
@media (min-width: 884px) { figcaption { min-height: 72px; } }
.plot { position: relative; height: 240px; }
summary { cursor: pointer; font-size: 12px; }
.scroll { max-height: 420px; overflow: auto; }
table { width: 100%; border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: 3px 12px 3px 0; border-bottom: 1px solid var(--rule); text-align: left; vertical-align: top; }
th { font-weight: normal; }
tbody tr:last-child td { border-bottom: 0; }
details th, details td { white-space: nowrap; }
dl { display: grid; grid-template-columns: fit-content(55%) 1fr; gap: 3px 16px; margin: 0; }
dd { margin: 0; }
`;

export const SCRIPT = `
const charts = JSON.parse(document.getElementById("charts").textContent);
const colour = (name) => getComputedStyle(document.documentElement).getPropertyValue("--" + name);
const compact = new Intl.NumberFormat("en", { notation: "compact", maximumSignificantDigits: 4 });
const cut = (text, length) => ([...text].length > length ? [...text].slice(0, length - 1).join("") + "…" : text);
const tail = (text, length) => ([...text].length > length ? "…" + [...text].slice(1 - length).join("") : text);

function draw({ id, labels, ticks = labels, series, details, stacked, ranking, ceiling }) {
  const names = { stacked, grid: { display: false }, ticks: { maxRotation: 0, autoSkipPadding: 16, autoSkip: !ranking,
    callback: (index) => cut(ticks[index], 22) } };
  const counts = { stacked, beginAtZero: true, max: ceiling, grid: { color: colour("rule") },
    ticks: { precision: 0, maxTicksLimit: 6, includeBounds: false,
      callback: (value) => (ranking ? value + "%" : compact.format(value)) } };
  const totals = { position: "right", display: "auto", beginAtZero: true, grid: { display: false }, ticks: counts.ticks };
  Chart.getChart(id)?.destroy();
  new Chart(id, {
    type: "bar",
    data: {
      labels: labels.slice(0, ranking),
      datasets: series.map((each) => ({
        label: each.line ? each.name + " (right)" : each.name,
        data: each.values.slice(0, ranking),
        backgroundColor: colour(each.colour),
        borderColor: colour(each.colour),
        maxBarThickness: ranking ? 22 : 48,
        order: 1,
        ...(each.line && { type: "line", yAxisID: "totals", order: 0, borderWidth: 1.5, pointRadius: labels.length > 1 ? 0 : 3 }),
      })),
    },
    options: {
      animation: false,
      maintainAspectRatio: false,
      locale: "en",
      indexAxis: ranking ? "y" : "x",
      interaction: { mode: "index", intersect: false, axis: ranking ? "y" : "x" },
      scales: ranking ? { x: counts, y: names } : { x: names, y: counts, totals },
      plugins: {
        legend: { display: !ranking, position: "bottom",
          labels: { boxWidth: 10, boxHeight: 10, sort: (a, b) => a.datasetIndex - b.datasetIndex } },
        tooltip: { callbacks: { footer: ([item]) => tail(details?.texts[item.dataIndex] ?? "", 40) } },
      },
    },
  });
}

function drawAll() {
  Chart.defaults.color = colour("faint");
  Chart.defaults.font.family = getComputedStyle(document.body).fontFamily;
  charts.forEach(draw);
}
drawAll();
matchMedia("(prefers-color-scheme: dark)").addEventListener("change", drawAll);
`;
