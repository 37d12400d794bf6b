import type { Reader } from "./grid.ts";
import { JsonParser, type JsonRecord, printJson } from "./json-parser.ts";
import { observe } from "./json-shape.ts";
import { faultAt, shown } from "./limits.ts";

/** A CSV header may start with a bracket too: `[id],[name]`. */
export function isJson(head: string, location: string): boolean {
  return /^\s*(\{\s*["}]|\[\s*[{\]])/.test(head) || /\.(json|jsonl|ndjson)(\.gz)?$/i.test(location);
}

/** Stores a file's records. A name that a record lacks is NULL. */
export async function readJson({ cells, file }: Reader, head: string, rest: AsyncIterable<string>): Promise<void> {
  const parser = new JsonParser(file.location);
  const positions = new Map<string, number>();
  Object.assign(file, { isJson: true, usesPoint: true, unit: head.trimStart().startsWith("[") ? "record" : "line" });

  function positionOf(name: string, place: number): number {
    if (!/^[^\0]+$/.test(name)) {
      throw faultAt(file.location, file.unit, place, `has the name ${shown(name)}, which no column can. Rename it.`);
    }
    const column = cells.column(name, file);
    column.emptyIsText = true;
    if (!file.columns.includes(column)) file.columns.push(column);
    positions.set(name, file.columns.indexOf(column));
    return file.columns.indexOf(column);
  }

  async function store(records: readonly JsonRecord[]): Promise<void> {
    const width = file.columns.length;
    const rows = records.map(({ place, members }) => {
      const texts: (string | null)[] = [];
      for (const [name, value] of members) {
        const position = positions.get(name) ?? positionOf(name, place);
        const column = file.columns[position];
        if (!column || texts[position] !== undefined) {
          throw faultAt(file.location, file.unit, place, `has ${shown(name)} in two letter cases. Rename one.`);
        }
        column.json ??= {};
        observe(column.json, value);
        texts[position] = value === null || typeof value === "string" ? value : printJson(value);
      }
      return { place, texts };
    });
    if (file.columns.length === 0) return;
    if (file.columns.length > width) await cells.begin(file);
    for (const { place, texts } of rows) cells.add(file, place, texts);
    await cells.flush(file);
  }

  await store(parser.push(head, false));
  for await (const more of rest) await store(parser.push(more, false));
  await store(parser.push("", true));
}
