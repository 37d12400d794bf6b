// One page of HTML that needs nothing else.
import { createHash } from "node:crypto";
import { readFile } from "node:fs/promises";
import { createRequire } from "node:module";
import { dirname, join } from "node:path";
import type { DataFile } from "../../../iceberg/types.ts";
import { counted, escapeControls, formatBytes } from "../../../text.ts";
import type { SnapshotInfo } from "../../snapshots.ts";
import type { Survey } from "../survey.ts";
import type { Description } from "../types.ts";
import {
  columnRows,
  formatBounds,
  formatInstant,
  kindInWords,
  type Section,
  sectionsOf,
  upkeepInWords,
} from "../words.ts";
import { SCRIPT, STYLE } from "./assets.ts";
import { type Chart, changesChart, loadsChart, monthsChart, sizesChart } from "./charts.ts";

interface Contents {
  readonly description: Description;
  /** The current snapshot and its ancestors, oldest first. */
  readonly commits: readonly SnapshotInfo[];
  readonly files: readonly DataFile[];
  /** Only a history has one. */
  readonly survey: Survey | undefined;
}

/** The only way by which text gets into the markup. */
function text(value: string): string {
  return escapeControls(value).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

/** Chart.js for browsers, after its licence. The notice of the colour library within it is in the code. */
async function chartLibrary(): Promise<string> {
  const folder = dirname(createRequire(import.meta.url).resolve("chart.js"));
  const licence = await readFile(join(folder, "..", "LICENSE.md"), "utf8");
  const code = await readFile(join(folder, "chart.umd.min.js"), "utf8");
  // A browser hashes a script with its line ends made plain. Its tools would ask for the source map.
  return `/*\n${licence}*/\n${code}`.replace(/\r\n?/g, "\n").replace(/^\/\/# sourceMappingURL=.*$/m, "");
}

function allowing(source: string): string {
  return `'sha256-${createHash("sha256").update(source).digest("base64")}'`;
}

export async function renderPage({ description, commits, files, survey }: Contents): Promise<string> {
  const { table, history, layout, upkeep } = description;
  const now = new Date();
  const charts = [
    loadsChart(commits),
    ...(survey && history ? [monthsChart(survey, history.timeZone, now), changesChart(survey.changes)] : []),
    sizesChart(files, layout.targetFileBytes),
  ];
  const library = await chartLibrary();
  const policy = `default-src 'none'; script-src ${allowing(library)} ${allowing(SCRIPT)}; style-src ${allowing(STYLE)}; base-uri 'none'; form-action 'none'`;
  const data = JSON.stringify(charts.filter(isDrawn)).replaceAll("<", "\\u003c");
  const sections = sectionsOf(description).filter(({ title }) => title !== "Rows");
  return `<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="${policy}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>${text(table)}</title>
<style>${STYLE}</style>
</head>
<body>
<header><h1>${text(table)}</h1><p>${text(`This is ${kindInWords(description)}, as of ${formatInstant(now.toISOString())}.`)}</p></header>
<main>
<div class="tiles">${tiles(description)}</div>
<section id="upkeep" class="card${upkeep.notices.length > 0 ? " due" : ""}">
${upkeepInWords(description)
  .map((sentence) => `<p>${text(sentence)}</p>`)
  .join("")}
</section>
<div class="cards">${charts.map(figure).join("\n")}</div>
<div class="facts">
<section id="columns" class="card"><h2>Columns</h2>${grid(["Name", "Type", "Notes"], columnRows(description))}</section>
${sections.map(factCard).join("\n")}
</div>
</main>
<footer>Written by scd2 describe. Charts by Chart.js, under the MIT licence.</footer>
<script type="application/json" id="charts">${data}</script>
<script>${library}</script>
<script>${SCRIPT}</script>
</body>
</html>
`;
}

function tiles({ rows: { total, open, closed }, files }: Description): string {
  const figures = [
    [open ? "Versions" : "Rows", formatBounds(total)],
    ["Open", open && formatBounds(open)],
    ["Closed", closed && formatBounds(closed)],
    [`Size of ${counted(files.data + files.deletes, "file")}`, formatBytes(files.bytes)],
  ] as const;
  return figures
    .map(([label, value]) => (value ? `<div class="tile"><span>${label}</span> <b>${value}</b></div>` : ""))
    .join("");
}

function isDrawn({ labels, series }: Chart): boolean {
  return labels.length > 0 && series.length > 0;
}

function figure(chart: Chart): string {
  const { id, title, caption, axis, labels, series, details } = chart;
  const head = `<figcaption><h2>${text(title)}</h2><p>${text(caption)}</p></figcaption>`;
  if (!isDrawn(chart)) return `<figure id="${id}-figure" class="card">${head}</figure>`;
  const rows = labels.map((label, index) => [
    label,
    ...series.map(({ values }) => values[index]?.toLocaleString("en") ?? ""),
    ...(details ? [details.texts[index] ?? ""] : []),
  ]);
  const header = [axis, ...series.map(({ name }) => name), ...(details ? [details.name] : [])];
  return `<figure id="${id}-figure" class="card">${head}
<div class="plot"><canvas id="${id}" role="img" aria-label="${text(title)}. The numbers follow."></canvas></div>
<details><summary>Numbers</summary>${grid(header, rows)}</details></figure>`;
}

function grid(header: readonly string[], rows: readonly (readonly string[])[]): string {
  const line = (tag: string, cells: readonly string[]): string =>
    `<tr>${cells.map((cell) => `<${tag}>${text(cell)}</${tag}>`).join("")}</tr>`;
  const body = rows.map((row) => line("td", row)).join("\n");
  return `<div class="scroll"><table><thead>${line("th", header)}</thead><tbody>${body}</tbody></table></div>`;
}

function factCard({ title, facts }: Section): string {
  const items = facts.map(([label, value]) => `<dt>${text(label)}</dt><dd>${text(value)}</dd>`).join("\n");
  return `<section class="card"><h2>${text(title)}</h2><dl>${items}</dl></section>`;
}
