import { formatSeconds } from "./format.ts";

export interface Bar {
  readonly label: string;
  readonly seconds: number;
  /** The part of `seconds` that went into starting up. Drawn paler. */
  readonly startUpSeconds: number;
  readonly ours: boolean;
}

const WIDTH = 820;
const LEFT = 250;
const LONGEST = 390;
const TOP = 68;
const ROW = 32;
const COLOURS = { ours: "#0b6bcb", other: "#7b8591", startUp: "#d3d8de", text: "#1f2328", faint: "#59636e" };

/** Horizontal bars from zero, shortest first. The background is solid so that it reads on a dark page too. */
export function barChart(title: string, subtitle: string, bars: readonly Bar[]): string {
  const scale = LONGEST / Math.max(...bars.map((bar) => bar.seconds));
  const height = TOP + ROW * bars.length + 12;
  const rows = bars
    .toSorted((a, b) => a.seconds - b.seconds)
    .flatMap(({ label, seconds, startUpSeconds, ours }, index) => {
      const y = TOP + index * ROW;
      const weight = ours ? 'font-weight="bold"' : "";
      const work = seconds - startUpSeconds;
      const value = formatSeconds(work) + (startUpSeconds > 0 ? ` + ${formatSeconds(startUpSeconds)} start-up` : "");
      return [
        text(LEFT - 10, y + 16, label, `text-anchor="end" ${weight}`),
        rectangle(y, seconds * scale, COLOURS.startUp),
        rectangle(y, work * scale, ours ? COLOURS.ours : COLOURS.other),
        text(LEFT + Math.round(seconds * scale) + 8, y + 16, value, weight),
      ];
    });
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${height}" viewBox="0 0 ${WIDTH} ${height}"`,
    `  role="img" font-family="Helvetica, Arial, sans-serif" font-size="13" fill="${COLOURS.text}">`,
    `<title>${escapeXml(title)}</title>`,
    `<rect width="${WIDTH}" height="${height}" fill="#ffffff"/>`,
    text(16, 28, title, 'font-size="16" font-weight="bold"'),
    text(16, 48, subtitle, `fill="${COLOURS.faint}"`),
    ...rows,
    "</svg>\n",
  ].join("\n");
}

function rectangle(y: number, width: number, fill: string): string {
  return `<rect x="${LEFT}" y="${y}" width="${width.toFixed(1)}" height="22" fill="${fill}"/>`;
}

function text(x: number, y: number, content: string, attributes: string): string {
  return `<text x="${x}" y="${y}" ${attributes}>${escapeXml(content)}</text>`;
}

function escapeXml(content: string): string {
  return content.replaceAll("&", "&amp;").replaceAll("<", "&lt;");
}
